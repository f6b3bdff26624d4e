"""From three-component records of surface sources to stiffnesses."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.imaging.elasticity import vertical_waves
from sweepwatch.monitor.store import products
from tests.imaging.emulated import run_jobs
from tests.imaging.otway import A_2007, christoffel
from tests.imaging.surveys import LEVELS_M, ShotFileSite, walkaway_shot
from tests.imaging.tables import column, write_table
from tests.support import json_rows, write_segy

STRING = {"channels": "0:15", "sensor": "three-component", "well": "crc1"}
STRING |= {"from_m": [0, 0, 1485], "to_m": [0, 0, 1515]}
# Otway's tensor with more splitting, so that the shear waves arrive apart at 1,500 m.
SPLIT = A_2007 + np.diag([0, 0, 0, 0.3, -0.3, 0])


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
