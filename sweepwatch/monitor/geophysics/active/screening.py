"""Checks on raw records, before any filter can hide what is wrong with them."""

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.quality import Quality

_RAILED_SHARE = 0.002


def screen(records: Floats) -> Integers:
    """A Quality for each channel: missing samples, a flat line, or time spent at full scale."""
    top, bottom = records.max(axis=1), records.min(axis=1)
    flags = np.full(len(records), Quality.OK, np.uint8)
    glance = np.ascontiguousarray(records[:, :: max(records.shape[1] // 2000, 1)])
    railed = (glance == top[:, None]) | (glance == bottom[:, None])
    for row in np.flatnonzero(railed.any(axis=1)):
        if np.count_nonzero(railed[row]) <= max(_RAILED_SHARE * glance.shape[1], 4):
            continue
        if _has_flat_tops(records[row], top[row], bottom[row]):
            flags[row] = Quality.CLIPPED
    flags[top == bottom] = Quality.DEAD
    flags[~np.isfinite(top) | ~np.isfinite(bottom)] = Quality.GAP
    return flags


def _has_flat_tops(record: Floats, top: float, bottom: float) -> bool:
    """Coarse counts and exact sines revisit their extremes too, but no more than nearby levels."""
    margin = 0.02 * (top - bottom)
    extreme = (record == top) | (record == bottom)
    nearly = np.count_nonzero((record > top - margin) | (record < bottom + margin)) - extreme.sum()
    resting = np.median(record) in (top, bottom)
    return bool(0 < nearly < extreme.sum()) and not resting
