"""How much the emulator's weather changes the direct wave, and what a shot costs to emulate.

A vertical force is recorded without noise on a fibre every 4 m. NRMS is taken over 20-110 Hz, from
20 ms before the direct wave to 50 ms after it. Matching is by one filter, designed at 170-250 m.

    python -m benchmarks.emulator
"""

import time

import numpy as np
from scipy import fft

from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator, Rig
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.world import World

DEPTHS_M = np.arange(4, 401, 4.0)
REFERENCE, DEEP = (abs(DEPTHS_M - middle) <= half for middle, half in ((210, 40), (348, 32)))
HZ, TIMES_S = np.arange(0, 125, 0.5), np.arange(2000) / 1000
DAY = 1.3
RAIN = {"rain": [{"day": 1, "days": 0.3, "mm": 40}]}
BEDS = {"fine_layers": {"contrast": 0.04}}
PLUME = {"day": 0, "days": 1, "depth_m": 298, "x_m": 125, "radius_m": 120, "edge_m": 15}
WEATHER = {
    "40 mm of rain": RAIN,
    "and the water table up 1 m": RAIN | {"water_table": [{"day": 0, "rise_m": 1}]},
    "frost": {"frost": [{"day": 0, "days": 9}]},
}
EARTHS = {
    "default": {},
    "thin beds, a plume that diffracts, and all the noise": BEDS
    | {"plumes": [PLUME], "noise": {"common_mode": 1, "fading": 0.5}},
}


def world(scenario, offset_m):
    array = Array("das", 0, np.outer(DEPTHS_M, (0, 0, 1)), np.tile((0.0, 0, 1), (100, 1)))
    source = EmulatedVibrator("sov", offset_m, 0, 0.03, "altivar", 0)
    return World(Scenario.model_validate(scenario), Rig((source,), (array,)), 0)


def nrms(scenario, offset_m):
    """Raw in the reference zone, and matched there and at 316-380 m."""
    earth = world(BEDS | scenario, offset_m).instruments["das"].earths["sov"]
    band = np.interp(HZ, (10, 30, 100, 125), (0, 1, 1, 0)) / np.maximum(HZ, 1)  # as strain
    before, after = (
        fft.irfft(earth.response(HZ, earth.state(day))[0] * band, len(TIMES_S)) for day in (0, DAY)
    )
    gate = np.interp(TIMES_S - earth.travel_s(0)[:, None], (-0.03, -0.01, 0.04, 0.06), (0, 1, 1, 0))
    first, second = (fft.rfft(gate * each)[REFERENCE] for each in (before, after))
    power = (np.abs(first) ** 2).sum(axis=0)
    match = (second * first.conj()).sum(axis=0) / (power + 1e-5 * power.max())
    matched = fft.irfft(fft.rfft(before) * match)
    for traces, zone in ((before, REFERENCE), (matched, REFERENCE), (matched, DEEP)):
        apart, *both = (
            np.linalg.norm(gate * each, axis=1) for each in (traces - after, traces, after)
        )
        yield (2 * apart / sum(both))[zone].mean()


def cost(scenario):
    """CPU seconds for a 16 s sweep made at once, and cores to stream it."""
    started, site = time.process_time(), world(scenario, 260)
    site.play("sov", DAY * 86400, ((0, 0), (8, 120), (16, 0)))
    played = time.process_time()
    for block in range(64):
        site.frame("das", round(DAY * 86400_000) + 250 * block, 250)
    return played - started, (time.process_time() - played) / 16


if __name__ == "__main__":
    for name, scenario in WEATHER.items():
        for offset_m in (60, 260):
            print(f"{name}, {offset_m} m:", *(f"{each:.1%}" for each in nrms(scenario, offset_m)))
    for name, scenario in EARTHS.items():
        print(
            "{}: {:.2f} s a shot, {:.3f} cores live".format(
                name, *np.min([cost(scenario) for _ in range(3)], axis=0)
            )
        )
