"""Finds long-duration events in the array's spectrogram. `long_duration_kinds` names them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.conditioning import polynomial_trend
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow
from sweepwatch.monitor.geophysics.spectra import TINY

# Design choices. They say only where the array is louder than usual, and not what made it so.

# The spectrogram.
FRAME_S, HOP_S = 0.5, 0.25
_HIGHEST_HZ = 260.0
_USABLE_BAND = 0.45  # of the sample rate
_TREND_DEGREE = 2
_CHANNEL_QUANTILE = 0.8  # louder channels count no more than this one

# The noise floor.
_MEMORY_S, _LEARNING_S = 240.0, 60.0
_FLOOR_FRAMES, _FLOOR_QUANTILE = 5, 0.15
_LEAST_FLOOR = 1e-9  # of the peak power

# A band's threshold, on its log power: so many spreads between two low quantiles above the higher.
_BANDS_HZ = ((1, 9), (7, 21), (15, 41), (31, 71), (61, 131), (121, 261))
_QUIET_QUANTILES, _THRESHOLD_SPREADS = (0.03, 0.15), 6.5
_LEAST_LOUD_RATIO, _LEAST_RAISED_RATIO, _MOST_RATIO = 1.8, 1.25, 8

# Which frames belong to an event.
_SUSTAINED_FRAMES, _SUSTAINED_SHARE = 9, 0.6
_RAISED_FRAMES, _BRIDGED_FRAMES, _FEWEST_LOUD_FRAMES = 11, 9, 3
_FRINGE_FRAMES = 17
SHORTEST_S, _SHORTEST_WEAK_S, _LONGEST_S = 2.0, 4.0, 180.0
_LONGEST_PAUSE_S = 2.5
_BLIP_FRAMES, _LULL_S = 3, 1.5  # a pulse shows in up to three frames
# St-Onge's tremor had 4.5 arrivals a second (2013, §5.3). Half as many may trigger.
_TRAIN_PER_S, _TRAIN_S = 2.0, 5.0


@dataclass(frozen=True)
class Episode:
    """A stretch in which the array is louder than usual."""

    times_s: Floats  # the centres of its frames
    ratios: Floats  # frame × frequency: the power over `floor`
    floor: Floats
    active: Mask  # which frames are above the noise
    ended: bool  # or else it was cut short

    def during(self, start_s: float, stop_s: float) -> "Episode":
        kept = (self.times_s >= start_s) & (self.times_s < stop_s)
        ended = self.ended and bool(kept[-1])
        return Episode(self.times_s[kept], self.ratios[kept], self.floor, self.active[kept], ended)


def array_spectrogram(window: AnalysisWindow) -> tuple[Floats, Floats]:
    """Centre times, and the channels' mean power as frame × frequency in steps of 2 Hz."""
    size, hop = round(FRAME_S * window.rate_hz), HOP_S * window.rate_hz
    firsts = np.arange(window.core.start, window.core.stop - hop / 2, hop).round().astype(int)
    firsts = firsts[firsts + size <= window.data.shape[1]]
    bins = min(round(_HIGHEST_HZ * FRAME_S), round(_USABLE_BAND * size))
    finite = np.isfinite(window.data).all(axis=1)
    if not len(firsts) or not finite.any():
        return np.empty(0), np.empty((0, bins))
    cut = np.stack([window.data[finite, first : first + size] for first in firsts], axis=1)
    cut -= cut.mean(axis=2, keepdims=True)
    cut = (cut - polynomial_trend(cut, _TREND_DEGREE)) * np.hanning(size).astype(np.float32)
    power = np.abs(fft.rfft(cut)[..., :bins]).astype(np.float64) ** 2
    # Capped, so that a few bad channels start nothing.
    ceiling = np.sort(power, axis=0)[int(_CHANNEL_QUANTILE * (len(power) - 1))]
    times_s = window.start_s + (firsts + size / 2) / window.rate_hz
    mean = np.minimum(power, ceiling).mean(axis=0)
    recorded = mean.any(axis=1)  # a gap may be filled with zeros
    return times_s[recorded], mean[recorded]


