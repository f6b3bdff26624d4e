"""Slowness and polarisation at one depth, from three-component records of many surface sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking
from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves
from sweepwatch.monitor.geophysics.polarisation import main_axis
from sweepwatch.monitor.geophysics.spectra import envelope, refine_peaks

MIN_LEVELS = 3  # two give a slope, and a third tests it

# Chosen, and tried on synthetic records only.
_MAX_LEVELS = 9  # the stiffness is that of the rock beside them
_WINDOW_PERIODS, _MIN_WINDOW_SAMPLES = 0.7, 2  # each side of a pulse, for its polarisation
_MIN_PEAK_SHARE, _MIN_PEAK_MEDIANS = 0.15, 4  # of the envelope's largest value, and of its median
_MIN_RECTILINEARITY = 0.95  # the share of the energy along one line; overlapping S waves have less
_SAME_WAVE_COSINE, _OTHER_WAVE_COSINE = 0.8, 0.5  # between two polarisations
_MAX_RESIDUAL_PERIODS = 0.25  # from a straight moveout down the string
_NEIGHBOURS = 12  # sources that give one's horizontal slowness
_MIN_SPREAD = 0.01  # of their squared offsets, over the squared depth
_ZERO_OFFSET = 0.02  # of the depth
_RIDGE, _RANK_TOLERANCE = 1e-4, 1e-3  # on the terms that are not circular
_SYMMETRY_ERROR = 0.05  # of the slowness: the error of a slope that rests on symmetry alone


@dataclass(frozen=True)
class PolarisedArrival:
    """One wave's time, moveout and polarisation at the middle of the string."""

    is_p: bool
    time_s: float
    slope_s_m: float  # with depth, along the string
    polarisation: Floats  # east, north, down


def nearest_levels(depths_m: Floats, depth_m: float | None) -> Integers:
    """The indices, in order, of up to nine levels nearest `depth_m` or the string's middle."""
    away_m = np.abs(depths_m - (np.median(depths_m) if depth_m is None else depth_m))
    return np.sort(away_m.argsort()[:_MAX_LEVELS])


def pick_string(
    traces: Floats, live: Mask, grid: LagGrid, axes: Floats, depths_m: Floats
) -> list[PolarisedArrival]:
    """Pick P, and the shear waves that arrive apart, in one shot on a three-component string.

    Each level is rotated to east, north and down. A pulse's polarisation is the main eigenvector of
    its covariance, and a straight line through its times gives dt/dz along the string.

    Parameters
    ----------
    traces, live, grid
        Channel × lag with each level's three channels together, which are live, and the time axis.
    axes
        Level × component × (east, north, down): the direction that each sensor points in.
    depths_m
        Of the levels. Three must have all their components live.
    """
    whole = np.asarray(live.reshape(-1, 3).all(axis=1))
    if whole.sum() < MIN_LEVELS:
        return []
    motion = np.linalg.solve(np.asarray(axes, float), traces.reshape(len(whole), 3, -1))
    return _arrivals(motion[whole], grid, (depths_m - depths_m.mean())[whole])


def slowness_and_polarisation(
    shots: Sequence[Sequence[PolarisedArrival]], sources_m: Floats, levels_m: Floats
) -> tuple[PlaneWaves, float | None]:
    """Turn the arrivals of a walkaway or 3D VSP into plane waves at the string.

    Vertical slowness is dt/dz down the string. In flat layers horizontal slowness is kept along a
    ray, so it is −∇t from source to source. That assumes the sources' statics to be equal.

    Parameters
    ----------
    shots
        Each source's arrivals, from `pick_string`.
    sources_m, levels_m
        East, north and down. It takes six sources that are not in a line to fix both directions.

    Returns
    -------
    waves, slowness_sigma_s_km
        The error is None if the sources fix the slowness. Otherwise circular symmetry stood in, and
        it is the error to give `anisotropy.invert`: 5% of the slowness.

    References
    ----------
    Shaiban, Bona, Pevzner and Urosevic, Time-lapse seismic anisotropy analysis for CO₂
    geosequestration using 3D 3C VSP data, "Method and Theory".
    """
    places = sources_m[:, :2] - levels_m[:, :2].mean(axis=0)
    deviation = np.polyfit(levels_m[:, 2], levels_m[:, :2], 1)[0]
    rows, measured = [], []
    for place, arrivals in zip(places, shots, strict=True):
        nearest = np.argsort(np.linalg.norm(places - place, axis=1))[:_NEIGHBOURS]
        for arrival in arrivals:
            same = [
                (*places[other], each.time_s)
                for other in nearest
                for each in shots[other]
                if each.is_p == arrival.is_p
                and (each.is_p or abs(each.polarisation @ arrival.polarisation) > _SAME_WAVE_COSINE)
            ]
            if slope := _time_gradient(
                np.array(same), place, arrival.time_s, levels_m[:, 2].mean()
            ):
                horizontal = -slope[0]
                down = arrival.slope_s_m - horizontal @ deviation
                rows.append([*(1000 * horizontal), 1000 * down, *arrival.polarisation])
                measured.append(slope[1])
    table = np.reshape(rows, (-1, 6)) * (1, -1, 1, 1, -1, 1)  # axis 2 points south
    if np.sum(measured) >= max(len(table) / 2, 1):
        return PlaneWaves(table[measured, :3], table[measured, 3:]), None
    mean_slowness = np.linalg.norm(table[:, :3], axis=1).mean() if len(table) else 0
    return PlaneWaves(table[:, :3], table[:, 3:]), _SYMMETRY_ERROR * float(mean_slowness)


