"""Migration against waves that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.imaging.layered import shoot, thickness_above
from sweepwatch.monitor.geophysics.migration import kirchhoff, strips
from sweepwatch.monitor.geophysics.migration.images import CHANGED_SIGMAS
from sweepwatch.monitor.geophysics.migration.travel_times import LayeredTimes, VelocityModel
from sweepwatch.monitor.settings.default_rules import DEFAULT_RULES
from tests.migration import surveys
from tests.migration.surveys import Survey, peak_of, straight_well

GEOPHONES = straight_well(count=48)
LOOP = np.vstack(
    [straight_well(count=300), straight_well(count=300)[::-1] + np.array([0.1, 0, 0.3])]
)
SURVEYS = {
    "fibre": {},
    "dense loop": {"positions_m": LOOP, "noise": 0.01},
    "geophones": {"positions_m": GEOPHONES, "sensor": "geophone"},
    "some reversed": {"positions_m": GEOPHONES, "sensor": "geophone"}
    | {"gains": np.where((np.arange(48) % 3 == 0) & (GEOPHONES[:, 2] > 150), -1, 1)},
    "deviated": {"positions_m": straight_well((100, 150, 10), (260, 140, 480))},
    "near, slow and low": {"positions_m": straight_well((40, 0, 10), (40, 0, 480))}
    | {"speed_m_s": 1900, "peak_hz": 50},
}


def test_travel_times_agree_with_snells_law():
    rng = np.random.default_rng(3)
    tops_m = np.append(0, np.arange(20.0, 1500, 37))
    speeds = np.append(800, (1900 + tops_m[1:]) * rng.normal(1, 0.04, len(tops_m) - 1))
    times = LayeredTimes(VelocityModel(tuple(tops_m), tuple(speeds)), 0, 1600, 900)
    upper_m, lower_m = rng.uniform(0, 1100, 40), np.array([1400.0])
    upper_m[0], across_m = 0, (1400 - upper_m) * rng.uniform(0, 0.6, 40)
    crossed_m = thickness_above(tops_m, lower_m) - thickness_above(tops_m, upper_m)
    found = times.between(upper_m, lower_m).at(np.arange(40), across_m)
    exact = shoot(crossed_m, speeds, across_m)
    np.testing.assert_allclose(found.time_s, exact.times_s, rtol=0.003)
    last = np.searchsorted(tops_m, 1400) - 1
    np.testing.assert_allclose(found.parameter_s_m * speeds[last], exact.sines[:, last], atol=0.02)


@pytest.mark.parametrize("name", SURVEYS)
def test_a_flat_bed_has_its_depth_polarity_and_coefficient(name):
    found, seen = Survey(**SURVEYS[name], beds={345: 0.1}).imaged(soil=0.4, beds={420: -0.05})
    section = found.section()
    best = np.nanargmax(section.illumination[np.searchsorted(section.z_m, 420)])
    baseline, change = section.baseline[:, best], section.change[:, best]
    assert section.z_m[np.nanargmax(baseline)] == pytest.approx(345, abs=4)
    assert section.z_m[np.nanargmin(change)] == pytest.approx(420, abs=4)
    assert np.nanmin(change) == pytest.approx(-0.05, rel=0.3)
    assert peak_of(seen["reservoir"])[2:] == pytest.approx((420, 0.05), abs=0.015, rel=0.015)
    assert peak_of(seen["seal"]) is None


@pytest.mark.parametrize(
    ("name", "place_m"), [("fibre", (165, 0, 415)), ("deviated", (126, 108, 425))]
)
def test_a_small_body_is_found_where_it_is_though_the_soil_changes(name, place_m):
    survey = Survey(**SURVEYS[name], beds={345: 0.1, 440: -0.1})
    _, seen = survey.imaged(soil=0.3, echo=-0.2, bodies={place_m: 10})
    x_m, y_m, z_m, _ = peak_of(seen["reservoir"])
    assert np.hypot(x_m - place_m[0], y_m - place_m[1]) < 15
    assert z_m == pytest.approx(place_m[2], abs=6)
    assert peak_of(seen["seal"]) is None


def test_the_noise_level_is_that_of_the_image():
    scores = []
    for seed in range(6):
        found, seen = Survey(seed=seed, noise=0.003 * 1.5**seed).imaged()
        scores.append(found.image.change.real[found.image.seen] / found.noise[found.image.seen])
        assert not any(strip.changed.any() for strip in seen.values())
    assert 0.75 < np.concatenate(scores).std() < 1.1


@pytest.mark.parametrize("depth_m", [385, 395, 410])
def test_a_bright_reservoir_is_never_a_change_above_the_seal(depth_m):
    """Even if the velocities put it a little too high."""
    _, seen = Survey(noise=0.0005).imaged(beds={depth_m: -0.25, depth_m + 12: 0.25})
    assert peak_of(seen["reservoir"])[2] == pytest.approx(depth_m + 6, abs=10)
    assert not seen["seal"].changed.any()


@pytest.mark.parametrize("place_m", [(850, 30, 1500), (950, 100, 1490)])
def test_the_smile_of_a_bright_body_is_no_change_above_the_seal(place_m, monkeypatch):
    """Far from a deep well, its end rises toward the well through the seal's depths."""
    zones = {"seal": ("above_seal", 1320, 1440), "reservoir": ("reservoir", 1470, 1560)}
    monkeypatch.setattr(surveys, "ZONES", {n: strips.ZoneDepths(*z) for n, z in zones.items()})
    monkeypatch.setattr(surveys, "GRID", replace(surveys.GRID, count=1200))
    survey = Survey(straight_well((1300, 0, 400), (1300, 0, 1600), 200), noise=2e-4)
    survey.reference = np.abs(survey.positions_m[:, 2] - 1225) < 75
    found, seen = survey.imaged(bodies={place_m: 20})
    bottom_m = seen["seal"].bottom_m
    whole, early = (
        (size > CHANGED_SIGMAS * found.noise)[found.operator.z_m < bottom_m]
        for size in (np.abs(found.image.change), found.change_above(bottom_m))
    )
    assert whole.any() and not early.any()
    assert peak_of(seen["reservoir"]) and not peak_of(seen["seal"])


