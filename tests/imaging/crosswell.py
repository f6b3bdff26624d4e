"""Exact first arrivals between wells in flat layers: Snell's law and head waves, with no grid."""

import numpy as np

from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks

TOPS_M = np.array([0, 33, 36, 38, 44, 55, 66.0])
VP_M_S = np.array([1750, 2150, 1950, 1950, 1950, 1850, 2050.0])
SLOWED = VP_M_S * np.where(TOPS_M == 38, 0.95, 1)


def first_arrivals_s(speeds, offset_m, source_z, receiver_z, tops=TOPS_M):
    def thickness(a, b):
        edges = np.append(tops, 1e9)
        low, high = np.minimum(a, b)[:, None], np.maximum(a, b)[:, None]
        return np.diff(np.clip(edges, low, high), axis=1)

    receiver_z = receiver_z + 1e-6
    path = thickness(source_z, receiver_z)
    crossed = np.where(path > 0, speeds, 0)
    low, high = np.zeros(len(path)), 1 / crossed.max(axis=1)
    for _ in range(45):
        p = (low + high) / 2
        sine = p[:, None] * crossed
        short = (path * sine / np.sqrt(1 - sine**2)).sum(axis=1) < offset_m
        low, high = np.where(short, p, low), np.where(short, high, p)
    best = p * offset_m + (path * np.sqrt(1 - sine**2) / speeds).sum(axis=1)
    for index, depth in enumerate(tops[1:], 1):
        path = thickness(source_z, depth) + thickness(receiver_z, depth)
        for speed in speeds[index - 1 : index + 1]:
            sine = np.where(path > 0, speeds / speed, 0)
            cosine = np.sqrt(np.maximum(1 - sine**2, 1e-30))
            exists = (path * sine / cosine).sum(axis=1) <= offset_m
            head = offset_m / speed + (path * cosine / speeds).sum(axis=1)
            best = np.where(exists, np.minimum(best, head), best)
    return best


def svelvik(speeds, seed, noise_s=3e-5, step_m=1.0):
    """Wells 19.8 m apart, 30–77 m deep. 15% of the picks are ten times noisier."""
    rng = np.random.default_rng(seed)
    depths = np.arange(30, 77.1, step_m)
    source_z, receiver_z = (each.ravel() for each in np.meshgrid(depths, depths))
    worse = np.where(rng.random(len(source_z)) < 0.15, 10, 1)
    times = first_arrivals_s(speeds, 19.8, source_z, receiver_z)
    zero = np.zeros_like(times)
    return TravelTimePicks(
        np.column_stack([zero, zero, source_z]),
        np.column_stack([zero + 19.8, zero, receiver_z]),
        times + rng.normal(size=len(times)) * noise_s * worse,
        20 / worse,
    )


def equal_depths(rays, drop, seed):
    """Level rays only, a metre apart. So many of them, from 41 m down, are in a slowed layer."""
    depths, zero = np.arange(34, 52.0), np.zeros(18)
    speeds, tops = 2200 * np.array([1, 1 - drop, 1]), np.array([0, 40.5, 40.5 + rays])
    times = first_arrivals_s(speeds, 10, depths, depths, tops)
    times += np.random.default_rng(seed).normal(0, 2e-6, len(times))
    ends = np.column_stack([zero, zero, depths]), np.column_stack([zero + 10, zero, depths])
    return TravelTimePicks(*ends, times, zero + np.inf)


def layer_errors(z_m, change_percent):
    """The mean change in the slowed layer, and the RMS change in every other cell."""
    inside = (z_m > 38) & (z_m < 44)
    return np.nanmean(change_percent[inside]), np.sqrt(np.nanmean(change_percent[~inside] ** 2))


def radar(path):
    x, z, other_x, other_z, time_ns, _ = np.loadtxt(path, skiprows=8).T
    ends = np.column_stack([x, 0 * x, z]), np.column_stack([other_x, 0 * x, other_z])
    return TravelTimePicks(*ends, time_ns * 1e-9, np.full(len(x), np.inf))
