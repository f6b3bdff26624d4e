"""From channels in a well to the levels of a VSP."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.gather import LagGrid

# Chosen, and tried on synthetic records only.
MIN_LEVELS = 8
MIN_RAY_SLOPE = 0.75  # depth over offset; along flatter rays the direct P wave is faint
_MIN_BIN_M = 1.0
_BIN_SHIFT = 0.25  # of a bin, so that evenly spaced channels do not lie on the bins' edges

_MAX_LEVELS = 400  # chosen to bound time and memory


@dataclass(frozen=True)
class VspRecord:
    """One trace for each level, from the top down. Depths are below the source."""

    traces: Floats
    grid: LagGrid
    depths_m: Floats
    offsets_m: Floats
    live: Mask
    is_fibre: bool
    is_swept: bool


def is_steep(from_source_m: Floats) -> Mask:
    """Which receivers, given as east, north and down from the source, a steep ray reaches."""
    east, north, down = from_source_m.T
    return np.asarray((down > 0) & (down >= MIN_RAY_SLOPE * np.hypot(east, north)))


def level_count(depths_m: Floats) -> int:
    return len(np.unique(depths_m // _MIN_BIN_M))


def check_levels(usable: Mask, condition: str) -> None:
    if usable.sum() < MIN_LEVELS:
        raise InputError(f"only {usable.sum()} levels {condition}; a VSP needs {MIN_LEVELS}")


class LevelBins:
    """Stacks channels at nearly one depth, a block of channels at a time.

    A fibre has thousands of channels, and may go down a well and up again. Bins are 1 m thick, or
    thicker to keep to 400 levels.

    Parameters
    ----------
    from_source_m
        Channel × (east, north, down) from the source, from the top down.
    surveys
        1 for a baseline alone, and 2 with a monitor.
    grid
        The traces' time axis.
    """

    def __init__(self, from_source_m: Floats, surveys: int, grid: LagGrid) -> None:
        east, north, down = from_source_m.T
        bin_m = max(np.ptp(down) / _MAX_LEVELS, _MIN_BIN_M)
        bins = np.floor((down - down[0]) / bin_m + _BIN_SHIFT)
        _, self._level, self._sizes = np.unique(bins, return_inverse=True, return_counts=True)
        self._depths_m, self._offsets_m = (
            np.bincount(self._level, each) / self._sizes for each in (down, np.hypot(east, north))
        )
        self._grid, self._fold = grid, np.zeros((surveys, len(self._sizes)))
        self._sums = np.zeros((*self._fold.shape, grid.count), np.float32)

    def add(self, rows: Integers, traces: Floats, live: Mask) -> None:
        """Add the channels `rows`: survey × channel × lag, and which of them are live."""
        level = self._level[rows]
        # A channel lost to one survey is left out of both, or the level's depth would move.
        kept = live.all(axis=0) | (self._sizes[level] == 1) & live
        np.add.at(self._sums.swapaxes(0, 1), level, (traces * kept[..., None]).swapaxes(0, 1))
        np.add.at(self._fold.T, level, kept.T)

    def records(self, is_fibre: bool, is_swept: bool) -> list[VspRecord]:
        """One for each survey. The sums are not scaled: each level is later, by its direct wave."""
        axes = self._grid, self._depths_m, self._offsets_m
        return [
            VspRecord(traces, *axes, fold > 0, is_fibre, is_swept)
            for traces, fold in zip(self._sums, self._fold, strict=True)
        ]
