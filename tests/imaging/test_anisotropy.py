import numpy as np
import pytest

from sweepwatch.monitor.geophysics.imaging import elasticity
from sweepwatch.monitor.geophysics.imaging.anisotropy import invert
from tests.imaging.otway import A_2007, A_2010, PRINTED_CHANGE, observe
from tests.imaging.tables import is_png, write_waves
from tests.support import json_rows, refusal, sweepwatch


@pytest.mark.parametrize(
    ("voigt", "speeds", "azimuth"),
    [(A_2007, (1.695, 1.823, 3.163), 148), (A_2010, (1.748, 1.828, 3.210), 157)],
)
def test_the_otway_tensors_give_their_velocities_and_azimuths(voigt, speeds, azimuth):
    found = elasticity.vertical_waves(voigt)
    assert found[0] == pytest.approx(speeds, abs=5e-4)
    assert found[1] == pytest.approx(azimuth, abs=0.5)


def test_the_otway_change_in_compliance_is_the_printed_one():
    change = elasticity.compliance_change(A_2007, A_2010)
    assert change[:5, :5] == pytest.approx(PRINTED_CHANGE, abs=7e-4)


def test_every_stiffness_and_the_change_come_back_from_noisy_waves(tmp_path):
    [row] = json_rows(
        *("anisotropy", write_waves(tmp_path / "2010.csv", observe(A_2010, 1))),
        *("--baseline", write_waves(tmp_path / "2007.csv", observe(A_2007, 2))),
        *("--out", tmp_path),
    )
    errors = np.array(row["voigt_km2_s2"]) - A_2010
    assert np.abs(errors).max() < 0.15
    assert 0.5 < np.std(errors / row["voigt_sigma_km2_s2"]) < 1.6
    assert row["fast_azimuth_deg"] == pytest.approx(157.3, abs=1)
    change = np.array(row["compliance_change_s2_km2"])
    assert change[:5, :5] == pytest.approx(PRINTED_CHANGE, abs=0.004)
    assert row["slowness_sigma_s_km"] == pytest.approx(0.004, rel=0.1)
    assert is_png((tmp_path / "anisotropy.png").read_bytes())


def test_a_tenth_of_wild_waves_does_no_harm():
    waves, rng = observe(A_2007, 3), np.random.default_rng(0)
    waves.polarisations[:75] = rng.normal(size=(75, 3))
    waves.slowness_s_km[75:150] += rng.normal(0, 0.1, (75, 3))
    found = invert(waves, 0.004, 0.03)
    assert found.voigt == pytest.approx(A_2007, abs=0.15)
    assert found.outliers[:150].mean() > 0.9 > 0.02 > found.outliers[150:].mean()


@pytest.mark.parametrize(
    ("coverage", "unresolved"),
    [
        ({"azimuths": [0, 180]}, "a12 a22 a23 a24 a25 a26"),
        ({"azimuths": [0, 90, 180, 270]}, "a12"),
        ({"modes": (0, 1)}, "a11 a12 a13 a22 a23 a33"),
        ({"modes": (2,)}, "a12 a13 a14 a23 a25 a36 a44 a45 a46 a55 a56 a66"),
    ],
)
def test_poor_coverage_names_what_it_cannot_resolve(coverage, unresolved):
    found = invert(observe(A_2007, 1, **coverage))
    assert found.unresolved == unresolved.split()
    assert np.nanmax(np.abs(found.voigt - A_2007)) < 0.15


def test_exact_waves_may_be_given_next_to_no_error():
    found = invert(observe(A_2007, 1, 60, noise=(0, 0)), 1e-30, 1e-30)
    assert found.voigt == pytest.approx(A_2007, abs=1e-3)


def test_an_isotropic_rock_has_no_fast_azimuth():
    found = invert(observe(elasticity.isotropic(9, 3), 1, 600))
    assert not found.unresolved
    assert np.isnan(found.fast_azimuth_deg[0])


def test_the_command_says_what_is_unresolved_or_in_the_wrong_unit(tmp_path):
    waves = observe(A_2007, 1, 300, azimuths=[0, 180])
    assert (
        "do not resolve a12" in sweepwatch("anisotropy", write_waves(tmp_path / "w", waves)).stdout
    )
    assert "check the unit" in refusal("anisotropy", write_waves(tmp_path / "w", waves, 1e-3))
