"""Hodogram analysis: which way a P wave travelled, and which way a sensor faces."""

from collections.abc import Iterable

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.polarisation import main_axis
from sweepwatch.monitor.geophysics.spectra import TINY, segments

# Design choices, with no field measurement behind them.
_LEAST_RECTILINEARITY = 0.7  # the motion across the main axis is under 0.55 of that along it
_FEWEST_LEVELS = 3  # so that two outvote one
_LEAST_RESULTANT = 0.7  # the length of the levels' mean direction: a circular deviation of 48°

# Orientation by shots.
_DIRECT_WAVE_S = 0.02
_LEAST_OFFSET_M = 10.0
_LEAST_HORIZONTAL = 0.1  # of the motion: the sine of about 6°


def hodograms(motion: Floats, first: Floats, count: int) -> tuple[Floats, Floats]:
    """Each level's main axis of motion (down, north, east), pointing down, and its rectilinearity.

    `motion` is level × component × time, and `first` each level's first sample, or NaN.
    Rectilinearity is 1 − λ₂/λ₁, of the two largest eigenvalues.
    """
    starts = np.nan_to_num(first).round().astype(int)
    cut = np.stack([segments(motion[:, axis], starts, count) for axis in range(3)], axis=1)
    axes, shares = main_axis(cut)
    rectilinearity = np.isfinite(first) * (shares[:, 2] - shares[:, 1]) / (shares[:, 2] + TINY)
    return axes * np.where(axes[:, :1] < 0, -1, 1), rectilinearity


def orient_sensors(array: ReceiverArray, shots: Iterable[tuple[Gather, Floats]]) -> Floats | None:
    """The azimuth of each level's north component, from the direct P wave of shots.

    A P wave moves the ground along its ray. So a sensor's azimuth is the ray's azimuth less that of
    the motion in the sensor's own axes, θ = atan2(Δx, Δy) − atan2(u_east, u_north). The result is
    the circular mean over the shots. The well is taken to be near vertical.

    Parameters
    ----------
    array
        It must have three components.
    shots
        For each, a gather of the array's channels, and each level's position less the source's as
        level × (east, north, down) in metres. Sources nearly above a level are not used for it.

    Returns
    -------
    Radians clockwise from north, and NaN for a level that no shot oriented. None if that is all.
    """
    total = np.zeros(len(array.rows), complex)
    for gather, offsets_m in shots:
        east, north, down = offsets_m.T
        motion, grid = gather.traces[array.rows], gather.grid
        lags_s = pick_arrivals(motion[:, 0], grid).direct_s
        first = (lags_s - _DIRECT_WAVE_S / 2) * grid.rate_hz + grid.lead
        axes, rectilinearity = hodograms(motion, first, round(_DIRECT_WAVE_S * grid.rate_hz))
        azimuths = (np.arctan2(east, north) - np.arctan2(axes[:, 2], axes[:, 1])) % (2 * np.pi)
        usable = (rectilinearity > _LEAST_RECTILINEARITY) & np.isfinite(azimuths)
        usable &= np.hypot(axes[:, 1], axes[:, 2]) > _LEAST_HORIZONTAL
        usable &= (np.hypot(east, north) > _LEAST_OFFSET_M) & (down > 0)
        usable &= ~gather.flags[array.rows].any(axis=1)
        total[usable] += np.exp(1j * azimuths[usable])
    return np.where(total != 0, np.angle(total), np.nan) if total.any() else None


def source_direction(
    motion: Floats, onsets: Floats, count: int, azimuths_rad: Floats | None
) -> tuple[float | None, float | None]:
    """The direction to an event, from the main axis of its P wave's motion on each level.

    An axis has two ends. The moveout chooses: where P reaches the deeper level first, the source is
    below. The azimuth is the levels' circular mean, and the incidence their median.

    Parameters
    ----------
    motion
        Level × (axial, north, east) × time, with one gain for all components.
    onsets
        Each level's P onset in samples, or NaN.
    count
        The samples to use after it: about 1.5 periods, and none of S.
    azimuths_rad
        Of each level's north component. Without them there is no azimuth.

    Returns
    -------
    The back azimuth, clockwise from north, and the angle from straight down, in degrees or None.

    References
    ----------
    Flinn (1965), Signal analysis using rectilinearity and direction of particle motion, Proceedings
    of the IEEE 53, 1874–1876. St-Onge (2013), §1.1, for its use in a well.
    """
    axes, rectilinearity = hodograms(motion, onsets, count)
    linear = np.flatnonzero(rectilinearity > _LEAST_RECTILINEARITY)
    if len(linear) < _FEWEST_LEVELS:
        return None, None
    below = np.gradient(onsets[linear], linear) < 0
    below = np.convolve(np.pad(below, 1, "edge"), np.ones(3), "valid") >= 2  # a vote of neighbours
    towards = axes[linear] * np.where(below, 1, -1)[:, None]
    incidence = float(np.degrees(np.median(np.arccos(np.clip(towards[:, 0], -1, 1)))))
    if azimuths_rad is None or (known := np.isfinite(azimuths_rad[linear])).sum() < _FEWEST_LEVELS:
        return None, incidence
    horizontal = ((towards[:, 1] + 1j * towards[:, 2]) * np.exp(1j * azimuths_rad[linear]))[known]
    if abs(horizontal.sum()) < _LEAST_RESULTANT * np.abs(horizontal).sum():
        return None, incidence
    return float(np.degrees(np.angle(horizontal.sum())) % 360), incidence