class LongDurationDetector:
    """Detects tremor (LPLD), regional earthquakes, sweeps and noise that last 2 s or more.

    With P the array's spectrogram and N its 15% quantile over the last four minutes, each band has

        L(t) = ln mean over f of P(t, f) / N(f).

    An event is a run of frames in which L is above its noise in any band. The detector decides
    late, because both N and the event's kind need what follows. Times are in seconds.

    References
    ----------
    St-Onge (2013), §5.3, describes one LPLD event. The detector is this project's.
    """

    def __init__(self) -> None:
        self.settled_s = -np.inf  # nothing that starts before this is still to be reported
        self._times_s: Floats = np.empty(0)
        self._power: Floats | None = None
        self._explained: list[tuple[float, float]] = []
        self._links_s: list[float] = []

    def explain(self, start_s: float, end_s: float) -> None:
        """Leave out a sweep, or a short event: a swarm of those is not one long event."""
        self._explained.append((start_s, end_s))

    def link(self, times_s: list[float]) -> None:
        """Arrivals too faint to raise the spectrogram. They prolong an event, or are one."""
        self._links_s += times_s

    def add(self, window: AnalysisWindow) -> None:
        times_s, power = array_spectrogram(window)
        keep = -round(_MEMORY_S / HOP_S)
        self._times_s = np.append(self._times_s, times_s)[keep:]
        self._power = (power if self._power is None else np.vstack([self._power, power]))[keep:]
        self._explained = [span for span in self._explained if span[1] > self.settled_s]
        self._links_s = [each for each in self._links_s if each > self.settled_s]

    def decide(self, until_s: float, final: bool) -> list[Episode]:
        """The events that have ended. `final` means that the run of samples ends here."""
        fresh = self._times_s > self.settled_s
        if not final and len(fresh) * HOP_S < _LEARNING_S:
            return []
        found, settled_s = [], until_s if final else until_s - 2 * _LONGEST_PAUSE_S - SHORTEST_S
        if self._power is not None and len(fresh) * HOP_S > 2 * SHORTEST_S and fresh.any():
            times_s = self._times_s[fresh]
            explained = np.zeros(len(times_s), bool)
            for start_s, end_s in self._explained:
                explained |= (times_s > start_s - HOP_S) & (times_s < end_s + HOP_S)
            ratios, floor, active = _activity(self._power, fresh, explained)
            apart_s = np.abs(times_s[:, None] - self._links_s)
            linked = (apart_s <= HOP_S / 2).any(axis=1) & ~explained
            dense = (apart_s < _TRAIN_S / 2).sum(axis=1) > _TRAIN_PER_S * _TRAIN_S
            active |= dense & ~explained
            # What is explained is no part of an event's envelope, so the frame before stands in.
            ratios = ratios[np.maximum.accumulate(np.arange(len(ratios)) * ~explained)]
            for span in _spans(active | linked, explained):
                start_s, end_s = times_s[span.start], times_s[span.stop - 1]
                if not final and end_s > settled_s and end_s - start_s < _LONGEST_S:
                    settled_s = min(settled_s, start_s - SHORTEST_S)
                    break
                settled_s = max(settled_s, end_s)
                if active[span].sum() * HOP_S >= SHORTEST_S:
                    ended = bool(span.stop < len(times_s) - 2 and end_s - start_s < _LONGEST_S)
                    found.append(Episode(times_s[span], ratios[span], floor, active[span], ended))
        self.settled_s = max(self.settled_s, settled_s)
        return found


def _activity(power: Floats, fresh: Mask, explained: Mask) -> tuple[Floats, Floats, Mask]:
    """The fresh frames' power over the noise floor, that floor, and which frames are active."""
    smoothed = ndimage.uniform_filter1d(power, _FLOOR_FRAMES, axis=0)
    floor = np.quantile(smoothed, _FLOOR_QUANTILE, axis=0) + _LEAST_FLOOR * power.max() + 1e-300
    ratios, hertz = power / floor, np.arange(power.shape[1]) / FRAME_S
    bands = [(hertz > low) & (hertz < high) for low, high in _BANDS_HZ if low < hertz[-1]]
    levels = np.log([ratios[:, band].mean(axis=1) + TINY for band in bands])
    loud = _above_noise(levels, _LEAST_LOUD_RATIO)[fresh] & ~explained
    loud_share = ndimage.uniform_filter1d(loud.astype(float), _SUSTAINED_FRAMES, mode="constant")
    sustained = loud_share > _SUSTAINED_SHARE
    # Weak tremor is a slight, lasting rise with only a few loud frames.
    lasting = ndimage.median_filter(levels, (1, _RAISED_FRAMES), mode="nearest")
    raised = _above_noise(lasting, _LEAST_RAISED_RATIO)[fresh] & ~explained
    runs, count = ndimage.label(ndimage.maximum_filter1d(raised, _BRIDGED_FRAMES))
    lengths, louds = (np.bincount(runs, each, count + 1) for each in (raised, raised & loud))
    weak = raised & ((lengths * HOP_S > _SHORTEST_WEAK_S) & (louds >= _FEWEST_LOUD_FRAMES))[runs]
    near_an_event = ndimage.maximum_filter1d(sustained | weak, _FRINGE_FRAMES)
    return ratios[fresh], floor, weak | (loud & near_an_event)


def _above_noise(levels: Floats, least_ratio: float) -> Mask:
    """In any band. Low quantiles give the noise's spread, however many frames are not quiet."""
    lowest, quiet = np.quantile(levels, _QUIET_QUANTILES, axis=1)[..., None]
    rise = np.clip(_THRESHOLD_SPREADS * (quiet - lowest), np.log(least_ratio), np.log(_MOST_RATIO))
    return np.asarray((levels > quiet + rise).any(axis=0))


def _spans(active: Mask, explained: Mask) -> list[slice]:
    """Runs of active frames. A short event within a long one is not a pause."""
    at = np.flatnonzero(active)
    quiet_s = np.diff(np.cumsum(~explained)[at]) * HOP_S
    breaks = (quiet_s > _LONGEST_PAUSE_S) | (np.diff(at) * HOP_S > 2 * _LONGEST_PAUSE_S)
    runs = np.split(at, np.flatnonzero(breaks) + 1) if len(at) else []
    return [slice(_start(run), run[-1] + 1) for run in runs]


def _start(run: Integers) -> int:
    """A blip with a lull after it is not the start of what follows."""
    lulls = np.flatnonzero(np.diff(run[: _BLIP_FRAMES + 1]) * HOP_S > _LULL_S)
    return int(run[lulls[-1] + 1 if len(lulls) else 0])
