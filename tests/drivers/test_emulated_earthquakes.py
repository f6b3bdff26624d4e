"""The emulator's earthquakes, against Aki and Richards's far field in uniform rock."""

import numpy as np
import pytest
from numpy import cos, sin

from sweepwatch.drivers.emulator.earthquakes import Earthquakes, origins_s
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Earthquake, Scenario

ROCK = {"top_m": 0, "vp_m_s": 3500, "vs_m_s": 1900, "density_kg_m3": 2400, "q": 1e9}
RATE_HZ, COUNTS_PER_M_S = 2000, 3e9
SLIP = {"day": 1.0003 / 86400, "depth_m": 2000, "magnitude": 0}


def geophone(place_m, **slip):
    array = Array("a", 0, np.tile(place_m, (3, 1)), np.eye(3), ("E", "N", "Z"))
    return Earthquakes(Scenario(layers=[ROCK], earthquakes=[SLIP | slip]), array, RATE_HZ, 0)


def recorded(earthquakes, first, count):
    data = np.zeros((3, count))
    earthquakes.add_to(data, first)
    return data


def patterns(strike, dip, rake, azimuth, down):
    """Their equations 4.89 to 4.91, for P, SV and SH."""
    a = azimuth - strike
    slides, thrusts = cos(rake), sin(rake)
    p = (
        slides * (sin(dip) * sin(down) ** 2 * sin(2 * a) - cos(dip) * sin(2 * down) * cos(a))
        + thrusts * sin(2 * dip) * (cos(down) ** 2 - sin(down) ** 2 * sin(a) ** 2)
        + thrusts * cos(2 * dip) * sin(2 * down) * sin(a)
    )
    sv = (
        cos(2 * down) * (thrusts * cos(2 * dip) * sin(a) - slides * cos(dip) * cos(a))
        + sin(2 * down) / 2 * slides * sin(dip) * sin(2 * a)
        - sin(2 * down) / 2 * thrusts * sin(2 * dip) * (1 + sin(a) ** 2)
    )
    sh = slides * (cos(dip) * cos(down) * sin(a) + sin(dip) * sin(down) * cos(2 * a))
    sh += thrusts * (cos(2 * dip) * cos(down) * cos(a) - sin(2 * dip) * sin(down) * sin(2 * a) / 2)
    return p, sv, sh


@pytest.mark.parametrize("seed", range(4))
def test_each_pulse_comes_on_time_with_the_area_of_its_moment(seed):
    rng, distance_m = np.random.default_rng(seed), 1500
    angles = rng.uniform((0, 0, -180, 0, 10), (360, 90, 180, 360, 170))
    azimuth, down = np.radians(angles[3:])
    ray = np.array([sin(down) * sin(azimuth), sin(down) * cos(azimuth), cos(down)])
    across = np.array([cos(azimuth), -sin(azimuth), 0])
    tilted = np.array([cos(down) * sin(azimuth), cos(down) * cos(azimuth), -sin(down)])
    fault = dict(zip(("strike_deg", "dip_deg", "rake_deg"), angles[:3], strict=True))
    counts = recorded(geophone((0, 0, 2000) + distance_m * ray, **fault), RATE_HZ, RATE_HZ)
    moved_m = counts.cumsum(axis=1) / COUNTS_PER_M_S / RATE_HZ
    for way, pattern, speed in zip(
        (ray, tilted, across), patterns(*np.radians(angles)), (3500, 1900, 1900), strict=True
    ):
        pulse, whole = way @ moved_m, 10**9.1 / (4 * np.pi * 2400 * speed**3 * distance_m)
        assert pulse.sum() / RATE_HZ == pytest.approx(pattern * whole, abs=0.02 * whole)
        # Brune's pulse peaks at 1 / ω_c, which is 4.0 ms here.
        peak_s = np.abs(pulse).argmax() / RATE_HZ
        assert peak_s == pytest.approx(distance_m / speed + 0.004, abs=6e-4)


def test_any_cut_gives_the_same_samples_and_a_patch_slips_again_for_its_days():
    again = {"every_s": 1.2345, "days": 3 / 86400}
    assert origins_s(Earthquake(**SLIP, **again), 2, 99) == pytest.approx([2.2348, 3.4693])
    earthquakes = geophone((300.0, 200, 1500), **again)
    whole = recorded(earthquakes, 0, 12_000)
    parts = [recorded(earthquakes, first, 125) for first in range(0, 12_000, 125)]
    assert np.array_equal(np.hstack(parts), whole)
    loud = np.abs(whole).max(axis=0).reshape(-1, 2400).max(axis=1) > np.abs(whole).max() / 2
    assert loud.sum() == 3
