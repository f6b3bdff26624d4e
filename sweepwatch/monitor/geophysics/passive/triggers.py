"""Sudden arrivals, by coincidence between neighbouring levels in several frequency bands."""

from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.history import (
    HIGHEST_EDGE,
    SampleHistory,
    block_means,
    causal_band,
    common_mode,
    sign_correlation,
)
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray

# Design choices. The bands overlap, and begin above the ocean's microseism.
BANDS_HZ = ((1.2, 5.0), (4.0, 15.0), (12.0, 45.0), (35.0, 120.0), (90.0, 300.0), (250.0, 750.0))
_NARROWEST_BAND = 1.3  # its high edge over its low one
_SAMPLES_PER_CYCLE = 4  # at a band's high edge, after decimation
_SHORTEST_STA_S = 0.004

# Design choices, in cells of half an STA. The LTA is the median of the blocks before.
_BLOCK_CELLS, _LTA_BLOCKS = 8, 7
_RECENT_CELLS, _RISE_CELLS, _FEWEST_RECENT_CELLS = 16, 3, 3
_PEAK_CELLS = 8
_LEAST_RISE = 4  # twice the amplitude of the cells just before
_LEAST_LOOK_BACK_S = 0.5
_DYNAMIC_RANGE = 1e-14  # in power: that of float32

# Derived: a block's mean power has 12 degrees of freedom, so its lower quartile is 0.7 of it.
_QUIET_QUANTILE, _QUIET_SHARE = 0.25, 0.7
_STA_FREEDOM, _LTA_FREEDOM = 3, 60  # 2 × bandwidth × duration

# Design choices: in Gaussian noise, about one false trigger in a few days. Real noise has longer
# tails, so however many levels agree, each must be three times the noise in amplitude.
_FALSE_PER_TRIAL = 1e-8
_LEAST_RATIO = 9.0
_OVERSHADOWING = 10

# A neighbourhood is a fifth of the array, but no fewer levels than a usual string has.
_NEIGHBOURHOOD_SHARE, _LEAST_NEIGHBOURHOOD = 0.2, 16
_NEEDED_SHARE, _FEWEST_NEEDED = 0.25, 3
_SLOWEST_P_M_S = 1500  # in water, and so in any saturated ground
_CROSSING_S = (0.1, 3.0)  # from a short string to stations 20 km apart
_CROSSING_SAMPLES = 400  # without a spacing: a recorder's rate is chosen to suit its array
_CROSSING_PARTS = 4

_EDGE = np.dtype(
    [("time_s", "f8"), ("level", "i8"), ("band", "i8"), ("ratio", "f8"), ("size", "f8")]
)


@dataclass(frozen=True)
class Trigger:
    times_s: Floats  # when each level came on, or NaN
    ratios: Floats  # STA/LTA in each of `BANDS_HZ`, and 0 where too few levels came on
    size: float  # the STA over the quiet level, in the best band

    @property
    def start_s(self) -> float:
        return float(np.nanmin(self.times_s))

    @property
    def crossed_s(self) -> float:
        return float(np.nanmax(self.times_s))

    @property
    def lead_s(self) -> float:
        """By how much it may be late: two periods of its best band."""
        return 2 * _sta_s(int(self.ratios.argmax()))

    @property
    def levels(self) -> Integers:
        return np.flatnonzero(np.isfinite(self.times_s))


