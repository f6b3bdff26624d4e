import numpy as np
import pytest

from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.rock_physics import (
    PoreProperties,
    gassmann_substitute,
    zoeppritz_pp,
)
from tests.imaging.emulated import PLUME
from tests.imaging.tables import is_png
from tests.sites import OfflineSite
from tests.support import ROOT, json_rows, refusal

LAYERS = ROOT / "config" / "layers.csv"
SITE = "--reservoir", 298, "--porosity", 0.25, "--receivers", 160, 390


def test_substitution_agrees_with_gassmanns_usual_form():
    frame, shear, grains, porosity = 9e9, 7e9, 37e9, 0.2

    def rock(fluid, fluid_density):
        gain = (1 - frame / grains) ** 2 / (
            porosity / fluid + (1 - porosity) / grains - frame / grains**2
        )
        density = 0.8 * 2650 + 0.2 * fluid_density
        return np.sqrt([(frame + gain + 4 / 3 * shear) / density, shear / density, density**2])

    for mixing, fluid in (
        ("reuss", 2 / (1 / 2.232e9 + 1 / 0.102e9)),
        ("brie", 2.13e9 / 8 + 0.102e9),
    ):
        found = gassmann_substitute(
            rock(2.232e9, 1000), PoreProperties(porosity), np.array(0.5), mixing
        )
        assert found == pytest.approx(rock(fluid, 825))
    with pytest.raises(InputError, match="check the porosity"):
        gassmann_substitute(
            np.array([1600, 900, 2000]), PoreProperties(0.05), np.array(0.5), "reuss"
        )


def test_reflectivity_agrees_with_the_linear_form_for_a_small_contrast():
    upper, lower = np.array([3000, 1500, 2300.0]), np.array([2970, 1530, 2290.0])
    (vp, vs, density), sines = (upper + lower) / 2, np.sin(np.radians([0, 15, 30, 40]))
    dvp, dvs, ddensity = (lower - upper) / (vp, vs, density)
    shear = 4 * (vs / vp * sines) ** 2
    linear = (1 - shear) * ddensity / 2 + dvp / 2 / (1 - sines**2) - shear * dvs
    assert zoeppritz_pp(upper, lower, sines) == pytest.approx(linear, rel=0.02)


def test_the_planned_shift_is_the_emulated_one_and_leads_back_to_its_saturation(tmp_path):
    options = "--offset", 60, "--offset", 400, "--saturation", 0.3, "--scatter", 2e-4
    near, far, patchy, _ = json_rows("plan", LAYERS, *SITE, *options, "--out", tmp_path)
    drop = 1 - near["vp_m_s"] / Scenario().layers[4].vp_m_s
    world = OfflineSite(tmp_path, {"plumes": [PLUME | {"velocity_drop": drop}]}).world
    assert near["dt_s"] == pytest.approx(world.true_shift_s("sov1", "das", 3)[-1], rel=0.02)
    assert near["direct_s"] == pytest.approx(
        world.instruments["das"].earths["sov1"].travel_s(0)[-1]
    )
    assert 0 < patchy["dt_s"] < near["dt_s"]
    assert near["sweeps"] == pytest.approx(18 * (2e-4 / near["dt_s"]) ** 2, abs=1.5)
    assert far["sweeps"] > 3 * near["sweeps"]
    assert is_png((tmp_path / "plan.png").read_bytes())

    rows = json_rows("plan", LAYERS, *SITE, "--offset", 60, "--shift", near["dt_s"], 1e-5)
    assert rows[0]["mixing"] == "reuss"
    assert rows[0]["saturation_low"] < 0.3 < rows[0]["saturation_high"]
    assert rows[-1]["mixing"] == "brie"
    assert rows[-1]["saturation_low"] > 0.5


def test_a_shift_that_no_saturation_explains_has_no_range():
    rows = json_rows("plan", LAYERS, *SITE, "--offset", 60, "--shift", 0.01, 1e-5)
    assert [row["saturation_low"] for row in rows] == [None, None]
    assert "between 0 and 1" in refusal("plan", LAYERS, *SITE, "--saturation", 30)
