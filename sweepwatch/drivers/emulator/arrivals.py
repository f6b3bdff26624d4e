"""Pulses at the sensors, and their spectra."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.drivers.emulator.rays import propagated

_OVERSAMPLING = 5  # of the highest frequency, for pulses that are laid on a grid
# A channel's echoes share a loss and an angle with their neighbours at these lags after its first.
_LAGS_S = np.array([0, 0.06, 0.15, 0.3, 0.6, 1.2, 2.4, 4.8])


@dataclass(frozen=True)
class RayArrivals:
    """The last axis of each array is the pulse."""

    channel: Integers
    gain: Floats  # force × pulse: displacement along the sensor, or slowness times that for fibre
    time_s: Floats
    gauge_s: Floats  # how long it takes to pass a fibre's gauge length
    loss_s: Floats
    parameter_s_m: Floats
    soil_s: Floats  # the part of the time that is spent in the top layer

    def select(self, which: Mask | Integers) -> Self:
        return replace(self, **{name: value[..., which] for name, value in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def spectra(self, frequencies_hz: Floats, is_fibre: bool) -> Complexes:
        """Force × pulse × frequency: displacement, or strain."""
        wave = propagated(self.time_s, self.loss_s, frequencies_hz)
        if is_fibre:
            wave *= np.sinc(np.outer(self.gauge_s, frequencies_hz).astype(np.float32))
            wave *= (-2j * np.pi * frequencies_hz).astype(np.complex64)
        return np.asarray(self.gain.astype(np.float32)[..., None] * wave)

    def bundles(self, frequencies_hz: Floats, is_fibre: bool) -> Iterator[tuple[Self, Complexes]]:
        """The spectra of very many pulses, in a few bundles a channel, each with its mean pulse.

        The frequencies must be even steps from 0. Pulses are laid on a grid of time, which costs
        the same at any number of frequencies.
        """
        period_s = 1 / frequencies_hz[1]
        size = fft.next_fast_len(_OVERSAMPLING * len(frequencies_hz), real=True)
        heard = self.select((self.time_s < 0.9 * period_s) & self.gain.any(axis=0))
        first_s = np.full(self.channel.max() + 1, np.inf)
        np.minimum.at(first_s, heard.channel, heard.time_s)
        place = np.interp(heard.time_s - first_s[heard.channel], _LAGS_S, np.arange(len(_LAGS_S)))
        undo = np.sinc(frequencies_hz * period_s / size) ** -2  # what linear interpolation loses
        for number in range(int(np.ceil(place.max(initial=-1))) + 1):
            near = np.abs(place - number) < 1
            if not near.any():
                continue
            some = heard.select(near)
            some = replace(some, gain=some.gain * (1 - np.abs(place[near] - number)))
            mean, rows = some._mean()
            grid = some._on_grid(rows, len(mean.channel), size, period_s / size, is_fibre)
            spectra = fft.rfft(grid)[..., : len(frequencies_hz)]
            spectra *= propagated(0 * mean.loss_s, mean.loss_s, frequencies_hz)
            spectra *= undo.astype(np.float32)
            yield mean, spectra

    def _mean(self) -> tuple[Self, Integers]:
        """One pulse for each channel, and the row of that for each of its own."""
        present = np.bincount(self.channel) > 0
        rows, weight = (present.cumsum() - 1)[self.channel], np.abs(self.gain).sum(axis=0)
        total = np.bincount(rows, weight)
        means = {
            name: np.bincount(rows, weight * getattr(self, name)) / total
            for name in ("time_s", "gauge_s", "loss_s", "parameter_s_m", "soil_s")
        }
        return type(self)(np.flatnonzero(present), np.ones((2, len(total))), **means), rows

    def _on_grid(
        self, rows: Integers, count: int, size: int, step_s: float, is_fibre: bool
    ) -> Floats:
        time_s, gain = self.time_s, self.gain
        if is_fibre:  # strain is the difference between the gauge's two ends
            gauge_s = np.maximum(np.abs(self.gauge_s), step_s)
            time_s = np.concatenate([time_s - gauge_s / 2, time_s + gauge_s / 2])
            rows, gain = np.tile(rows, 2), np.hstack([-gain / gauge_s, gain / gauge_s])
        sample = np.floor(time_s / step_s).astype(int)
        late = time_s / step_s - sample
        index = np.concatenate([rows * size + sample % size, rows * size + (sample + 1) % size])
        grid = np.empty((2, count * size), np.float32)
        for force, each in enumerate(gain):
            weights = np.concatenate([each * (1 - late), each * late])
            grid[force] = np.bincount(index, weights, count * size)
        return grid.reshape(2, count, size)
