"""A deconvolved shot or stack, with the wavelet that the deconvolution left in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

DECONVOLVED, CORRELATED = 0, 1


@dataclass(frozen=True)
class LagGrid:
    """The time axis of a gather. Sample `lead` is the trigger; those before it hold only noise."""

    rate_hz: float
    lead: int
    count: int

    @cached_property
    def lags_s(self) -> Floats:
        return (np.arange(self.count) - self.lead) / self.rate_hz

    @cached_property
    def fft_size(self) -> int:
        return fft.fast_size(self.count * 5 // 8 * 2 + 2)

    @cached_property
    def frequencies_hz(self) -> Floats:
        return np.arange(self.fft_size // 2 + 1) * self.rate_hz / self.fft_size


@dataclass(frozen=True)
class Gather:
    """The earth's response convolved with a known zero-phase wavelet.

    A swept gather has two layers, DECONVOLVED and CORRELATED; an impulsive one has the first.
    A stack weights its shots differently on each channel, so a channel's wavelet is its row of
    `mix` times `wavelets`.
    """

    grid: LagGrid
    layers: Floats  # layer × channel × lag
    wavelets: Floats  # layer × shot × frequency
    noise_gains: Floats  # layer × shot × frequency: the power that white noise is left with
    mix: Floats  # channel × shot
    flags: Integers  # a Quality for each channel

    @classmethod
    def of_shot(
        cls, grid: LagGrid, layers: Floats, wavelets: Floats, noise_gains: Floats, flags: Integers
    ) -> "Gather":
        mix = np.ones((len(flags), 1), np.float32)
        return cls(grid, layers, wavelets[:, None], noise_gains[:, None], mix, flags)

    @property
    def traces(self) -> Floats:
        traces: Floats = self.layers[DECONVOLVED]
        return traces

    @property
    def swept(self) -> bool:
        return len(self.layers) > CORRELATED

    def wavelet(self, layer: int = DECONVOLVED) -> Floats:
        """One row per channel, or a single row where all channels agree."""
        spectra: Floats = self._distinct_mix @ self.wavelets[layer]
        return spectra

    def noise_gain(self, layer: int = DECONVOLVED) -> Floats:
        spectra: Floats = self._distinct_mix**2 @ self.noise_gains[layer]
        return spectra

    @cached_property
    def _distinct_mix(self) -> Floats:
        return self.mix[:1] if (self.mix == self.mix[0]).all() else self.mix

    def select(self, channels: slice | Integers) -> "Gather":
        return replace(
            self,
            layers=self.layers[:, channels],
            mix=self.mix[channels],
            flags=self.flags[channels],
        )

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


@dataclass(frozen=True)
class Pair:
    """A baseline and a monitor with one common wavelet. Spectra are at the grid's frequencies."""

    baseline: Gather
    monitor: Gather
    old: Floats
    new: Floats
    wavelet: Floats
    old_noise_gain: Floats
    new_noise_gain: Floats

    @property
    def grid(self) -> LagGrid:
        return self.baseline.grid


def equalise(baseline: Gather, monitor: Gather) -> Pair:
    """Filter each by the other's wavelet, so that a change of sweep or pilot cancels exactly."""
    first, second = baseline.wavelet(), monitor.wavelet()
    gains = baseline.noise_gain(), monitor.noise_gain()
    if not baseline.swept:  # impulsive shots all carry the same band filter
        return Pair(baseline, monitor, baseline.traces, monitor.traces, first, *gains)
    power = (first**2 + second**2) / 2
    scale = np.sqrt(power + 1e-4 * power.max(axis=1, keepdims=True) + TINY)
    to_old, to_new = second / scale, first / scale
    return Pair(
        baseline,
        monitor,
        baseline.filtered(to_old),
        monitor.filtered(to_new),
        first * to_old,
        gains[0] * to_old**2,
        gains[1] * to_new**2,
    )


def noise_span(grid: LagGrid) -> slice | None:
    """The lags before the trigger that are clear of the wavelet, if enough were recorded."""
    stop = int(0.85 * grid.lead)
    return slice(0, stop) if stop >= max(48, grid.count // 25) else None


def soft_ends(count: int, share: float = 0.1) -> Floats:
    position = (np.arange(count) + 0.5) / count
    return ramp(np.minimum(position, 1 - position) / share).astype(np.float32)
