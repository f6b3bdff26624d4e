"""The waveforms about a trigger, and the size, frequency and shape of what arrived."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.passive.history import (
    HIGHEST_EDGE,
    SampleHistory,
    block_means,
    causal_band,
    common_mode,
)
from sweepwatch.monitor.geophysics.passive.spectral_ratios import dominant_hz, mean_spectrum
from sweepwatch.monitor.geophysics.passive.triggers import BANDS_HZ, Trigger
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import segments

# Design choices. The filter spans the bands that stand out nearly as well as the best, and a little
# more, since S is lower than P and an onset is sharper with more bandwidth.
_LEAST_BAND_SHARE, _WIDENING = 0.1, 1.6
_SAMPLES_PER_CYCLE = 8  # at the filter's high edge, after decimation
_WEAK_SIZE = 1000  # in power
BEFORE_S = 3.0
_NOISE_S, _NOISE_LEADS = 1.0, 10
_SPECTRUM_S = 3.0
_FLAT_SHARE = 0.5
_LEAST_NOISE = 1e-6  # of the peak, for a record without noise
_NOISE_ENERGY = 2  # smoothed energy below this is not counted as the arrival's
_RISE_PERIODS = 5
BRIEF_PERIODS = 5  # a pulse, with no coda to speak of
_LULL_SMOOTHINGS, _LULL_SHARE = 3, 0.3


class EventWindow:
    """The samples about a trigger in the band where it stands out, over the noise just before."""

    def __init__(
        self, history: SampleHistory, rows: Integers, trigger: Trigger, until_s: float
    ) -> None:
        self.history, self.rows, self.trigger = history, rows, trigger
        bands = np.flatnonzero(trigger.ratios >= _LEAST_BAND_SHARE * trigger.ratios.max())
        low_hz = max(BANDS_HZ[bands[0]][0] / _WIDENING, BANDS_HZ[0][0])
        high_hz = min(BANDS_HZ[bands[-1]][1] * _WIDENING, HIGHEST_EDGE * history.rate_hz)
        self.band_hz = low_hz, high_hz
        step = max(int(history.rate_hz / (_SAMPLES_PER_CYCLE * high_hz)), 1)
        first = history.number(trigger.start_s - BEFORE_S)
        self.rate_hz, self.zero_s = history.rate_hz / step, history.time_s(first + (step - 1) / 2)
        samples = block_means(history.between(first, history.number(until_s)), step)
        waves, self.live = causal_band(samples, self.rate_hz, self.band_hz)
        if trigger.size < _WEAK_SIZE:  # or its own median would show on levels it has yet to reach
            waves -= common_mode(waves, self.live)
        self.count = int(waves.shape[1])
        self.lead_s = trigger.lead_s
        stop = max(self.index(trigger.start_s - self.lead_s), self.index(trigger.start_s) // 2, 1)
        begin = max(stop - round(max(_NOISE_S, _NOISE_LEADS * self.lead_s) * self.rate_hz), 0)
        noise_rms = robust_rms(waves[:, begin:stop])
        flat = (np.diff(samples[:, begin:stop]) == 0).sum(axis=1) > _FLAT_SHARE * (stop - begin)
        noise_rms[flat] = robust_rms(waves[flat, stop:])  # as after a gap filled with zeros
        noise_rms += _LEAST_NOISE * np.abs(waves).max(axis=1)
        self.noise_rms = np.where(self.live, noise_rms, 1.0)  # in the stream's unit
        self.waves: Floats = (waves / self.noise_rms[:, None]).astype(np.float32)
        self.noise = slice(begin, stop)

    def index(self, time_s: float) -> int:
        return round(min(max((time_s - self.zero_s) * self.rate_hz, 0), self.count))

    def time_s(self, index: float) -> float:
        return float(self.zero_s + index / self.rate_hz)

    @cached_property
    def energy(self) -> Floats:
        """Level × time: the mean square over the live components, which is 1 for noise."""
        components = np.maximum(self.live[self.rows].sum(axis=1, keepdims=True), 1)
        return np.asarray((self.waves**2)[self.rows].sum(axis=1, dtype=float) / components)


@dataclass(frozen=True)
class Arrival:
    """What came from one trigger until some later time."""

    start_s: float
    crossed_s: float  # when it had reached the last level
    amplitudes: Floats  # each level's peak in the stream's unit, or NaN if it did not trigger
    snr: float  # the median level's peak over the noise's RMS
    rise: float  # its peak in a few periods, over the RMS of the few before, which may be a coda
    is_in_a_coda: bool  # the waves just before it were already twice the noise
    peak_hz: float
    mean_hz: float
    # By when a typical level has had a half, nine tenths and nearly all of the energy.
    half_s: float
    most_s: float
    all_s: float
    length_s: float  # until it is lost in the noise, or cut short

    @property
    def levels(self) -> int:
        return int(np.isfinite(self.amplitudes).sum())

    @property
    def is_brief(self) -> bool:
        return self.most_s * self.mean_hz < BRIEF_PERIODS

    def gain_over(self, other: "Arrival") -> float:
        """The ratio of amplitudes, on the levels that have both."""
        ratios = self.amplitudes / other.amplitudes
        if np.isfinite(ratios).any():
            return float(np.nanmedian(ratios))
        return float(np.nanmedian(self.amplitudes) / np.nanmedian(other.amplitudes))


def measure_arrival(window: EventWindow, following: Trigger | None) -> Arrival:
    """The window's arrival, until the `following` trigger reaches each level."""
    trigger, levels, rate_hz = window.trigger, window.trigger.levels, window.rate_hz
    first = window.index(trigger.start_s - window.lead_s)
    times_s, until_s = trigger.times_s[levels], np.full(len(levels), np.inf)
    if following:
        until_s = np.fmin(following.times_s[levels], following.start_s + times_s - trigger.start_s)
        until_s = np.maximum(until_s - following.lead_s, times_s + window.lead_s / 2)
    onsets, stops = (
        np.array(list(map(window.index, e.tolist()))) - first for e in (times_s, until_s)
    )
    rows = window.rows[levels]
    waves = window.waves[rows, first : first + int(stops.max()) + 1]
    waves = waves * (np.arange(waves.shape[2]) <= stops[:, None, None])
    smoothing = max(round(window.lead_s * rate_hz), 1)
    energy = segments((waves.astype(float) ** 2).mean(axis=1), onsets, waves.shape[2])
    energy = energy.mean(axis=0)[: max(waves.shape[2] - int(onsets.min()), 1)]
    count = _length(ndimage.convolve1d(energy, np.full(smoothing, 1 / smoothing)), smoothing)
    total = np.maximum.accumulate(np.cumsum(energy[:count] - 1))
    half_s, most_s, all_s = (
        max(int((total < share * total[-1]).sum()), 1) / rate_hz for share in (0.5, 0.9, 0.99)
    )
    peaks = np.abs(waves[..., : int(onsets.max()) + count + smoothing]).max(axis=2)
    length = int(onsets.max() + (min(most_s, _SPECTRUM_S) + 2 * window.lead_s) * rate_hz)
    scaled = waves[..., :length] / (peaks.max(axis=1)[:, None, None] + 1e-30)
    hertz, power = mean_spectrum(scaled.reshape(-1, scaled.shape[2]), rate_hz)
    amplitudes = np.full(len(window.rows), np.nan)
    amplitudes[levels] = (peaks * window.noise_rms[rows]).max(axis=1) + 1e-200
    weights = (power / (power.max() + 1e-30)) ** 2 + 1e-30  # squared, so that noise weighs little
    mean_hz = max(float(np.average(hertz, weights=weights)), window.band_hz[0])
    snr = float(np.median(peaks.max(axis=1)))
    rise = _rise(window, first + onsets, first + stops, max(round(rate_hz / mean_hz), 2))
    return Arrival(
        trigger.start_s,
        trigger.crossed_s,
        amplitudes,
        snr,
        rise,
        is_in_a_coda=snr > 2 * rise,
        peak_hz=max(dominant_hz(hertz, power), window.band_hz[0]),
        mean_hz=mean_hz,
        half_s=half_s,
        most_s=most_s,
        all_s=all_s,
        length_s=count / rate_hz,
    )


