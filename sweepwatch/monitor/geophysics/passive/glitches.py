"""Takes a recorder's spikes, steps and dropouts out of the samples, before anything filters them.

A filter would spread each over seconds, and the event beside it would take its time or its size.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow

# A jump is the difference of two samples. Derived: this many times the median one is 6σ.
_LEAST_JUMP = 9.0
_NOISE_SAMPLES = 1000
# Behind an anti-alias filter, a wave has jumps as large in the samples that follow. A glitch is
# over within the first figure, and has none a third as large within the second.
_WIDEST, _BESIDE, _ABRUPT = 4, 12, 3.0
_OTHER_WAY = 0.2  # of a spike. The side lobes of a Ricker wavelet are 0.45 of its peak.
# A step holds its level to within a half for this long, which no wave in the lowest band does.
_HELD_S, _HELD_SHARE = 0.5, 0.5
# A fibre whose phase slips has too many spikes to mend, and what was left of them would pass for
# waves. They are left for `discrimination`. A design choice: a real record had dozens a second.
_CRACKLE_PER_S = 3
_SHORTEST_DROPOUT = 8  # samples that are exactly 0
_LEAST_NOISE = 1e-7  # the precision of float32. A record without noise has zeros of its own.
_FEWEST_LISTED = 3  # channels with a glitch at once, as for a trigger
# A sharp wave looks like a spike on one channel, but it moves out along a smooth curve. Random
# times have second differences of twice their median spread, and this is a third of that.
_FEWEST_MOVING, _SMOOTH_MOVEOUT = 5, 0.7
_CROSSING_S = 0.2  # of S along 400 m

# Each lone cluster of jumps: its row, the samples on each side of it, and its size in σ.
_Jumps = tuple[Integers, Integers, Integers, Floats]


class GlitchRepair:
    """Repairs one window after another, so that their cores join without a step."""

    def __init__(self, channels: int) -> None:
        self._offsets = np.zeros(channels, np.float32)

    def repair(self, window: AnalysisWindow) -> tuple[AnalysisWindow, list[DetectedEvent]]:
        """The repaired window, and the glitches in its core that several channels share."""
        data, core = window.data - self._offsets[:, None], window.core
        for row in np.flatnonzero((window.data == 0).sum(axis=1) >= _SHORTEST_DROPOUT):
            _bridge_dropouts(data[row], window.data[row] == 0)
        found, held = [], max(round(_HELD_S * window.rate_hz), _BESIDE)
        jumps = _abrupt_jumps(data)
        jumps = _chosen(jumps, ~_crackles(jumps[0], data.shape, window.rate_hz)[jumps[0]])
        jumps = _chosen(jumps, ~_of_waves(jumps, _CROSSING_S * window.rate_hz))
        for row, first, last, size in zip(*jumps, strict=True):
            trace, step = data[row], data[row, last] - data[row, first]
            if last > first + 1 and _goes_one_way(trace, first, last):
                trace[first : last + 1] = np.linspace(trace[first], trace[last], last - first + 1)
            elif last == first + 1 and _holds(trace, last, step, held):
                # The core's start stays where the window before left it.
                if last > core.start:
                    trace[last:] -= step
                    self._offsets[row] += step * (last <= core.stop)
                else:
                    trace[:last] += step
            else:
                continue
            found += [(first + 1, size)] if core.start <= first + 1 < core.stop else []
        return replace(window, data=data), _shared(found, window)


def moves_out(samples: Integers) -> bool:
    """Whether the times of a pulse, in the order of its channels, are those of a passing wave."""
    samples = samples[np.diff(samples, prepend=np.inf) != 0]  # a level's components count once
    if len(samples) < _FEWEST_MOVING:
        return False
    spread = np.median(np.abs(samples - np.median(samples)))
    return bool(spread > 1 and np.median(np.abs(np.diff(samples, 2))) < _SMOOTH_MOVEOUT * spread)


def _chosen(jumps: _Jumps, kept: Mask) -> _Jumps:
    rows, first, last, sizes = jumps
    return rows[kept], first[kept], last[kept], sizes[kept]


def _of_waves(jumps: _Jumps, reach: float) -> Mask:
    """Those about which the largest jump of each channel moves out."""
    rows, first, _, sizes = jumps
    order, waves = np.lexsort((-sizes, rows)), np.zeros(len(rows), bool)
    for at in np.unique(first):
        near = order[np.abs(first[order] - at) < reach]
        largest = near[np.unique(rows[near], return_index=True)[1]]
        waves[first == at] = moves_out(first[largest])
    return waves


def crackle_size(data: Floats, rate_hz: float) -> float:
    """How large the spikes are, in the samples' unit, if most channels have many. Else 0."""
    rows, first, last, _ = _abrupt_jumps(data)
    if np.mean(_crackles(rows, data.shape, rate_hz)) <= 0.5:
        return 0.0
    return float(np.abs(data[rows, (first + last) // 2] - data[rows, first]).max())


def _crackles(rows: Integers, shape: tuple[int, ...], rate_hz: float) -> Mask:
    return np.bincount(rows, minlength=shape[0]) > _CRACKLE_PER_S * max(shape[1] / rate_hz, 1)


def _bridge_dropouts(trace: Floats, zero: Mask) -> None:
    """Fill runs of zeros with the noise before them, mirrored, or their end would be an onset."""
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges[np.diff(edges)[:, 0] >= _SHORTEST_DROPOUT]:
        jumps = np.diff(trace[:first])
        usual = np.median(np.abs(jumps)) if len(jumps) else 0
        if stop < len(trace) and usual > _LEAST_NOISE * abs(trace[stop] - trace[first]):
            jumps[np.abs(jumps) > _LEAST_JUMP * usual] = 0
            fill = -np.pad(jumps, (0, stop - first + 1), "symmetric")[len(jumps) :]
            fill += (trace[stop] - trace[first - 1] - fill.sum()) / len(fill)
            trace[first : stop + 1] = trace[first - 1] + np.cumsum(fill)


def _abrupt_jumps(data: Floats) -> _Jumps:
    jumps = np.abs(np.diff(data))
    if jumps.shape[1] <= 2 * _BESIDE:
        return np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty(0)
    usual = np.median(jumps[:, :: max(jumps.shape[1] // _NOISE_SAMPLES, 1)], axis=1)
    loud = np.flatnonzero((jumps.max(axis=1) > _LEAST_JUMP * usual) & (usual > 0))
    jumps, usual = jumps[loud], usual[loud]
    largest = jumps == ndimage.maximum_filter1d(jumps, 2 * _BESIDE + 1)
    rows, at = np.nonzero(largest & (jumps > _LEAST_JUMP * usual[:, None]))
    around = np.pad(jumps, ((0, 0), (_BESIDE, _BESIDE)))[
        rows[:, None], at[:, None] + np.arange(2 * _BESIDE + 1)
    ]
    large = _ABRUPT * around > around[:, _BESIDE, None]
    first, last = at + large.argmax(axis=1) - _BESIDE, at + _BESIDE + 1 - large[:, ::-1].argmax(1)
    lone = last - first <= _WIDEST + 1
    return loud[rows[lone]], first[lone], last[lone], (jumps[rows, at] / usual[rows])[lone]


def _goes_one_way(trace: Floats, first: int, last: int) -> bool:
    """And comes back. The ground swings both ways."""
    near = trace[max(first - _BESIDE, 0) : last + _BESIDE + 1]
    near = near - np.median(near)
    smaller, larger = sorted((near.max(), -near.min()))
    return bool(max(smaller, abs(trace[last] - trace[first]) / 2) < _OTHER_WAY * larger)


def _holds(trace: Floats, at: int, step: float, count: int) -> bool:
    before, after = trace[max(at - count, 0) : at], trace[at : at + count]
    kept = np.median(after) - np.median(before)
    return bool(abs(kept - step) < _HELD_SHARE * abs(step))


def _shared(found: list[tuple[int, float]], window: AnalysisWindow) -> list[DetectedEvent]:
    samples, sizes = np.reshape(found, (-1, 2)).T
    return [
        DetectedEvent(
            "noise",
            window.time_s(at),
            0.0,
            float(np.median(sizes[samples == at])),
            window.rate_hz / 2,
        ).set_aside("noise", "electrical")
        for at, count in zip(*np.unique(samples, return_counts=True), strict=True)
        if count >= min(_FEWEST_LISTED, len(window.data))
    ]