def test_the_rows_between_those_that_are_summed_are_as_if_they_were(monkeypatch):
    state = {"beds": {420: -0.05}, "bodies": {(165, 0, 380): 10}}
    quick = Survey().imaged(**state)[0].section().change
    monkeypatch.setattr(kirchhoff, "_SUMMED_ROWS_A_WAVELENGTH", 99)
    exact = Survey().imaged(**state)[0].section().change
    assert 0 < np.nanstd(quick - exact) < 0.03 * np.nanstd(exact)


def test_shear_waves_that_the_weather_changed_hardly_hide_a_reflection():
    """They go down across it, and some levels are lost."""
    noises = [
        np.nanmedian(Survey().imaged([30, 31, 47], shear=size)[1]["reservoir"].noise)
        for size in (0, 0.05)
    ]
    assert noises[1] < 1.5 * noises[0]


def test_a_leak_is_seen_alone_and_over_a_plume():
    _, alone = Survey().imaged(beds={340: -0.04})
    assert peak_of(alone["seal"])[2] == pytest.approx(340, abs=4)
    assert peak_of(alone["reservoir"]) is None
    _, both = Survey().imaged(beds={340: -0.04, 410: -0.1})
    assert [peak_of(both[zone])[2] for zone in both] == pytest.approx([340, 410], abs=5)
    assert np.nanmedian(both["seal"].smallest) > np.nanmedian(alone["seal"].smallest)


def test_what_lost_channels_saw_is_unseen_and_not_unchanged():
    found, whole = Survey().imaged()
    assert np.isnan(found.section().change[:, 0]).all()
    assert whole["reservoir"].seen.all()
    strip = Survey().imaged(lost=slice(45))[1]["reservoir"]
    assert strip.x_m == pytest.approx(whole["reservoir"].x_m)
    # Only shallow sensors hear what is reflected halfway to the well.
    assert not strip.seen[strip.x_m < 125].any()
    assert strip.seen[-1]


def test_a_spot_takes_the_points_that_see_it():
    strip = Survey().imaged()[1]["reservoir"]
    middle = np.abs(strip.x_m - 160).argmin()
    # Half a wavelength of extra path, by way of a point that far to the side.
    side_m, level_m = strip.half_width_m[middle], 420 - 90 / 160 * 420
    paths_m = [np.hypot(np.hypot((160, 90), (420, 420 - level_m)), y).sum() for y in (0, side_m)]
    assert np.diff(paths_m)[0] == pytest.approx(2400 / 70 / 2, rel=0.3)
    well = strips.near(strip, np.array([[160, side_m - 5]]), 20)
    assert strip.x_m[well].min() >= 135
    assert 175 <= strip.x_m[well].max() <= 185
    assert not strips.near(strip, np.array([[160, side_m + 60]]), 20).any()
    fault = strips.near(strip, np.array([[200, -900], [200, 900]]), 10)
    assert strip.x_m[fault].mean() == pytest.approx(200, abs=5)


def test_the_rule_fires_at_what_the_map_marks():
    assert DEFAULT_RULES["reflection"]["above"] == CHANGED_SIGMAS
