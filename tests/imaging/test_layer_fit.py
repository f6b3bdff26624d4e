from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import vsp
from sweepwatch.monitor.geophysics.imaging.first_breaks import FirstBreaks, pick_first_breaks
from sweepwatch.monitor.geophysics.imaging.layer_fit import fit_layers
from sweepwatch.monitor.geophysics.imaging.levels import VspRecord
from sweepwatch.quality import Quality
from tests.imaging.earths import MIDDLES_M, first_breaks, random_earth, relative_errors


@pytest.mark.parametrize("offset_m", [60, 260])
def test_velocities_under_a_weathered_layer_are_unbiased_and_their_errors_honest(offset_m):
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        speeds = random_earth(rng)
        model = fit_layers(first_breaks(speeds, offset_m, rng, 5e-5, step_m=5))
        found.append(relative_errors(model.intervals, MIDDLES_M, speeds))
    errors, sigmas = np.hstack(found)
    assert abs(errors.mean()) < 0.02
    assert errors.std() < 0.03
    assert 0.5 < np.sqrt(np.mean((errors / sigmas) ** 2)) < 1.3


def test_the_model_reaches_the_source_and_gives_back_the_picks():
    speeds = np.where(MIDDLES_M < 18, 700, 1800 + 2 * MIDDLES_M)
    picks = first_breaks(speeds, 260, np.random.default_rng(0), 2e-5)
    model = fit_layers(picks)
    times_s = model.static_s + model.rays(picks.depths_m, picks.offsets_m).times_s
    assert times_s == pytest.approx(picks.times_s, abs=1e-4)
    assert model.velocity_at(np.array([1.0]))[0] < 1200
    assert model.velocity_at(np.array([100.0, 310])) == pytest.approx([2000, 2420], rel=0.04)
    assert (model.quality[: model.overburden] == Quality.UNRESOLVED).all()


def vertical(times_of):
    depths_m = np.arange(100, 400, 5.0)
    times_s = times_of(depths_m) + np.random.default_rng(1).normal(0, 3e-5, len(depths_m))
    return FirstBreaks(depths_m, 0 * depths_m, times_s, 0 * depths_m, 0)


def test_a_gas_sand_in_even_rock_is_not_smoothed_away_nor_a_wild_pick_believed():
    picks = vertical(lambda z: z / 3000 + np.clip(z - 200, 0, 20) * (1 / 1800 - 1 / 3000))
    picks.times_s[45] += 0.004
    found = fit_layers(picks).intervals
    true = np.where(found.edges_m[:-1] == 200, 1800, 3000)
    assert found.values == pytest.approx(true, rel=0.025)


def test_a_trigger_that_is_a_second_early_changes_no_velocity():
    found = fit_layers(vertical(lambda z: 1 + z / 2500)).intervals
    assert found.values == pytest.approx(2500, rel=0.02)


def test_what_the_picks_do_not_fix_is_null_with_the_reason():
    picks = vertical(lambda z: (z - 0.9 * np.clip(z - 140, 0, 20)) / 2000)  # 20,000 m/s
    lost = (picks.depths_m > 240) & (picks.depths_m < 300) | (picks.depths_m > 360)
    found = fit_layers(replace(picks, times_s=np.where(lost, np.nan, picks.times_s))).intervals
    reasons = dict(zip(found.edges_m, found.quality, strict=False))
    assert reasons.pop(140) in (Quality.OUT_OF_RANGE, Quality.UNRESOLVED)
    assert [reasons.pop(top) for top in (240, 260, 280)] == [Quality.UNRESOLVED] * 3
    assert reasons.pop(360) == Quality.LOW_SNR
    assert set(reasons.values()) == {Quality.OK}
    known = found.quality == Quality.OK
    assert found.values[known] == pytest.approx(2000, rel=0.03)
    assert np.isnan([found.values[~known], found.sigmas[~known]]).all()


def rickers(arrivals_s, hz=40):
    """Level × 0.6 s at 1 kHz."""
    squared = (np.pi * hz * (np.arange(600) / 1000 - arrivals_s[:, None])) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def record_of(traces, depths_m):
    axes = LagGrid(1000, 0, traces.shape[1]), depths_m, 0 * depths_m
    return VspRecord(traces.astype(np.float32), *axes, depths_m > 0, False, False)


def test_levels_at_either_end_that_hear_only_the_shear_wave_get_no_pick():
    depths_m = np.arange(120, 500, 8.0)
    deaf = (depths_m < 160) | (depths_m > 455)
    traces = rickers(depths_m / np.where(deaf, 1100, 2000))
    traces += np.random.default_rng(0).normal(0, 0.005, traces.shape)
    dropped = np.isnan(pick_first_breaks(record_of(traces, depths_m)).times_s)
    assert dropped[deaf].all()
    assert dropped[~deaf].mean() < 0.15


def test_hum_on_the_deep_levels_widens_their_errors_and_spares_the_rest():
    depths_m, times_s = np.arange(100, 900, 10.0), np.arange(600) / 1000
    pulses = rickers(0.05 + depths_m / 3500)
    rng = np.random.default_rng(2)
    hum = rng.uniform(0, 0.6, (len(depths_m), 1)) ** 2 * 2 * (depths_m[:, None] > 500)

    def record():
        traces = pulses + rng.normal(0, 0.005, pulses.shape)
        traces += hum * np.sin(2 * np.pi * 50 * times_s + rng.uniform(0, 7, hum.shape))
        return record_of(traces, depths_m)

    profile = vsp.process(record(), interval_m=40)
    speeds, dvv = profile.model.intervals, vsp.compare(profile, record()).dvv
    clean = speeds.edges_m[1:] <= 480
    assert speeds.values[clean] == pytest.approx(3500, rel=0.01)
    assert np.abs(dvv.values[clean]).max() < 0.005
    for found, true in ((speeds, 3500), (dvv, 0)):
        assert np.nanmax(np.abs(found.values - true) / found.sigmas) < 3
        assert np.nanmedian(found.sigmas[~clean]) > 2 * np.median(found.sigmas[clean])
