"""Takes a vibrator's sweep out of a window, with a notch that follows it and its harmonics."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, ramp

# Design choices.
_FRAME_S = 0.25  # frames overlap by half
_FILTER_FRAMES = 4  # the transform's length, which leaves room for the notch to ring
_TRACKED_CHANNELS = 8
_HARMONICS = 6

# A line. A Hann window spreads it over ±2 bins, and a fast sweep over one more.
_LINE_BINS, _LOWEST_BIN = 3, 2
# Derived: a steady tone's RMS width is 2.3 Hz, and a frame's RMS length is 0.035 s. The rest is
# room for the earth's echoes.
_WIDEST_HZ, _WIDENING_S = 3.2, 0.035
_LINE_PROMINENCE = 10  # in power, over the noise
_LINE_SHARE = 0.5  # of all that is above the noise
_FLOOR_QUANTILE, _FLOOR_SHARE = 0.25, 0.5
_FLOOR_BINS, _FLOOR_EXCESS = 31, 3

# A rotor's inertia keeps its line smooth, where the peak of a band of noise jumps about. Below
# 20 Hz a frame is too short to tell an earthquake's band from a line.
_MOST_BEND_HZ, _BEND_FRAMES = 2.0, 2
_LOWEST_CLEAR_HZ = 20.0
_FEWEST_IN_A_ROW, _FEWEST_FRAMES = 4, 10
_LEAST_TRAVEL_HZ, _TRAVEL_BENDS = 2.5, 10  # or it is hum, or a resonance that wanders
_COAST_FRAMES = 4  # for which the notch goes on without the line, as through an event

# The notch: its half-width when still, the time of sweeping that widens it, and its flank.
_NOTCH_HZ, _NOTCH_S, _FLANK_HZ = 4.0, 0.2, 8.0


@dataclass(frozen=True)
class TrackedSweep:
    """For each frame: the frequency, and each harmonic's power over the noise's."""

    rate_hz: float
    present: Mask
    hertz: Floats
    ratios: Floats  # frame × harmonic

    def hertz_at(self, sample: int) -> float | None:
        frame = int(np.clip(sample // _hop(self.rate_hz) - 1, 0, len(self.hertz) - 1))
        return float(self.hertz[frame]) if self.present[frame] else None

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        """From the window's first sample."""
        hop_s = _hop(self.rate_hz) / self.rate_hz
        runs = ndimage.find_objects(ndimage.label(self.present)[0])
        return [((run.start + 0.5) * hop_s, (run.stop + 0.5) * hop_s) for (run,) in runs]


