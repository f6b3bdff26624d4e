"""Which way a P wave travelled, from the motion it gave three-component sensors."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.polarisation import main_axis
from sweepwatch.monitor.geophysics.spectra import TINY, segments

_LEAST_LINEARITY = 0.7


def hodograms(motion: Floats, first: Floats, count: int) -> tuple[Floats, Floats]:
    """Each level's main axis of motion (down, north, east), pointing down, and how linear it is.

    `motion` is level × component × time, and `first` each level's first sample, or NaN.
    """
    starts = np.nan_to_num(first).round().astype(int)
    cut = np.stack([segments(motion[:, axis], starts, count) for axis in range(3)], axis=1)
    axes, shares = main_axis(cut)
    linearity = np.isfinite(first) * (shares[:, 2] - shares[:, 1]) / (shares[:, 2] + TINY)
    return axes * np.where(axes[:, :1] < 0, -1, 1), linearity


def orient(motion: Floats, onsets: Floats, count: int, travel_rad: Floats) -> Floats:
    """The azimuth of each level's north component, from a P wave that came down along `travel_rad`.

    NaN where the wave was too steep, or the motion not linear enough, to tell.
    """
    axes, linearity = hodograms(motion, onsets, count)
    turns = (travel_rad - np.arctan2(axes[:, 2], axes[:, 1])) % (2 * np.pi)
    sure = (linearity > _LEAST_LINEARITY) & (np.hypot(axes[:, 1], axes[:, 2]) > 0.1)
    return np.where(sure, turns, np.nan)


def source_direction(
    motion: Floats, onsets: Floats, count: int, turns_rad: Floats | None
) -> tuple[float | None, float | None]:
    """Azimuth to the source, clockwise from north, and its angle from straight down, in degrees."""
    axes, linearity = hodograms(motion, onsets, count)
    sure = np.flatnonzero(linearity > _LEAST_LINEARITY)
    if len(sure) < 3:
        return None, None
    # An axis has two ends. Where the wave reached the deeper level first, the source is below.
    below = np.gradient(onsets[sure], sure) < 0
    below = np.convolve(np.pad(below, 1, "edge"), np.ones(3), "valid") >= 2
    towards = axes[sure] * np.where(below, 1, -1)[:, None]
    incidence = float(np.degrees(np.median(np.arccos(np.clip(towards[:, 0], -1, 1)))))
    if turns_rad is None or (known := np.isfinite(turns_rad[sure])).sum() < 3:
        return None, incidence
    flat = ((towards[:, 1] + 1j * towards[:, 2]) * np.exp(1j * turns_rad[sure]))[known]
    if abs(flat.sum()) < 0.7 * np.abs(flat).sum():
        return None, incidence
    return float(np.degrees(np.angle(flat.sum())) % 360), incidence
