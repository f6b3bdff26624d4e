"""S-wave shifts from the two senses of rotation."""

import numpy as np
import pytest

import sweepwatch as sw
from sweepwatch.api.datasets import gather_of
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers import upkeep
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shear_results import Tie, shear_measurements
from tests.sites import SHORT, OfflineSite, write_site
from tests.support import json_rows, refusal, write_segy

TIMES_S, DEPTHS_M = np.arange(2500) / 500, np.arange(100.0, 340, 20)
DEEP = DEPTHS_M > 250


def shot(rng, sense, p_late_s=0.0, s_late_s=0.0, deaf=(), common=0.0, p_share=0.4):
    """Each force makes both waves. Channels that are `deaf` hear no S."""
    top_hz, turn = rng.normal(100, 2), rng.random()

    def force(late_s):
        share = np.clip((TIMES_S - 0.2 - np.reshape(late_s, (-1, 1))) / 3.5, 0, 1)
        return np.sin(np.pi * share) ** 0.5 * np.exp(2j * np.pi * (top_hz * 1.75 * share**2 + turn))

    p_wave = force(DEPTHS_M / 2100 + p_late_s * DEEP)
    s_wave = force(DEPTHS_M / 950 + s_late_s * DEEP) * ~np.isin(np.arange(12), deaf)[:, None]
    ground = (p_wave + 0.8 * s_wave).real + sense * (p_share * p_wave + s_wave).imag
    ground += rng.normal(0, common, len(TIMES_S)) if common else 0
    return np.vstack([force(0).real, ground + rng.normal(0, 0.03, ground.shape)])


def four_gathers(seed, **options):
    """A baseline and a monitor of both senses. S has come 900 µs later on the deep channels."""
    rng, gathers = np.random.default_rng(seed), []
    for s_late_s, sense in ((0, 1), (0, -1), (9e-4, 1), (9e-4, -1)):
        record = sw.record(shot(rng, sense, 0, s_late_s, **options), rate_hz=500)
        gathers.append(sw.deconvolve(record, 0, sense=sense, like=next(iter(gathers), None)))
    return gathers


def test_the_baselines_common_mode_noise_does_not_draw_the_shift_toward_zero():
    gathers = four_gathers(2, common=2.5)
    shifts = sw.shear_shifts(gathers[:2], gathers[2:], reference=range(1, 8))
    assert shifts.dt_differential_s[-4:].values == pytest.approx(9e-4, rel=0.03)


def test_s_is_found_behind_a_stronger_p_wave_of_the_horizontal_force():
    gathers = four_gathers(4, p_share=2, deaf=[9])
    shifts = sw.shear_shifts(gathers[:2], gathers[2:])
    assert shifts.dt_s[-4:].values == pytest.approx([9e-4, np.nan, 9e-4, 9e-4], 0.02, nan_ok=True)


def test_a_well_without_a_reference_borrows_anothers(tmp_path):
    runs = [
        {"channels": channels, "sensor": "fibre", "well": well}
        | {"from_m": [0, 0, top_m], "to_m": [0, 0, bottom_m]}
        for channels, well, top_m, bottom_m in (("1:9", "A", 100, 240), ("9:13", "B", 310, 370))
    ]
    site = write_site(tmp_path, streams={"das": {"runs": runs}})
    gathers = [gather_of(each) for each in four_gathers(3)]
    stacks = tuple({1: [one], -1: [other]} for one, other in (gathers[:2], gathers[2:]))
    about = site.zones, geometry_of(site.streams["das"]), np.ones(13, bool), 1
    like, untied = Measurement(0, "dt_s", {}, 0), Tie(None, 0, None, None)
    found = shear_measurements(InlineExecutor(), stacks, *about, like, untied)
    [borrowed] = (each for each in found if each.kind == "dt_shear_differential_s")
    assert borrowed.tags == {"zone": "reservoir", "well": "B"}
    assert borrowed.value == pytest.approx(9e-4, rel=0.02)


def test_process_and_the_library_tell_the_shift_of_s_from_that_of_p(tmp_path):
    rng = np.random.default_rng(1)
    shots = [
        shot(rng, sense, *late, deaf=[4]) for late in ((0, 0), (2e-4, 9e-4)) for sense in (1, -1)
    ]
    paths = [write_segy(tmp_path / f"{n}.sgy", x, 500, second=n) for n, x in enumerate(shots)]
    flags = "--pilot", 0, "--baseline", 2, "--stack", 2, "--reference", "1:8", "--shear"
    assert "--alternating" in refusal("process", *paths, *flags)
    rows = json_rows("process", *paths, *flags, "--alternating")[13:]
    assert [row["channel"] for row in rows if row["shear_quality"] != "ok"] == [0, 5]
    for row in rows[-4:]:
        assert row["dt_s"] == pytest.approx(2e-4, rel=0.05)
        assert [row["dt_shear_s"], row["dt_shear_differential_s"]] == pytest.approx(
            [9e-4] * 2, rel=0.02
        )

    gathers = []
    for path, sense in zip(paths, (1, -1) * 2, strict=True):
        gathers.append(sw.deconvolve(sw.read(path), 0, sense=sense, like=next(iter(gathers), None)))
    shifts = sw.shear_shifts(gathers[:2], gathers[2:], reference=range(1, 8))
    assert shifts.dt_differential_s[-1] == pytest.approx(
        rows[-1]["dt_shear_differential_s"], abs=1e-7
    )
    with pytest.raises(sw.InputError, match="both senses"):
        sw.shear_shifts(gathers[:2], gathers[2:3])
    with pytest.raises(sw.InputError, match="not two stacks"):
        sw.shear_shifts(sw.stack(gathers[:2]), sw.stack(gathers[2:]))


def test_the_daemon_publishes_s_once_for_each_new_stack_and_neither_co2_nor_a_tie_moves_it(
    tmp_path,
):
    plume = {"depth_m": 298, "day": 3.5, "days": 0.1, "velocity_drop": 0.1}
    site = OfflineSite(
        tmp_path, {"plumes": [plume], "noise": {"fibre": 0.1}}, processing={"stack_shots": 2}
    )
    for day in range(6):
        site.shoot(day, (1, -1)[day % 2], SHORT)
    p_wave = site.values("dt_differential_s", zone="reservoir")
    s_wave = site.values("dt_shear_differential_s", zone="reservoir")
    assert [each.time_ns for each in s_wave] == [each.time_ns for each in p_wave[::2]]
    assert p_wave[-1].value > 2e-4
    assert abs(s_wave[-1].value) < 0.4 * p_wave[-1].value

    # The tie moves the traces by P's shift, which must not show in S.
    upkeep.order(site.site, site.store, ["sov1"], upkeep.Upkeep("ann", tie=True, stream="das"))
    for day in range(6, 11):
        site.shoot(day, (1, -1)[day % 2], SHORT)
    first, second = site.values("dt_shear_differential_s", zone="reservoir")[len(s_wave) :]
    assert first.origin["baseline"] != s_wave[-1].origin["baseline"]
    assert first.value == pytest.approx(s_wave[-1].value) and first.sigma > s_wave[-1].sigma
    assert second.value != first.value
    assert second.value == pytest.approx(first.value, abs=0.25 * p_wave[-1].value)
