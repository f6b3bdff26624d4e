"""Random finely layered earths under a weathered layer, and their first breaks by bisection."""

from itertools import pairwise

import numpy as np

from sweepwatch.monitor.geophysics.imaging.first_breaks import FirstBreaks

STEP_M = 1.0
MIDDLES_M = np.arange(0, 400, STEP_M) + STEP_M / 2


def random_earth(rng):
    """Vp every metre. One earth in five has no weathered layer, and half have a sharp step."""
    beds = np.cumsum(rng.random(len(MIDDLES_M)) < STEP_M / rng.uniform(3, 20))
    trend = rng.uniform(-0.05, 0.5) * (MIDDLES_M / 400) ** rng.uniform(0.4, 1.3)
    step = rng.choice([0, 1]) * rng.normal(0.05, 0.1) * (rng.uniform(30, 380) < MIDDLES_M)
    fine = rng.normal(0, rng.uniform(0.01, 0.06), beds[-1] + 1)[beds]
    speeds = rng.uniform(1600, 3500) * np.exp(trend + step + fine)
    weathered = rng.uniform(3, 35) * (rng.random() > 0.2) > MIDDLES_M
    return np.where(weathered, speeds[0] * rng.uniform(0.25, 0.7), speeds)


def first_breaks(speeds, offset_m, rng, noise_s=1e-4, step_m=4):
    depths_m = np.arange(np.ceil(max(0.75 * offset_m, 40)), 400, step_m)
    crossed = np.where(depths_m[:, None] > MIDDLES_M, speeds, 0)
    low, high = np.zeros(len(depths_m)), 1 / crossed.max(axis=1)
    for _ in range(30):
        p = (low + high) / 2
        sines = p[:, None] * crossed
        short = STEP_M * (sines / np.sqrt(1 - sines**2)).sum(axis=1) < offset_m
        low, high = np.where(short, p, low), np.where(short, high, p)
    times_s = p * offset_m + STEP_M * ((crossed > 0) * np.sqrt(1 - sines**2) / speeds).sum(axis=1)
    times_s += rng.normal(0, 1e-3) + rng.normal(0, noise_s, len(times_s))
    return FirstBreaks(depths_m, offset_m + 0 * depths_m, times_s, 0 * depths_m, 0)


def relative_errors(found, depths_m, speeds):
    """Each interval's error and stated error, as shares of its thickness over its true time."""
    slowness = [
        np.mean(1 / speeds[(depths_m >= top) & (depths_m < bottom)])
        for top, bottom in pairwise(found.edges_m)
    ]
    return np.array([found.values * slowness - 1, found.sigmas * slowness])
