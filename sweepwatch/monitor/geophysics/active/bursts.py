"""Find when a swept record is noisier than it usually is, and weight those times down.

The noise is heard in a coarse spectrogram, in the cells just beside the sweep's own line. So a
burst is found under a signal that is far stronger, and one in another band is left alone.
"""

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.spectra import TINY

# The spectrogram. Its band is in multiples of the frequency with 90% of the pilot's power below.
_TOP_SHARE, _BAND, _CELLS = 0.9, (0.1, 1.4), 16
_FRAME_CYCLES = 22  # at that frequency: cells are then two bins apart, and nearly independent
_FRAMES = 24, 400  # in a record
_HIGHEST_SHARE = 0.45  # of the rate
# A cell is beside the line if the sweep has left 30 dB less in it than in the strongest. What it
# leaves is taken to die away by 30 dB a second, as a coda does.
_CLEAR, _DECAY_A_SECOND = 1e-3, 1e-3
_LEAKAGE = 1e-4  # of a frame's strongest cell: that much may be signal in any other
_CLICK_MARGIN = 8  # times what the pilot has in every cell
# The noise is the third weakest of six cells, so that hum or an arrival in three of them is no
# burst. For Gaussian noise a cell's power is exponential, and that is 1/6 + 1/5 + 1/4 of its mean.
_NEAR, _RANK, _RANKED_POWER = 6, 2, 0.617
_USUAL_QUANTILE = 0.3  # over time, so that a burst may fill over half the record
_USUAL_POWER = -float(np.log(1 - _USUAL_QUANTILE))
_BURST = 7.0  # times the usual power; steady noise passes it once in 10⁶ frames
_LINE_CELLS = 2  # to each side of a line of hum
_LEAST_PLAIN, _PLAINLY = 2, 2  # cells that must pass that twice over, hum and all
_GLANCES = 26  # frames that are looked at first, at least: two fall within any tenth of a sweep
_SUDDEN = 3.0  # times the energy of the frames nearby (chosen)
_WORTHWHILE = 0.25  # the share by which bursts must raise the record's noise power


