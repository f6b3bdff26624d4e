from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.rays import BentRays, CellGrid
from sweepwatch.monitor.geophysics.imaging.tomography import invert
from sweepwatch.quality import Quality
from tests.imaging.crosswell import SLOWED, VP_M_S, equal_depths, layer_errors, radar, svelvik
from tests.imaging.tables import column, is_png, write_picks
from tests.support import json_rows, refusal, sweepwatch


def test_rays_in_a_velocity_gradient_take_the_time_of_circular_arcs():
    rng, gradient = np.random.default_rng(0), 25.0
    sources = np.column_stack([np.zeros(60), rng.uniform(2, 30, 60)])
    receivers = np.column_stack([np.full(60, 40.0), rng.uniform(2, 30, 60)])
    grid = CellGrid.around(np.array([[0, 0], [40, 45.0]]), 1)
    slowness = 1 / (1000 + gradient * grid.centres_m[:, 1])
    rays = BentRays(grid, sources, receivers)
    straight = rays.lengths() @ slowness
    rays.trace(slowness)
    speeds = (1000 + gradient * sources[:, 1]) * (1000 + gradient * receivers[:, 1])
    apart = ((sources - receivers) ** 2).sum(axis=1)
    exact = np.arccosh(1 + gradient**2 * apart / (2 * speeds)) / gradient
    assert (straight / exact).max() > 1.02
    assert rays.lengths() @ slowness == pytest.approx(exact, rel=3e-4)


def test_a_slowed_layer_comes_back_in_svelviks_geometry(tmp_path):
    before, after = svelvik(VP_M_S, 1), svelvik(SLOWED, 2)
    rows = json_rows(
        *("tomography", write_picks(tmp_path / "after.csv", after, snr=after.snr)),
        *("--baseline", write_picks(tmp_path / "before.csv", before, snr=before.snr)),
        *("--out", tmp_path),
    )
    layer, elsewhere = layer_errors(column(rows, "z_m"), column(rows, "change_percent"))
    assert layer == pytest.approx(-5, abs=1)
    assert elsewhere < 0.6
    assert 0.6 < np.median(column(rows, "reliability")) <= 1
    assert is_png((tmp_path / "tomogram.png").read_bytes())


def test_quality_weighting_beats_plain_sirt():
    picks = svelvik(VP_M_S, 1, noise_s=1e-4, step_m=2)
    exact_s = svelvik(VP_M_S, 1, noise_s=0, step_m=2).times_s

    def error_s(given):
        found = invert(given, cell_m=2, robust=False)
        return np.std(given.times_s - found.residuals_s - exact_s)

    assert error_s(picks) < 0.8 * error_s(replace(picks, snr=np.full(len(exact_s), np.inf)))


def test_wild_picks_missing_pairs_and_a_limit_to_slowing():
    before, after = svelvik(VP_M_S, 1, step_m=2), svelvik(SLOWED, 2, step_m=2)
    after.times_s[::37] *= 1.3
    before = before.select(np.arange(len(before.snr)) % 9 > 0)
    found = invert(after, before, cell_m=2, max_angle_deg=45, only_slower=True)
    layer, elsewhere = layer_errors(found.grid.z_m, found.change_percent)
    assert (layer, elsewhere) == (pytest.approx(-5, abs=1), pytest.approx(0, abs=0.6))
    assert np.nanmax(found.change_percent) <= 0
    assert np.abs(found.picks.angles_deg).max() <= 45
    assert found.outliers.sum() >= 8


def test_deviated_wells_off_the_x_axis_give_the_true_velocity():
    picks = svelvik(VP_M_S, 1, step_m=4)
    picks.receivers_m[:, 1] = 25 + 0.2 * picks.receivers_m[:, 2]
    picks.sources_m[:, 0] = 0.003 * picks.sources_m[:, 2] ** 2
    found = invert(replace(picks, times_s=picks.distances_m / 900))
    assert found.velocity_m_s[found.reliability > 0] == pytest.approx(900, rel=1e-3)


