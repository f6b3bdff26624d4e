"""A deconvolved shot or stack, with the wavelet that the deconvolution left in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

DECONVOLVED, CORRELATED = 0, 1  # the two versions of a swept trace
# What was muted is kept in 255ths, at so many frequencies from 0 to the Nyquist frequency.
MUTED_STEPS, MUTED_BINS = 255, 129

_EQUALISER_FLOOR = 1e-4  # of the wavelets' peak power: 40 dB down, where neither has signal
_NOISE_SHARE = 0.85  # of the lead; the rest may hold the side lobes of an arrival at zero lag
_LEAST_NOISE_SAMPLES = 48  # they give the noise's RMS to 1 / √(2 × 48), or 10%
_LEAST_NOISE_SHARE = 25  # a 25th of the trace, so that the slowest noise is seen too (tuned)


@dataclass(frozen=True)
class LagGrid:
    """The time axis of a gather. Sample `lead` is the trigger; those before it hold only noise."""

    rate_hz: float
    lead: int
    count: int

    @property
    def length_s(self) -> float:
        """After the trigger."""
        return (self.count - self.lead) / self.rate_hz

    @cached_property
    def lags_s(self) -> Floats:
        return (np.arange(self.count) - self.lead) / self.rate_hz

    @cached_property
    def fft_size(self) -> int:
        """A quarter longer than the trace, so that a short filter does not wrap round."""
        return fft.fast_size(self.count * 5 // 8 * 2 + 2)

    @cached_property
    def frequencies_hz(self) -> Floats:
        return np.arange(self.fft_size // 2 + 1) * self.rate_hz / self.fft_size


@dataclass(frozen=True)
class Gather:
    """The earth's response convolved with a known zero-phase wavelet.

    A swept gather has two versions of each trace, DECONVOLVED and CORRELATED; an impulsive one has
    the first.
    A stack weights its shots differently on each channel, so a channel's wavelet is its row of
    `shot_weights` times `wavelets`. Where a noise burst was muted, that shot's wavelet and noise
    gain are both less on that channel, by the share in `muted`.
    """

    grid: LagGrid
    samples: Floats  # version × channel × lag
    wavelets: Floats  # version × shot × frequency
    noise_gains: Floats  # version × shot × frequency: the power that white noise is left with
    shot_weights: Floats  # channel × shot
    flags: Integers  # a Quality for each channel
    muted: Integers | None = None  # channel × shot × MUTED_BINS; None if nothing was

    @classmethod
    def of_shot(
        cls, grid: LagGrid, samples: Floats, wavelets: Floats, noise_gains: Floats, flags: Integers
    ) -> "Gather":
        shot_weights = np.ones((len(flags), 1), np.float32)
        return cls(grid, samples, wavelets[:, None], noise_gains[:, None], shot_weights, flags)

    @classmethod
    def join(cls, blocks: Sequence["Gather"]) -> "Gather":
        """Blocks of channels of the same shots, side by side."""
        return replace(
            blocks[0],
            samples=np.concatenate([block.samples for block in blocks], axis=1),
            shot_weights=np.concatenate([block.shot_weights for block in blocks]),
            flags=np.concatenate([block.flags for block in blocks]),
            muted=join_muted([(block.muted, block.shot_weights) for block in blocks], axis=0),
        )

    @property
    def traces(self) -> Floats:
        traces: Floats = self.samples[DECONVOLVED]
        return traces

    @property
    def swept(self) -> bool:
        return len(self.samples) > CORRELATED

    def wavelet(self, version: int = DECONVOLVED) -> Floats:
        """One row per channel, or a single row where all channels agree."""
        spectra: Floats = self._wavelets[version]
        return spectra

    def noise_gain(self, version: int = DECONVOLVED) -> Floats:
        spectra: Floats = self._noise_gains[version]
        return spectra

    def kept(self, bins: int) -> Floats:
        """The share of power that was not muted, at `bins` frequencies; just 1 if none was."""
        if self.muted is None:
            return np.ones((1, 1), np.float32)
        return 1 - muted_share(np.einsum("cs,csf->cf", self.shot_weights, self.muted), bins)

    @cached_property
    def _wavelets(self) -> Floats:
        return self._mixed(self._distinct_weights, self.wavelets)

    @cached_property
    def _noise_gains(self) -> Floats:
        return self._mixed(self._distinct_weights**2, self.noise_gains)

    def _mixed(self, weights: Floats, spectra: Floats) -> Floats:
        """Version × channel × frequency, from the shots' `spectra`."""
        mixed: Floats = weights @ spectra
        if self.muted is None or not self.muted.any():
            return mixed
        weights = np.broadcast_to(weights, self.shot_weights.shape)
        mixed = np.repeat(mixed, len(weights) // mixed.shape[1], axis=1)
        for shot, muted in enumerate(self.muted.swapaxes(0, 1)):
            rows = np.flatnonzero(muted.any(axis=1))
            share = weights[rows, shot, None] * muted_share(muted[rows], spectra.shape[2])
            mixed[:, rows] -= share * spectra[:, shot, None]
        # Rounding must not leave a power below zero where everything was muted.
        return np.where((spectra >= 0).all(axis=1, keepdims=True), np.abs(mixed), mixed)

    @cached_property
    def _distinct_weights(self) -> Floats:
        return (
            self.shot_weights[:1]
            if (self.shot_weights == self.shot_weights[0]).all()
            else self.shot_weights
        )

    def select(self, channels: slice | Integers) -> "Gather":
        return replace(
            self,
            samples=self.samples[:, channels],
            shot_weights=self.shot_weights[channels],
            flags=self.flags[channels],
            muted=None if self.muted is None else self.muted[channels],
        )

    def read(self, channels: slice | Integers = slice(None)) -> "Gather":
        """A copy of some channels, as a gather on disk would give it."""
        chosen = self.select(channels)
        return replace(chosen, samples=np.array(chosen.samples, order="C"))

    def filtered(self, gain: Floats) -> Floats:
        """The traces after a zero-phase filter given at the grid's frequencies."""
        return fft.irfft(self._spectra, keep=self.grid.count, gain=gain)

    @cached_property
    def _spectra(self) -> Complexes:
        spectra: Complexes = fft.rfft(self.traces, self.grid.fft_size)
        return spectra

    def whitened(self, floor: float = 0.05) -> Floats:
        """The traces with the wavelet flattened wherever it exceeds `floor` of its peak."""
        wavelet = self.wavelet()
        return self.filtered(wavelet / (wavelet**2 + (floor * wavelet.max()) ** 2 + TINY))


def muted_share(muted: Integers, bins: int) -> Floats:
    """Rows of `Gather.muted` as shares of 1, at `bins` frequencies over the same range."""
    position = np.linspace(0, MUTED_BINS - 1, bins, dtype=np.float32)
    left = np.minimum(position.astype(int), MUTED_BINS - 2)
    shares = muted.astype(np.float32) / MUTED_STEPS
    rise = np.diff(shares, axis=1).take(left, axis=1) * (position - left.astype(np.float32))
    between: Floats = shares.take(left, axis=1) + rise
    return between


def join_muted(parts: Sequence[tuple[Integers | None, Floats]], axis: int) -> Integers | None:
    """Each part's `muted` and `shot_weights`, joined along the channels (0) or the shots (1)."""
    if all(muted is None for muted, _ in parts):
        return None
    return np.concatenate(
        [
            np.zeros((*weights.shape, MUTED_BINS), np.uint8) if muted is None else muted
            for muted, weights in parts
        ],
        axis,
    )


@dataclass(frozen=True)
class EqualisedPair:
    """A baseline and a monitor with one common wavelet. Spectra are at the grid's frequencies."""

    baseline: Gather
    monitor: Gather
    baseline_traces: Floats
    monitor_traces: Floats
    wavelet: Floats
    baseline_noise_gain: Floats
    monitor_noise_gain: Floats

    @property
    def grid(self) -> LagGrid:
        return self.baseline.grid

    def after(
        self, baseline_traces: Floats, monitor_traces: Floats, gain: Floats
    ) -> "EqualisedPair":
        """With the traces that a zero-phase filter of that `gain` has made of these."""
        return EqualisedPair(
            self.baseline,
            self.monitor,
            baseline_traces,
            monitor_traces,
            self.wavelet * gain,
            self.baseline_noise_gain * gain**2,
            self.monitor_noise_gain * gain**2,
        )


def equalise(baseline: Gather, monitor: Gather) -> EqualisedPair:
    """Filter each by the other's wavelet, so that a change of sweep or pilot cancels exactly.

    With wavelets W_b and W_m, the baseline is multiplied by W_m / W and the monitor by W_b / W,
    where W² = (W_b² + W_m²) / 2. Both then carry W_b W_m / W. The filters are zero-phase and come
    from the pilots alone, so they cannot move an arrival.
    """
    first, second = baseline.wavelet(), monitor.wavelet()
    gains = baseline.noise_gain(), monitor.noise_gain()
    if not baseline.swept:  # impulsive shots all carry the same band filter
        return EqualisedPair(baseline, monitor, baseline.traces, monitor.traces, first, *gains)
    to_baseline, to_monitor = equalising_gains(first, second)
    return EqualisedPair(
        baseline,
        monitor,
        baseline.filtered(to_baseline),
        monitor.filtered(to_monitor),
        first * to_baseline,
        gains[0] * to_baseline**2,
        gains[1] * to_monitor**2,
    )


def equalising_gains(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The filters that give two wavelets one shape."""
    power = (first**2 + second**2) / 2
    scale = np.sqrt(power + _EQUALISER_FLOOR * power.max(axis=1, keepdims=True) + TINY)
    return second / scale, first / scale


def noise_span(grid: LagGrid) -> slice | None:
    """The lags before the trigger that are clear of the wavelet, if enough were recorded."""
    stop = int(_NOISE_SHARE * grid.lead)
    enough = max(_LEAST_NOISE_SAMPLES, grid.count // _LEAST_NOISE_SHARE)
    return slice(0, stop) if stop >= enough else None


def soft_ends(count: int, share: float = 0.1) -> Floats:
    """A Tukey window, whose cosine ends each take `share` of it."""
    position = (np.arange(count) + 0.5) / count
    return ramp(np.minimum(position, 1 - position) / share).astype(np.float32)
