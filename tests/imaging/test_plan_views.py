import numpy as np
import pytest

from sweepwatch.monitor.geophysics.imaging.coverage import PlannedSensors, coverage_map, footprint
from sweepwatch.monitor.geophysics.imaging.offset_synthetics import offset_synthetics
from sweepwatch.monitor.geophysics.imaging.planning import (
    ReservoirModel,
    as_one_layer,
    critical_offset_m,
)
from sweepwatch.monitor.geophysics.imaging.rock_physics import PoreProperties, zoeppritz_pp
from tests.imaging.tables import is_png
from tests.support import ROOT, json_rows


def model_of(*speeds, receivers_m=(100, 450)):
    """A reservoir at 300–400 m."""
    rocks = np.array([(each, each / 2, 2200.0) for each in speeds])
    return ReservoirModel(np.array([0, 300, 400.0]), rocks, 1, PoreProperties(0.25), receivers_m)


def test_the_critical_offset_is_that_of_snells_law_and_null_over_slower_rock():
    assert critical_offset_m(model_of(2000, 4000, 2500)) == pytest.approx(500 / np.sqrt(3))
    assert critical_offset_m(model_of(2400, 1800, 3000)) == pytest.approx(500 * 4 / 3 + 200 * 3 / 4)
    assert np.isnan(critical_offset_m(model_of(3000, 2600, 2900)))


def test_synthetics_have_each_offsets_reflectivity_and_the_base_is_pushed_down():
    model = model_of(2500, 2800, 3200)
    found = offset_synthetics(model, np.array([0, 250.0]), 0.3, "reuss", 60)
    gassy, sines = model.with_co2(np.array(0.3), "reuss"), np.array([0, 1 / np.sqrt(5)])
    top = np.abs(found.times_s - 0.24).argmin()
    for gather, lower in ((found.brine, model.rocks[1]), (found.co2, gassy)):
        assert gather[:, top] == pytest.approx(zoeppritz_pp(model.rocks[0], lower, sines), rel=0.01)
    assert found.times_s[found.co2[0].argmax()] == pytest.approx(0.24 + 200 / gassy[0], abs=6e-4)
    assert np.abs(found.difference[:, found.times_s < 0.21]).max() < 1e-6


def test_beds_made_one_keep_their_time():
    tops_m, rocks = np.array([0, 10, 20, 30.0]), np.outer([1000, 2000, 4000, 3000.0], (1, 0.5, 1))
    tops_m, rocks = as_one_layer(tops_m, rocks, 15, 25)
    assert tops_m.tolist() == [0, 10, 15, 25, 30]
    assert rocks[:, 0] == pytest.approx([1000, 2000, 8000 / 3, 4000, 3000])


def test_a_well_sees_from_the_midpoint_to_itself_and_level_fibre_is_deaf_beside_the_source():
    model, source_m = model_of(2500, 2500, 2500), np.array([0, 200, 0.0])
    depths_m = np.array([0, 150, 500.0])
    well = PlannedSensors(
        np.outer(depths_m, (0, 0, 1)), np.tile([0, 0, 1.0], (3, 1)), np.full(3, 2)
    )
    found = footprint(model, source_m, well, 50)
    assert found.reflections_m == pytest.approx(np.array([[0, 100], [0, 200 / 3]]))
    assert found.crossings_m == pytest.approx(np.array([[0, 60]]))
    assert found.radii_m[0] == pytest.approx(np.sqrt(50 * np.hypot(100, 300) / 2))

    north_m = np.array([190, -200, -900.0])  # too steep for fibre, heard, too flat
    trench = PlannedSensors(
        np.outer(north_m, (0, 1, 0)), np.tile([0, 1.0, 0], (3, 1)), np.full(3, 2)
    )
    found = footprint(model, source_m, trench, 50)
    assert found.reflections_m == pytest.approx(np.zeros((1, 2)), abs=1e-6)
    seen = coverage_map([found], np.array([[0, 200], [0, -200]]))
    assert seen.pairs.sum() * seen.cell_m2 == pytest.approx(np.pi * found.radii_m[0] ** 2, rel=0.02)


def test_a_sonic_log_plans_as_its_layers_do_and_a_site_file_is_mapped(tmp_path):
    depths_m = np.arange(0, 400, 0.5)
    sonic = 1e6 / np.select([depths_m < 295, depths_m < 305], [2800, 2600], 3000)
    (log := tmp_path / "well.las").write_text(
        "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\nDEPT.M :\nDT.US/M :\n~A\n"
        + "".join(f"{z} {dt}\n" for z, dt in zip(depths_m, sonic, strict=True))
    )
    options = "plan", log, "--reservoir", 295, "--base", 305, "--porosity", 0.25, "--out", tmp_path
    row = json_rows(*options, "--receivers", 100, 350, "--offset", 0)[0]
    assert row["dt_s"] == pytest.approx(10 * (1 / row["vp_m_s"] - 1 / 2600), rel=1e-3)
    assert row["difference"] > 0.1
    assert "difference" in (tmp_path / "synthetics.csv").read_text()[:80]

    pair, whole = json_rows(*options, "--site", ROOT / "config" / "example.site.toml")
    assert (pair["source"], pair["well"]) == ("sov1", "obs1")  # its pilot is no receiver
    assert pair["reflection_from_m"] == pytest.approx(30, abs=1)
    assert whole["area_m2"] == pair["area_m2"] > 0
    assert all(is_png((tmp_path / f"{n}.png").read_bytes()) for n in ("synthetics", "layout"))
