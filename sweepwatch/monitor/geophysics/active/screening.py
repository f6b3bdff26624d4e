"""Checks on raw records, before any filter can hide what is wrong with them."""

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.quality import Quality

_GLANCE_SAMPLES = 2000
# So many of them on the two extremes call for a closer look; noise puts one on each.
_RAILED_SHARE, _LEAST_RAILED = 0.002, 4
_NEAR_THE_RAIL = 0.02  # of the range (tuned)
# Zeros in place of missing samples.
_FALSE_GAPS = 1e-3  # a channel's chance of one, by an estimate that errs high
_BESIDE = 8  # samples
_RESOLUTION = 2.0**-24  # of the peak: float32's, below which a computed signal just underflows
_SILENT = 0.5  # a record that is mostly zero, and so at both ends, has no noise to lose
_LOUD_END, _CUT_SHORT = 5, 0.02  # steps, over the median sample and over the peak (chosen)


def screen(records: Floats, sweep: slice | None = None) -> Integers:
    """A Quality for each channel: missing samples, a flat line, or time spent at full scale.

    Samples are missing where they are NaN, or where zeros were put in their place. `sweep` is the
    samples during which the source swept, if it did.
    """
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
    zero = records == 0
    for row in np.flatnonzero(zero.any(axis=1) & (flags == Quality.OK)):
        if _has_long_run(zero[row], short=sweep is None) and _is_zero_filled(records[row], sweep):
            flags[row] = Quality.GAP
    return flags


def _has_long_run(zero: Mask, short: bool) -> bool:
    """Longer than a record with so many zeros would have by chance or, if `short`, two long."""
    at = np.flatnonzero(zero)
    beyond = (
        1 if short else max(int(np.log(_FALSE_GAPS / len(zero)) / np.log(len(at) / len(zero))), 1)
    )
    return bool((at[beyond:] - at[:-beyond] == beyond).any())


def _is_zero_filled(record: Floats, sweep: slice | None) -> bool:
    """Whether a run of zeros is too long to be chance, given how the samples beside it vary.

    A sample that moves by s from one to the next, in counts of q, is zero again with a chance of
    about q / 2s. Zeros at either end are padding, unless they cut the signal short.
    """
    zero, size = record == 0, np.abs(record)
    if zero[0] and zero[-1] and zero.mean() > _SILENT:
        return False
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    starts, stops = edges[edges[:, 1] - edges[:, 0] > 1].T
    quantum = max(float(size[~zero].min()), _RESOLUTION * float(size.max()))
    before, after = (
        np.abs(np.diff(record.take(at[:, None] + np.arange(_BESIDE), mode="clip"))).mean(axis=1)
        for at in (starts - _BESIDE, stops)
    )
    leading, trailing = starts == 0, stops == len(record)
    step = np.minimum(np.where(leading, np.inf, before), np.where(trailing, np.inf, after))
    odds = (stops - starts) * np.log(np.maximum(2 * step / quantum, 1))
    if sweep:
        harmless = (trailing & (starts >= sweep.stop)) | (leading & (stops <= sweep.start))
        # A late arrival with no noise is silent too, but it does not start at full strength.
        harmless |= leading & zero[-1]
    else:
        usual = _LOUD_END * np.median(size[~zero])
        harmless = leading | (trailing & (before < max(usual, _CUT_SHORT * size.max())))
    return bool(((odds > np.log(len(record) / _FALSE_GAPS)) & ~harmless).any())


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