class BurstFinder:
    """For one shot's records, given its pilot on their samples."""

    def __init__(self, pilot: Floats, rate_hz: float, top: float, length_s: float) -> None:
        """`top` is `top_frequency` in cycles a sample; `length_s` is the latest arrival."""
        samples = len(pilot)
        frame = np.clip(_FRAME_CYCLES / top, samples / _FRAMES[1], samples / _FRAMES[0])
        self._frame = frame = 2 * max(round(frame / 2), 2)
        cycles = np.linspace(_BAND[0] * top, min(_BAND[1] * top, _HIGHEST_SHARE), _CELLS)
        phase, taper = 2 * np.pi * np.outer(cycles, np.arange(frame)), np.hanning(frame + 2)[1:-1]
        waves = np.vstack([np.cos(phase), np.sin(phase)])
        waves -= (waves @ taper / taper.sum())[:, None]  # an offset is no noise
        self._waves = (waves * taper).astype(np.float32)

        # Cell × frame, for frames that overlap by half.
        own = self._overlapping(pilot[None] / (np.abs(pilot).max() + TINY))[0].astype(np.float64)
        hop_s = frame / 2 / rate_hz
        # A sweep that stops dead is heard in every cell, and so is each of its echoes.
        click = np.sort(own, axis=0)[_CELLS // 4] / (own.max() + TINY)
        left, clicks = own.copy(), click.copy()
        for lag in range(1, min(int(length_s / hop_s) + 2, own.shape[1])):
            earlier = own[:, :-lag] * _DECAY_A_SECOND ** (lag * hop_s)
            left[:, lag:] = np.maximum(left[:, lag:], earlier)
            clicks[lag:] = np.maximum(clicks[lag:], click[:-lag])
        self._clicks = (_CLICK_MARGIN * clicks).astype(np.float32)
        share = left / (left.max(axis=0) + TINY)
        distance = np.abs(np.arange(_CELLS)[:, None] - left.argmax(axis=0))
        cost = np.where(share < _CLEAR, distance, _CELLS + share)
        self._near = np.argsort(cost, axis=0, kind="stable")[:_NEAR]

    def suspects(self, records: Floats) -> Mask:
        """The channels that may have a burst. Every channel is asked, so this only glances."""
        frames = self._frames(records)
        step = max(frames.shape[1] // _GLANCES, 1)
        glanced = self._excess(self._power(frames[:, ::step]), slice(None, None, 2 * step))
        # A burst that is short enough to fall between glances matters only if it is loud.
        energy = np.einsum("ijk,ijk->ij", frames, frames)
        sudden = energy[:, 2:-2] > _SUDDEN * np.maximum(energy[:, :-4], energy[:, 4:])
        return np.asarray((glanced > 1).any(axis=1) | sudden.any(axis=1))

    def worthwhile(self, records: Floats) -> Mask:
        """The channels that gain by weighting."""
        excess = self._excess(self._overlapping(records), slice(None))
        return np.asarray((excess - 1).mean(axis=1) > _WORTHWHILE)

    def weights(self, records: Floats) -> Floats:
        """Channel × time: the usual noise power over that of the moment, and at most 1."""
        # One frame's level is rough, and may even miss in the midst of a burst.
        excess = -_without_peaks(-self._excess(self._overlapping(records), slice(None)), 1)
        centres = (np.arange(excess.shape[1]) + 1) * self._frame / 2
        times = np.arange(records.shape[1])
        # Between frames in decibels, so that the weight is already low where a burst begins.
        levels = np.array([np.interp(times, centres, row) for row in np.log(excess)], np.float32)
        return np.exp(-levels)

    def _excess(self, power: Floats, frames: slice) -> Floats:
        """Channel × frame: the noise's power over its usual power in a burst, and elsewhere 1."""
        count, near = power.shape[2], self._near[:, frames]
        usual = np.sort(power, axis=2)[:, :, int(_USUAL_QUANTILE * count)] / _USUAL_POWER
        peaks = power.max(axis=1)
        signal = _LEAKAGE * peaks + self._clicks[frames] * peaks.max(axis=1, keepdims=True)
        cells = power.reshape(len(power), -1).take(near * count + np.arange(count), axis=1)

        def over(floor: Floats) -> Floats:
            noise = _RANKED_POWER * (floor.take(near, axis=1) + signal[:, None]) + TINY
            return np.asarray(cells / noise).transpose(0, 2, 1)

        own, excess = over(usual), np.ones(signal.shape, np.float32)
        loud = (own > _PLAINLY * _BURST).sum(axis=2) >= _LEAST_PLAIN
        if not loud.any():
            return excess
        # Strong hum hides a burst in its own cells, which must then not vote against one.
        ratios, own = np.sort(over(_without_peaks(usual, _LINE_CELLS))[loud]), np.sort(own[loud])
        level = np.minimum(ratios[:, _RANK], own[:, -_LEAST_PLAIN])
        excess[loud] = np.where(level > _BURST, level, 1)
        return excess

    def _frames(self, records: Floats) -> Floats:
        count = records.shape[1] // self._frame
        return records[:, : count * self._frame].reshape(len(records), count, self._frame)

    def _power(self, frames: Floats) -> Floats:
        """Channel × cell × frame."""
        parts = np.square(self._waves @ frames.reshape(-1, self._frame).T)
        power = (parts[:_CELLS] + parts[_CELLS:]).reshape(_CELLS, len(frames), -1)
        return np.ascontiguousarray(power.transpose(1, 0, 2))

    def _overlapping(self, records: Floats) -> Floats:
        even, odd = (self._power(self._frames(records[:, at:])) for at in (0, self._frame // 2))
        power = np.empty((len(records), _CELLS, even.shape[2] + odd.shape[2]), even.dtype)
        power[:, :, ::2], power[:, :, 1::2] = even, odd
        return power


def _without_peaks(rows: Floats, reach: int) -> Floats:
    """Peaks up to twice `reach` wide are cut off, and slopes are left as they are."""
    count = rows.shape[1]
    around = np.clip(np.arange(count) + np.arange(-reach, reach + 1)[:, None], 0, count - 1)
    opened: Floats = rows[:, around].min(axis=1)[:, around].max(axis=1)
    return opened


def top_frequency(power: Floats) -> float:
    """The bin of a pilot's power spectrum near which its sweep ends, harmonics aside."""
    total = np.cumsum(power)
    return max(float(np.searchsorted(total, _TOP_SHARE * total[-1])), 1)
