"""From the records of sources in a well to picks and tomograms."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import crosswell
from sweepwatch.monitor.store import measurements, products
from sweepwatch.monitor.workers.imaging.jobs import jobs_of
from sweepwatch.monitor.workers.imaging.results import JobResult
from sweepwatch.monitor.workers.imaging.scheduling import ImagingScheduler
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.imaging.crosswell import SLOWED, VP_M_S, first_arrivals_s, layer_errors
from tests.imaging.emulated import run_jobs
from tests.imaging.surveys import FIBRE_M, ShotFileSite, crosswell_shot
from tests.imaging.tables import column, write_table
from tests.support import json_rows, refusal, write_segy

FIBRE = {"channels": "0:60", "sensor": "fibre", "well": "m1"}
FIBRE |= {"from_m": [19.8, 0, 30], "to_m": [19.8, 0, 59.5]}


@pytest.mark.parametrize(("wave", "slower"), [("P", 1), ("S", 2)])
def test_fibre_picks_follow_the_onset_and_skip_the_deaf_channels(wave, slower):
    receivers = np.column_stack([19.8 + 0 * FIBRE_M, 0 * FIBRE_M, FIBRE_M])
    traces, grid = crosswell_shot(VP_M_S, 48, 1), LagGrid(16000, 0, 800)
    picks = crosswell.pick(traces, grid, np.array([0, 0, 48]), receivers, wave)
    errors_s = picks.times_s - slower * first_arrivals_s(VP_M_S, 19.8, 48 + 0 * FIBRE_M, FIBRE_M)
    assert np.isnan(errors_s[FIBRE_M == 48]).all()
    assert np.isfinite(errors_s).mean() > 0.7
    assert np.sqrt(np.nanmean(errors_s**2)) < 1e-4


def test_noise_alone_gives_no_picks():
    receivers = np.column_stack([19.8 + 0 * FIBRE_M, 0 * FIBRE_M, FIBRE_M])
    noise = np.random.default_rng(0).normal(size=(60, 800))
    picks = crosswell.pick(noise, LagGrid(16000, 0, 800), np.array([0, 0, 48]), receivers)
    assert np.isnan(picks.times_s).all()


def test_the_crosswell_job_maps_the_change(tmp_path):
    depths_m = np.arange(30, 60, 2.0)
    zones = {"above": None, "reservoir": {"top_m": 38, "bottom_m": 44}}
    offline = ShotFileSite(tmp_path, [(0, 0, z) for z in depths_m], FIBRE, 16000, zones=zones)
    for day, speeds in ((0, VP_M_S), (7, SLOWED)):
        for number, depth_m in enumerate(depths_m):
            offline.shoot(number, day, crosswell_shot(speeds, depth_m, 100 * day + number))
        [product] = run_jobs(offline, "tomography")
    maps = products.arrays_of(offline.store, product.id)
    layer, elsewhere = layer_errors(maps["z_m"], maps["change_percent"])
    assert (layer, elsewhere) == (pytest.approx(-5, abs=1), pytest.approx(0, abs=0.6))
    [series] = measurements.find_series(offline.store, "crosswell_dvv", {"zone": "reservoir"})
    assert next(measurements.read(offline.store, series)).value == pytest.approx(-0.05, abs=0.01)


def test_a_survey_is_waited_for_however_old_and_not_mixed_with_the_last(tmp_path):
    offline = ShotFileSite(tmp_path, [(0, 0, z) for z in (35, 45, 55)], FIBRE, 16000)
    scheduler, traces = ImagingScheduler(offline.site, offline.store), crosswell_shot(VP_M_S, 45, 0)

    def sources_imaged(day, numbers, now_day, minutes=0):
        for number in numbers:
            offline.shoot(number, day, traces)
        [job] = jobs_of(offline.site, offline.store)
        now_ns = round((20_000 + now_day) * DAY_NS) + 60 * minutes * SECOND_NS
        if run := scheduler.due(job, now_ns):
            scheduler.keep(run, JobResult({}))
        return run and len(run.origin["baselines"])

    # Copied in a week after it was shot.
    assert sources_imaged(0, [0, 1], 7) is None
    assert sources_imaged(0, [2], 7, 1) == 3
    assert sources_imaged(0.01, [2], 7, 2) is None
    # The next is shot live, and its last source is broken.
    assert sources_imaged(8, [0, 1], 8.01) is None
    assert sources_imaged(8, [], 8.9) is None
    assert sources_imaged(8, [], 9.1) == 2


def test_pick_times_a_repeat_by_correlation(tmp_path):
    tables = []
    for name, speeds in (("before", VP_M_S), ("after", SLOWED)):
        shot = write_segy(tmp_path / f"{name}.sgy", crosswell_shot(speeds, 52, len(name)), 4000)
        tables.append(write_table(tmp_path / name, file=[shot.name], x_m=[0], y_m=[0], z_m=[52]))
    place = {"x_m": 19.8 + 0 * FIBRE_M, "y_m": 0 * FIBRE_M, "z_m": FIBRE_M}
    geometry = write_table(tmp_path / "fibre.csv", channel=range(60), **place)
    rows = json_rows(
        "pick", "crosswell", tables[1], geometry, "--baseline", tables[0], "--out", tmp_path
    )
    before_s = np.genfromtxt(tmp_path / "baseline-picks.csv", delimiter=",", names=True)["time_s"]
    true_s = [first_arrivals_s(each, 19.8, 52 + 0 * FIBRE_M, FIBRE_M) for each in (VP_M_S, SLOWED)]
    # The files were written at a quarter of the rate, which SEG-Y can state exactly.
    errors_s = (column(rows, "time_s") - before_s) / 4 - (true_s[1] - true_s[0])
    assert np.abs(errors_s[FIBRE_M < 45]).max() < 1e-5
    assert "three-component" in refusal("pick", "walkaway", tables[0], geometry)