def _arrivals(motion: Floats, grid: LagGrid, below_m: Floats) -> list[PolarisedArrival]:
    """Of level × (east, north, down) × time. `below_m` counts from the string's middle."""
    period_s = picking.dominant_period_s(motion.reshape(-1, grid.count), grid)
    levels = [_pulses(each, grid, period_s) for each in motion]
    found = []
    for is_p, _, middle in levels[len(levels) // 2]:
        same = [
            (depth, time_s, *(direction * np.sign(direction @ middle)))
            for depth, pulses in zip(below_m, levels, strict=True)
            for kind, time_s, direction in pulses
            if kind == is_p and abs(direction @ middle) > _SAME_WAVE_COSINE
        ]
        table = np.array(same)
        if len(set(table[:, 0])) < MIN_LEVELS:
            continue
        slopes, centre = np.polyfit(table[:, 0], table[:, 1:], 1)
        residuals_s = centre[0] + slopes[0] * table[:, 0] - table[:, 1]
        if np.abs(residuals_s).max() < _MAX_RESIDUAL_PERIODS * period_s:
            direction = centre[1:] / np.linalg.norm(centre[1:])
            found.append(PolarisedArrival(is_p, float(centre[0]), float(slopes[0]), direction))
    return found


def _pulses(motion: Floats, grid: LagGrid, period_s: float) -> list[tuple[bool, float, Floats]]:
    """The first strong pulse, which is P, then the two strongest polarised across it."""
    amplitude = np.linalg.norm(envelope(motion), axis=0)
    half_width = max(round(_WINDOW_PERIODS * period_s * grid.rate_hz), _MIN_WINDOW_SAMPLES)
    floor = max(_MIN_PEAK_SHARE * amplitude.max(), _MIN_PEAK_MEDIANS * np.median(amplitude))
    peaks = signal.find_peaks(amplitude, floor, distance=2 * half_width)[0]
    peaks = peaks[peaks > max(grid.lead, half_width)]
    pulses: list[tuple[bool, float, Floats]] = []
    for peak in (*peaks[:1], *sorted(peaks[1:], key=lambda each: -amplitude[each])):
        axis, shares = main_axis(motion[:, peak - half_width : peak + half_width + 1])
        if shares[-1] < _MIN_RECTILINEARITY:
            if pulses:
                continue
            break
        if all(abs(axis @ direction) < _OTHER_WAVE_COSINE for *_, direction in pulses):
            centre = refine_peaks(amplitude[None], np.array([peak]))[0]
            pulses.append((not pulses, float(centre - grid.lead) / grid.rate_hz, axis))
    return pulses[:3]


def _time_gradient(
    known: Floats, place: Floats, time_s: float, depth_m: float
) -> tuple[Floats, bool] | None:
    """The slope of time at one source, and whether its neighbours fix it in both directions.

    The squared time is near a quadratic in position. Terms that the layout leaves open are
    dropped in favour of the circular ones.
    """
    x, y = known[:, :2].T / depth_m
    if np.ptp(x**2 + y**2) < _MIN_SPREAD:
        return (np.zeros(2), False) if np.linalg.norm(place) < _ZERO_OFFSET * depth_m else None
    design = np.column_stack([1 + 0 * x, x**2 + y**2, x**2 - y**2, x * y, x, y])
    ridge = _RIDGE * np.diag([0, 0, 1, 1, 1, 1])
    squares = np.append(known[:, 2] ** 2, np.zeros(6))
    terms = np.linalg.lstsq(np.vstack([design, ridge]), squares)[0]
    x, y = place / depth_m
    slopes = np.array([[0, 2 * x, 2 * x, y, 1, 0], [0, 2 * y, -2 * y, x, 0, 1]])
    measured = np.linalg.matrix_rank(design, _RANK_TOLERANCE) == 6
    return slopes @ terms / (2 * time_s * depth_m), bool(measured)