class CoincidenceTrigger:
    """Finds where neighbouring levels rise suddenly above their background together.

    This is an STA/LTA network trigger. In each band a channel comes on where

        STA / LTA > T   and   STA > 4 × the mean power just before,

    with the STA over one period, and the LTA a median over the 28 periods before. The filters are
    causal, so no onset is early, and a median forgets a glitch or an event at once. A trigger needs
    a quarter of the levels in some fifth of the array, and at least 3, within the time that a P
    wave takes to cross them. T follows from a false-alarm probability.

    References
    ----------
    Allen (1982), Automatic phase pickers: their present use and future prospects, Bulletin of the
    Seismological Society of America 72, S225–S242.
    """

    def __init__(self, array: ReceiverArray, rate_hz: float) -> None:
        self._rows, self._rate_hz, levels = array.rows, rate_hz, len(array.rows)
        self._near = min(max(ceil(_NEIGHBOURHOOD_SHARE * levels), _LEAST_NEIGHBOURHOOD), levels)
        crossing_s = _CROSSING_SAMPLES / rate_hz
        if array.spacing_m:
            crossing_s = array.spacing_m * (self._near - 1) / _SLOWEST_P_M_S
        self.crossing_s = float(np.clip(crossing_s, *_CROSSING_S))
        self._live, self._scanned = levels, 0
        self._edges = np.empty(0, _EDGE)

    @property
    def needed(self) -> int:
        """How many levels must come on. Of two or three live ones, that is two."""
        near = min(self._near, self._live)
        return max(min(_FEWEST_NEEDED, near // 2 + 1), ceil(_NEEDED_SHARE * near))

    def scan(self, history: SampleHistory) -> list[Trigger]:
        """Take in the new samples, and give every trigger within the history."""
        kept = self._edges[self._edges["time_s"] > history.time_s(history.first)]
        fresh = [
            self._edges_in(history, band)
            for band, (low_hz, _) in enumerate(BANDS_HZ)
            if _NARROWEST_BAND * low_hz < HIGHEST_EDGE * self._rate_hz
        ]
        self._edges, self._scanned = np.concatenate([kept, *fresh]), history.stop
        edges = self._edges[~self._overshadowed(self._edges)]
        by_band = [edges[edges["band"] == band] for band in range(len(BANDS_HZ))]
        edges = np.sort(np.concatenate([self._coincident(each) for each in by_band]))
        triggers = []
        while len(edges):
            trigger, edges = self._first_trigger(edges)
            triggers += [trigger] if trigger else []
        return triggers

    def _edges_in(self, history: SampleHistory, band: int) -> np.ndarray:
        """Where a level comes on, among the samples that are new."""
        step = max(int(self._rate_hz / (_SAMPLES_PER_CYCLE * BANDS_HZ[band][1])), 1)
        cell = step * max(round(_sta_s(band) / 2 * self._rate_hz / step), 1)
        block = cell * _BLOCK_CELLS
        back = max((_LTA_BLOCKS + 2) * block, round(_LEAST_LOOK_BACK_S * self._rate_hz))
        first = -(-max(self._scanned - back, history.first) // cell) * cell
        samples = block_means(history.between(first, history.stop), step)
        if samples.shape[1] * step < 2 * block:
            return np.empty(0, _EDGE)
        waves, live = causal_band(samples, self._rate_hz / step, BANDS_HZ[band])
        waves -= common_mode(waves, live)
        live_levels = live[self._rows].any(axis=1)
        self._live = max(int(live_levels.sum()), 1)
        power = block_means(waves**2, cell // step)
        sta, lta, recent, quiet = _averages(power)
        ratio = sta / lta
        on = (ratio > self._least_ratio(band, waves[self._rows[live_levels, 0]])) & (
            sta > _LEAST_RISE * recent
        )
        on = np.asarray(on[self._rows].any(axis=1))
        on[:, : max((self._scanned - first) // cell, 0)] = False
        levels, cells = np.nonzero(np.diff(on.astype(np.int8), axis=1, prepend=0) > 0)
        after = np.minimum(cells[:, None, None] + np.arange(_PEAK_CELLS), power.shape[1] - 1)
        rows, edges = self._rows[levels], np.empty(len(levels), _EDGE)
        peaks = sta[rows[:, :, None], after].max(axis=2)
        edges["time_s"] = history.zero_s + (first + (cells + 1) * cell) / self._rate_hz
        edges["level"], edges["band"] = levels, band
        edges["ratio"] = (peaks / lta[rows, cells[:, None]]).max(axis=1)
        edges["size"] = (peaks / quiet[rows, 0]).max(axis=1)
        return edges

    def _least_ratio(self, band: int, axial: Floats) -> float:
        """Levels whose noise is alike count as one."""
        chances = self._rows.shape[1] * (1 + self.crossing_s / _sta_s(band))
        alone = _threshold(1, 1, chances)
        if len(axial) < 2:
            return alone
        correlation = sign_correlation(axial[1:], axial[:-1])
        together = _threshold(min(self._near, self._live), self.needed, chances)
        return float(together + correlation * (alone - together))

    def _overshadowed(self, edges: np.ndarray) -> Mask:
        """Faint edges just before a far stronger one. If they are a weak P, the picker finds it."""
        faint = np.flatnonzero(edges["ratio"] < _threshold(1, 1, 1))
        strong = edges[edges["ratio"] > _OVERSHADOWING * _LEAST_RATIO]
        ahead_s = strong["time_s"] - edges["time_s"][faint, None]
        shadows = (ahead_s > 0) & (ahead_s < self.crossing_s)
        shadows &= strong["ratio"] > _OVERSHADOWING * edges["ratio"][faint, None]
        return np.isin(np.arange(len(edges)), faint[shadows.any(axis=1)])

    def _coincident(self, edges: np.ndarray) -> np.ndarray:
        """Those of one band's edges that enough of their neighbours share."""
        if len(edges) < self.needed:
            return edges[:0]
        bins = (edges["time_s"] // (self.crossing_s / _CROSSING_PARTS)).astype(int)
        bins -= bins.min()
        on = np.zeros((len(self._rows), bins.max() + 1), bool)
        on[edges["level"], bins] = True
        on = ndimage.maximum_filter1d(on, _CROSSING_PARTS + 1, axis=1, mode="constant")
        near = self._near | 1
        counts = ndimage.convolve1d(on.astype(int), np.ones(near, int), axis=0, mode="constant")
        shared = ndimage.maximum_filter(counts >= self.needed, (near, _CROSSING_PARTS + 1))
        return np.asarray(edges[shared[edges["level"], bins]])

    def _first_trigger(self, edges: np.ndarray) -> tuple[Trigger | None, np.ndarray]:
        """Each level's first edge, for as long as further levels come on; and the edges left."""
        firsts = edges[np.sort(np.unique(edges["level"], return_index=True)[1])]
        gaps_s = np.diff(firsts["time_s"], append=np.inf)
        soon_s = max(self.crossing_s / _CROSSING_PARTS, _sta_s(int(edges[0]["band"])))
        if self.needed > 1 and gaps_s[0] > soon_s and edges[0]["ratio"] < _threshold(1, 1, 1):
            return None, edges[1:]  # one noisy level must not set the start
        rest = firsts[self.needed - 1 :]
        early = len(rest) and rest[0]["time_s"] > edges[0]["time_s"] + soon_s
        # Nor a few. In a network one station may be far ahead, but it is then no fainter.
        crowd = self.crossing_s < _CROSSING_S[1] and len(rest) > 2 * self.needed
        if early and (crowd or np.median(rest["size"]) > _LEAST_RISE * edges[0]["size"]):
            return None, edges[1:]
        allowed_s = np.where(np.arange(len(firsts)) < self.needed - 1, self.crossing_s, soon_s)
        firsts = firsts[: int((gaps_s > allowed_s).argmax()) + 1]
        times_s = np.full(len(self._rows), np.nan)
        times_s[firsts["level"]] = firsts["time_s"]
        # A lower band sees the same onset later.
        sta_s = np.array([_sta_s(band) for band in range(len(BANDS_HZ))])[edges["band"]]
        same = edges["time_s"] - times_s[edges["level"]] < _PEAK_CELLS / 2 * sta_s
        # But what comes after a level's next onset is that one's.
        next_s = np.full(len(self._rows), np.inf)
        np.minimum.at(next_s, edges["level"][~same], edges["time_s"][~same])
        same &= edges["time_s"] <= next_s[edges["level"]]
        ratios, sizes = np.zeros((2, len(BANDS_HZ)))
        for band in range(len(BANDS_HZ)):
            own = edges[same & (edges["band"] == band)]
            if len(set(own["level"].tolist())) >= self.needed:
                ratios[band], sizes[band] = (
                    np.sort(own[name])[-self.needed] for name in ("ratio", "size")
                )
        trigger = Trigger(times_s, ratios, float(sizes[ratios.argmax()])) if ratios.any() else None
        return trigger, edges[~same]


def _sta_s(band: int) -> float:
    return max(float(np.prod(BANDS_HZ[band])) ** -0.5, _SHORTEST_STA_S)


def _averages(power: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The STA, the LTA, the mean power just before each cell, and each channel's quiet level."""
    count, blocks = power.shape[1], block_means(power, _BLOCK_CELLS)
    quiet = np.quantile(blocks, _QUIET_QUANTILE, axis=1, keepdims=True) / _QUIET_SHARE
    quiet += _DYNAMIC_RANGE * power.max(axis=1, keepdims=True) + 1e-200
    padded = np.hstack([np.repeat(quiet, _LTA_BLOCKS, axis=1), blocks])
    medians = np.sort(sliding_window_view(padded, _LTA_BLOCKS, axis=1))[..., _LTA_BLOCKS // 2]
    lta = np.repeat(np.maximum(medians, quiet), _BLOCK_CELLS, axis=1)[:, :count]
    sta = (power + np.hstack([power[:, :1], power[:, :-1]])) / 2
    # Summed afresh for each cell, since a running total would keep a large event's rounding.
    taps = np.r_[np.zeros(2 * _RISE_CELLS + _RECENT_CELLS - 1), np.ones(_RECENT_CELLS)]
    totals = ndimage.convolve1d(power, taps, axis=1, mode="constant")
    cells = np.clip(np.arange(count) - _RISE_CELLS + 1, 0, _RECENT_CELLS)
    recent = np.where(cells >= _FEWEST_RECENT_CELLS, totals / np.maximum(cells, 1), np.inf)
    return sta, lta, recent, quiet


@cache
def _threshold(levels: int, needed: int, chances: float) -> float:
    """In Gaussian noise STA/LTA has an F distribution, and coincidences are binomial."""
    each = special.betaincinv(needed, levels - needed + 1, _FALSE_PER_TRIAL) / chances
    return max(float(special.fdtri(_STA_FREEDOM, _LTA_FREEDOM, 1 - each)), _LEAST_RATIO)
