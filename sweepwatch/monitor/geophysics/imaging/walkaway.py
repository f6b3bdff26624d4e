"""Slowness and polarisation at one depth, from three-component records of many surface sources.

Vertical slowness is the slope of time down the string. In flat layers horizontal slowness is kept
along a ray, so it is the slope of time from source to source.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking
from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves
from sweepwatch.monitor.geophysics.polarisation import main_axis
from sweepwatch.monitor.geophysics.spectra import envelope, refine_peaks

FEWEST_LEVELS = 3
_NEIGHBOURS = 12
_SAME_WAVE = 0.8  # the cosine between two polarisations
_LINEAR = 0.95  # the share of the motion along one line; overlapping shear waves have less
_UNMEASURED = 0.05  # of the slowness: the error of a slope that rests on symmetry alone


@dataclass(frozen=True)
class PolarisedArrival:
    """At the middle of the levels."""

    is_p: bool
    time_s: float
    slope_s_m: float  # with depth, along the string
    polarisation: Floats  # east, north, down


def pick_polarised_arrivals(
    motion: Floats, grid: LagGrid, below_m: Floats
) -> list[PolarisedArrival]:
    """P, and the shear waves that arrive apart, in level × (east, north, down) × time.

    `below_m` is each level's depth below the middle of the string.
    """
    period_s = picking.dominant_period_s(motion.reshape(-1, grid.count), grid)
    levels = [_events(each, grid, period_s) for each in motion]
    found = []
    for is_p, _, middle in levels[len(levels) // 2]:
        same = [
            (depth, time_s, *(way * np.sign(way @ middle)))
            for depth, events in zip(below_m, levels, strict=True)
            for kind, time_s, way in events
            if kind == is_p and abs(way @ middle) > _SAME_WAVE
        ]
        table = np.array(same)
        if len(set(table[:, 0])) < FEWEST_LEVELS:
            continue
        slopes, centre = np.polyfit(table[:, 0], table[:, 1:], 1)
        if np.abs(centre[0] + slopes[0] * table[:, 0] - table[:, 1]).max() < period_s / 4:
            way = centre[1:] / np.linalg.norm(centre[1:])
            found.append(PolarisedArrival(is_p, float(centre[0]), float(slopes[0]), way))
    return found


def waves_of(
    shots: Sequence[Sequence[PolarisedArrival]], sources_m: Floats, levels_m: Floats
) -> tuple[PlaneWaves, float | None]:
    """The waves and, where the sources are too few or in one line, the slowness error to assume."""
    places = sources_m[:, :2] - levels_m[:, :2].mean(axis=0)
    lean = np.polyfit(levels_m[:, 2], levels_m[:, :2], 1)[0]
    rows, measured = [], []
    for place, arrivals in zip(places, shots, strict=True):
        nearest = np.argsort(np.linalg.norm(places - place, axis=1))[:_NEIGHBOURS]
        for arrival in arrivals:
            same = [
                (*places[other], each.time_s)
                for other in nearest
                for each in shots[other]
                if each.is_p == arrival.is_p
                and (each.is_p or abs(each.polarisation @ arrival.polarisation) > _SAME_WAVE)
            ]
            if slope := _slope(np.array(same), place, arrival.time_s, levels_m[:, 2].mean()):
                across = -slope[0]
                down = arrival.slope_s_m - across @ lean
                rows.append([*(1000 * across), 1000 * down, *arrival.polarisation])
                measured.append(slope[1])
    table = np.reshape(rows, (-1, 6)) * (1, -1, 1, 1, -1, 1)  # axis 2 points south
    if np.sum(measured) >= max(len(table) / 2, 1):
        return PlaneWaves(table[measured, :3], table[measured, 3:]), None
    usual = np.linalg.norm(table[:, :3], axis=1).mean() if len(table) else 0
    return PlaneWaves(table[:, :3], table[:, 3:]), _UNMEASURED * float(usual)


def _events(motion: Floats, grid: LagGrid, period_s: float) -> list[tuple[bool, float, Floats]]:
    """The first strong pulse, then the two strongest that move across it."""
    strength = np.linalg.norm(envelope(motion), axis=0)
    reach = max(round(0.7 * period_s * grid.rate_hz), 2)
    floor = max(0.15 * strength.max(), 4 * np.median(strength))
    peaks = signal.find_peaks(strength, floor, distance=2 * reach)[0]
    peaks = peaks[peaks > max(grid.lead, reach)]
    events: list[tuple[bool, float, Floats]] = []
    for peak in (*peaks[:1], *sorted(peaks[1:], key=lambda each: -strength[each])):
        axis, shares = main_axis(motion[:, peak - reach : peak + reach + 1])
        if shares[-1] < _LINEAR:
            if events:
                continue
            break
        if all(abs(axis @ way) < 0.5 for *_, way in events):
            centre = refine_peaks(strength[None], np.array([peak]))[0]
            events.append((not events, float(centre - grid.lead) / grid.rate_hz, axis))
    return events[:3]


def _slope(
    known: Floats, place: Floats, time_s: float, depth_m: float
) -> tuple[Floats, bool] | None:
    """The slope of time at one source, and whether its neighbours fix it in both directions.

    The squared time is near a quadratic in position. Terms that the layout leaves open are
    dropped in favour of the circular ones.
    """
    x, y = known[:, :2].T / depth_m
    if np.ptp(x**2 + y**2) < 0.01:
        return (np.zeros(2), False) if np.linalg.norm(place) < 0.02 * depth_m else None
    design = np.column_stack([1 + 0 * x, x**2 + y**2, x**2 - y**2, x * y, x, y])
    ridge = np.diag([0, 0, 1e-4, 1e-4, 1e-4, 1e-4])
    squares = np.append(known[:, 2] ** 2, np.zeros(6))
    terms = np.linalg.lstsq(np.vstack([design, ridge]), squares)[0]
    x, y = place / depth_m
    slopes = np.array([[0, 2 * x, 2 * x, y, 1, 0], [0, 2 * y, -2 * y, x, 0, 1]])
    measured = np.linalg.matrix_rank(design, 1e-3) == 6
    return slopes @ terms / (2 * time_s * depth_m), bool(measured)
