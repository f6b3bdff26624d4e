"""From the records of many sources to tomograms and stiffnesses."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import crosswell
from sweepwatch.monitor.geophysics.imaging.elasticity import vertical_waves
from sweepwatch.monitor.store import measurements, products
from sweepwatch.monitor.workers.imaging.jobs import Planner
from tests.imaging.crosswell import SLOWED, VP_M_S, first_arrivals_s, layer_errors
from tests.imaging.emulated import run_jobs
from tests.imaging.otway import A_2007, christoffel
from tests.imaging.surveys import FIBRE_M, LEVELS_M, ShotFileSite, crosswell_shot, walkaway_shot
from tests.imaging.tables import column, write_table
from tests.support import json_rows, refusal, write_segy

FIBRE = {"channels": "0:60", "sensor": "fibre", "well": "m1"}
FIBRE |= {"from_m": [19.8, 0, 30], "to_m": [19.8, 0, 59.5]}
STRING = {"channels": "0:15", "sensor": "three-component", "well": "crc1"}
STRING |= {"from_m": [0, 0, 1485], "to_m": [0, 0, 1515]}
# Otway's tensor with more splitting, so that the shear waves arrive apart at 1,500 m.
SPLIT = A_2007 + np.diag([0, 0, 0, 0.3, -0.3, 0])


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


def test_the_crosswell_job_waits_for_its_survey_and_maps_the_change(tmp_path):
    depths_m = np.arange(30, 60, 2.0)
    zones = {"above": None, "reservoir": {"top_m": 38, "bottom_m": 44}}
    offline = ShotFileSite(tmp_path, [(0, 0, z) for z in depths_m], FIBRE, 16000, zones=zones)
    planner = Planner(offline.site, offline.store)
    for day, speeds in ((0, VP_M_S), (7, SLOWED)):
        for number, depth_m in enumerate(depths_m):
            offline.shoot(number, day, crosswell_shot(speeds, depth_m, 100 * day + number))
            if number == 10:
                [job] = planner.jobs()
                assert planner.due(job, (20_000 + day) * 86400 * 10**9 + 10**12) is None
        [product] = run_jobs(offline, "tomography")
    maps = products.arrays_of(offline.store, product.id)
    layer, elsewhere = layer_errors(maps["z_m"], maps["change_percent"])
    assert (layer, elsewhere) == (pytest.approx(-5, abs=1), pytest.approx(0, abs=0.6))
    [series] = measurements.find_series(offline.store, "crosswell_dvv", {"zone": "reservoir"})
    assert next(measurements.read(offline.store, series)).value == pytest.approx(-0.05, abs=0.01)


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


def test_the_anisotropy_job_finds_the_fast_azimuth_from_shots(tmp_path):

    places = [(x, y, 0) for x in range(-900, 901, 300) for y in range(-900, 901, 300)]
    offline = ShotFileSite(tmp_path, places, STRING, 1000)
    for number, place in enumerate(places):
        offline.shoot(number, 0, walkaway_shot(SPLIT, place, number))
    [product] = run_jobs(offline, "anisotropy")
    speeds, azimuth = vertical_waves(SPLIT)
    found = [product.facts[f"{name}_km_s"] for name in ("vs2", "vs1", "vp")]
    assert found == pytest.approx(speeds, rel=0.01)
    assert product.facts["fast_azimuth_deg"] == pytest.approx(azimuth, abs=3)
    voigt = products.arrays_of(offline.store, product.id)["voigt_km2_s2"]
    assert voigt == pytest.approx(SPLIT, abs=0.15)


@pytest.mark.parametrize("offsets_m", [[300], [300, 600, 900]])
def test_a_site_with_few_sources_is_told_what_it_cannot_resolve(tmp_path, offsets_m):
    offline = ShotFileSite(tmp_path, [(x, 0, 0) for x in offsets_m], STRING, 1000)
    for number, x in enumerate(offsets_m):
        offline.shoot(number, 0, walkaway_shot(SPLIT, (x, 0), number))
    [product] = run_jobs(offline, "anisotropy")
    assert {"a11", "a12", "a22", "a23"} <= set(product.facts["unresolved"])


def test_pick_gives_the_slowness_of_p_waves(tmp_path):
    places = [(x, y) for x in (-300, 0, 300) for y in (-300, 0, 300)]
    files = [
        write_segy(tmp_path / f"{n}.sgy", walkaway_shot(SPLIT, place, n)).name
        for n, place in enumerate(places)
    ]
    x_m, y_m = np.transpose(places)
    shots = write_table(tmp_path / "shots.csv", file=files, x_m=x_m, y_m=y_m, z_m=0 * x_m)
    geometry = write_table(
        tmp_path / "string.csv",
        **{"channel": range(15), "x_m": [0] * 15, "y_m": [0] * 15, "z_m": np.repeat(LEVELS_M, 3)},
        **{
            "sensor": ["three-component"] * 15,
            "azimuth_deg": [0, 0, 90] * 5,
            "dip_deg": [90, 0, 0] * 5,
        },
    )
    rows = json_rows("pick", "walkaway", shots, geometry)
    slowness = np.column_stack([column(rows, f"p{axis}_s_km") for axis in "123"])
    speeds = 1 / np.linalg.norm(slowness, axis=1)
    true = christoffel(SPLIT, slowness * speeds[:, None])[0]
    assert len(rows) > 18
    assert np.abs(true / speeds[:, None] - 1).min(axis=1).max() < 0.02