def track_sweep(data: Floats, rate_hz: float, expected: bool) -> TrackedSweep | None:
    """Follow the strongest line in the array's spectrogram, if it moves smoothly.

    Parameters
    ----------
    data
        Channel × time, without its trend, a few seconds long.
    rate_hz
        The sample rate.
    expected
        Whether a source is known to be running. Its line may then be low, or stand still.
    """
    hop = _hop(rate_hz)
    if data.shape[1] < (_FEWEST_FRAMES + 2) * hop or hop < _LOWEST_BIN + _LINE_BINS:
        return None
    chosen = data[:: -(-len(data) // _TRACKED_CHANNELS)]
    frames = sliding_window_view(chosen, 2 * hop, axis=1)[:, ::hop]
    power = power_of(fft.rfft(frames * np.hanning(2 * hop).astype(np.float32))).mean(axis=0)
    bin_hz, bins = rate_hz / (2 * hop), np.arange(power.shape[1])
    floor = np.quantile(power, _FLOOR_QUANTILE, axis=0) / _FLOOR_SHARE
    # A slow sweep is in its own floor.
    floor = np.minimum(floor, _FLOOR_EXCESS * ndimage.median_filter(floor, _FLOOR_BINS)) + TINY
    excess = np.where((power > _LINE_PROMINENCE * floor) & (bins >= _LOWEST_BIN), power, 0)
    line = excess * (np.abs(bins - excess.argmax(axis=1)[:, None]) <= _LINE_BINS)
    hertz = bin_hz * (line @ bins) / (line.sum(axis=1) + TINY)
    width_hz = np.sqrt(
        (line * (bin_hz * bins - hertz[:, None]) ** 2).sum(axis=1) / (line.sum(axis=1) + TINY)
    )
    widest_hz = _WIDEST_HZ + _WIDENING_S * np.abs(np.gradient(hertz)) * rate_hz / hop
    tonal = (line.sum(axis=1) > _LINE_SHARE * excess.sum(axis=1)) & (width_hz < widest_hz)
    around = np.pad(hertz, _BEND_FRAMES, "reflect", reflect_type="odd")
    bend_hz = np.abs(around[2 * _BEND_FRAMES :] + around[: -2 * _BEND_FRAMES] - 2 * hertz)
    smooth = ndimage.binary_opening(tonal & (bend_hz < _MOST_BEND_HZ), np.ones(_FEWEST_IN_A_ROW))
    clear = hertz[smooth & (expected | (hertz > _LOWEST_CLEAR_HZ))]
    if len(clear) < _FEWEST_FRAMES:
        return None
    if not expected and np.ptp(clear) < _LEAST_TRAVEL_HZ + _TRAVEL_BENDS * np.median(
        bend_hz[tonal]
    ):
        return None
    present = ndimage.maximum_filter1d(smooth, 2 * _COAST_FRAMES + 1)
    every, seen = np.arange(len(hertz)), np.flatnonzero(smooth)
    # Beside a smooth stretch, as where the rotor turns back, the line is where it is seen.
    reach_hz = _COAST_FRAMES * np.abs(np.diff(hertz))[smooth[1:]].max() + bin_hz
    near = np.abs(hertz - np.interp(every, seen, hertz[seen])) < reach_hz
    seen = np.flatnonzero(present & tonal & near)
    hertz = np.interp(every, seen, hertz[seen])
    ratios = np.zeros((len(hertz), _HARMONICS))
    for order in range(1, _HARMONICS + 1):
        at = np.rint(order * hertz[seen] / bin_hz).astype(int)
        around = np.clip(at[:, None] + np.arange(-1, 2), 0, len(bins) - 1)
        levels = (power[seen[:, None], around] / floor[around]).max(axis=1) * (at < len(bins))
        # A median, so that an event does not deepen the notch that it must pass through.
        levels = ndimage.maximum_filter1d(ndimage.median_filter(levels, 7, mode="nearest"), 3)
        ratios[:, order - 1] = np.interp(every, seen, levels)
    return TrackedSweep(rate_hz, present, hertz, ratios)


def sweep_in(data: Floats, sweep: TrackedSweep, wanted: slice) -> Floats:
    """What the notch takes out of the `wanted` samples, to be subtracted from them.

    Each harmonic is brought down to the noise by a minimum-phase filter, and the outputs of one
    frame's filter and the next are cross-faded. Such a filter is causal, so an event that passes
    through it keeps its onset. It loses what it has at the frequencies of the moment.

    References
    ----------
    Oppenheim and Schafer (2010), Discrete-Time Signal Processing, 3rd edition, for the
    minimum-phase filter from the cepstrum.
    """
    hop, count = _hop(sweep.rate_hz), data.shape[1]
    size = 2 * fft.next_fast_len(_FILTER_FRAMES * hop, real=True)
    hertz, orders = fft.rfftfreq(size, 1 / sweep.rate_hz), np.arange(1, _HARMONICS + 1)[:, None]
    speeds_hz_s = (
        ndimage.maximum_filter1d(np.abs(np.gradient(sweep.hertz)), 3) * sweep.rate_hz / hop
    )
    fade, removed = ramp(1 - np.abs(np.arange(2 * hop) / hop - 1)), np.zeros_like(data)
    for frame in np.flatnonzero(sweep.present):
        first, stop = frame * hop, (frame + 2) * hop
        if stop < wanted.start or first > wanted.stop:
            continue
        half_width_hz = _NOTCH_HZ + orders * speeds_hz_s[frame] * _NOTCH_S
        inside = ramp(1 + (half_width_hz - np.abs(hertz - orders * sweep.hertz[frame])) / _FLANK_HZ)
        depths = 0.5 * np.log(np.maximum(sweep.ratios[frame] / _LINE_PROMINENCE, 1))
        cepstrum = fft.irfft(-(depths[:, None] * inside).max(axis=0), size)
        cepstrum[1 : size // 2] *= 2
        cepstrum[size // 2 + 1 :] = 0
        taken = (1 - np.exp(fft.rfft(cepstrum))).astype(np.complex64)
        cut = data[:, max(stop - size, 0) : stop]
        output = fft.irfft(fft.rfft(cut, size) * taken, size)[:, : cut.shape[1]]
        removed[:, first:stop] += output[:, -2 * hop :] * fade[: count - first]
    return removed[:, wanted]


def _hop(rate_hz: float) -> int:
    return round(_FRAME_S * rate_hz / 2)
