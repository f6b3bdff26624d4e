"""Checks on raw records, before any filter can hide what is wrong with them."""

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.quality import Quality

_GLANCE_SAMPLES = 2000
# So many of them on the two extremes call for a closer look; noise puts one on each.
_RAILED_SHARE, _LEAST_RAILED = 0.002, 4
_NEAR_THE_RAIL = 0.02  # of the range (tuned)


def screen(records: Floats) -> Integers:
    """A Quality for each channel: missing samples, a flat line, or time spent at full scale."""
    # A sum and a glance at some samples clear nearly every channel, in one pass over the data.
    with np.errstate(all="ignore"):
        finite = np.isfinite(np.einsum("ij->i", records))
    glance = np.ascontiguousarray(records[:, :: max(records.shape[1] // _GLANCE_SAMPLES, 1)])
    railed = _railed(glance, glance.max(axis=1, keepdims=True), glance.min(axis=1, keepdims=True))
    flags = np.full(len(records), Quality.OK, np.uint8)
    for row in np.flatnonzero(railed | ~finite):
        top, bottom = records[row].max(), records[row].min()
        if not np.isfinite([top, bottom]).all():
            flags[row] = Quality.GAP
        elif top == bottom:
            flags[row] = Quality.DEAD
        elif _railed(glance[row], top, bottom) and _has_flat_tops(records[row], top, bottom):
            flags[row] = Quality.CLIPPED
    return flags


def _railed(glance: Floats, top: Floats, bottom: Floats) -> Mask:
    count = np.count_nonzero((glance == top) | (glance == bottom), axis=-1)
    return np.asarray(count > max(_RAILED_SHARE * glance.shape[-1], _LEAST_RAILED))


def _has_flat_tops(record: Floats, top: float, bottom: float) -> bool:
    """Coarse counts and exact sines revisit their extremes too, but no more than nearby levels."""
    margin = _NEAR_THE_RAIL * (top - bottom)
    extreme = (record == top) | (record == bottom)
    nearly = np.count_nonzero((record > top - margin) | (record < bottom + margin)) - extreme.sum()
    resting = np.median(record) in (top, bottom)
    return bool(0 < nearly < extreme.sum()) and not resting