def _rise(window: EventWindow, onsets: Integers, stops: Integers, period: int) -> float:
    """The median level's largest leap about its onset: a peak, over the RMS before it."""
    levels, lead = window.trigger.levels, round(window.lead_s * window.rate_hz)
    after, back = _RISE_PERIODS * period, (_RISE_PERIODS + 1) * period
    firsts, count = onsets - lead - back, back + lead + lead // 2 + after
    energy = segments(window.energy[levels], firsts, count)
    sizes = segments(np.abs(window.waves[window.rows[levels]]).max(axis=1), firsts, count)
    sizes = sizes * (firsts[:, None] + np.arange(count) <= stops[:, None])
    trials = np.arange(back, count - after + 1, period // 2)
    peaks = sliding_window_view(sizes, after, axis=1)[:, trials].max(axis=2)
    before = sliding_window_view(energy, after, axis=1)[:, trials - back].mean(axis=2)
    return float(np.median((peaks / np.sqrt(np.maximum(before, 1))).max(axis=1)))


def _length(envelope: Floats, smoothing: int) -> int:
    """Up to the first lull that is long beside what came before it."""
    loud = np.r_[0, np.flatnonzero(envelope > _NOISE_ENERGY), 2 * len(envelope) + 99 * smoothing]
    lulls = np.diff(loud) > np.maximum(_LULL_SMOOTHINGS * smoothing, _LULL_SHARE * loud[:-1])
    return min(int(loud[lulls.argmax()]) + smoothing, len(envelope))