def test_cells_that_no_ray_nears_have_no_velocity():
    picks = svelvik(VP_M_S, 1, step_m=2)
    ends = np.column_stack([picks.sources_m[:, 2], picks.receivers_m[:, 2]])
    found = invert(picks.select((ends < 42).all(axis=1) | (ends > 66).all(axis=1)))
    middle = np.abs(found.grid.z_m - 54) < 3
    assert np.isnan(found.velocity_m_s[middle]).all()
    assert not found.reliability[middle].any()
    assert (found.quality[middle] == Quality.UNRESOLVED).all()
    assert np.isfinite(found.velocity_m_s[1:5]).all()


@pytest.mark.parametrize(("rays", "drop"), [(2, 0.01), (3, 0.02), (5, 0.04)])
def test_a_thin_layers_few_rays_are_no_outliers(rays, drop):
    found = invert(equal_depths(rays, drop, 1), equal_depths(rays, 0, 2))
    inside = found.change_percent[found.grid.holds_depths(41, 40 + rays)]
    assert np.isfinite(inside).mean() > 0.5
    assert inside[np.isfinite(inside)] == pytest.approx(-100 * drop, rel=0.2)
    assert np.abs(found.change_percent[found.grid.z_m > 42 + rays]).max() < 0.1


def test_one_late_ray_that_nothing_confirms_or_denies_leaves_its_cells_null():
    found = invert(equal_depths(1, 0.02, 1), equal_depths(1, 0, 2))
    beside = found.grid.holds_depths(40, 42)
    assert (found.quality[beside] == Quality.AMBIGUOUS).all()
    assert np.isnan(found.change_percent[beside]).all()
    assert np.abs(found.change_percent[~beside]).max() < 0.1


def test_a_late_trigger_is_still_an_outlier_though_its_rays_agree():
    before, after = svelvik(VP_M_S, 1, step_m=4), svelvik(VP_M_S, 2, step_m=4)
    late = after.sources_m[:, 2] == 50
    after.times_s[late] += 2e-3
    found = invert(after, before, cell_m=4)
    assert found.outliers[late].all()
    assert np.nanmax(np.abs(found.change_percent)) < 1


def test_a_baseline_in_other_coordinates_is_refused():
    picks, far = svelvik(VP_M_S, 1, step_m=12), svelvik(VP_M_S, 1, step_m=12)
    far.sources_m[:, 2] += 500
    far.receivers_m[:, 2] += 500
    with pytest.raises(InputError, match="nowhere near"):
        invert(picks, far, cell_m=10)


def test_real_radar_times_fit_within_their_stated_error(data):
    found = invert(radar(data / "crosswell" / "AM13_data.eas"))
    assert 0.2e-9 < np.std(found.residuals_s) < 0.8e-9
    assert 1.0e8 < np.nanmin(found.velocity_m_s) < np.nanmax(found.velocity_m_s) < 1.8e8
    assert np.isnan(found.velocity_m_s[4:]).sum() == 0


def test_one_table_can_hold_both_waves(tmp_path):
    picks = svelvik(VP_M_S, 1, step_m=6)
    waves = np.resize(["P", "s", "S"], len(picks.snr))
    times_s = picks.distances_m / np.where(waves == "P", 2000, 600)
    table = write_picks(tmp_path / "picks.csv", picks, time_s=times_s, wave=waves)
    assert "--wave" in refusal("tomography", table)
    speeds = column(json_rows("tomography", table, "--wave", "S"), "velocity_m_s")
    assert np.nanmedian(speeds) == pytest.approx(600, rel=1e-3)


def test_times_in_milliseconds_draw_a_warning(tmp_path):
    picks = svelvik(VP_M_S, 1, step_m=12)
    table = write_picks(tmp_path / "p.csv", picks, time_s=1000 * picks.times_s)
    assert "is time_s in seconds?" in sweepwatch("tomography", table, "--json").stderr


def test_a_negative_time_is_refused_by_line(tmp_path):
    picks = svelvik(VP_M_S, 1, step_m=6)
    picks.times_s[3] = -1
    assert "line 5, column time_s" in refusal("tomography", write_picks(tmp_path / "p.csv", picks))
