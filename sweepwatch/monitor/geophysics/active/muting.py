"""Weight a swept record in time against noise bursts, and its pilot with it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms, pick_arrivals
from sweepwatch.monitor.geophysics.active.bursts import BurstFinder, top_frequency
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
    Operator,
    deconvolver,
)
from sweepwatch.monitor.geophysics.active.gather import MUTED_BINS, MUTED_STEPS, Gather, muted_share
from sweepwatch.monitor.geophysics.active.hum import steady_lines
from sweepwatch.monitor.geophysics.active.response import (
    arrival_support,
    fit_response,
    response_damping,
)
from sweepwatch.monitor.geophysics.active.weights import resample
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    dot,
    peak_amplitude,
    power_of,
    ramp,
    segments,
)

_NEARLY_LOST = 0.4  # of a frequency's power: less than one pass of two
_FAINT = 1e-6  # of the pilot's peak power: where it has less, nothing counts as muted
_ARRIVAL_PULSES = 6  # how long the response to one arrival is, for its damping
_HUM_ORDER_S, _HUM_ORDERS = 4.0, (3, 12)  # the mains' phase wanders in about this time
_SWEEP_ENERGY = 0.01, 0.99  # the shares of its energy at which a sweep starts and ends


class Muter:
    """Diversity weighting for one shot's records.

    A record r is multiplied by w(t), its usual noise power over that of the moment. That mutes the
    pilot p too, which keeps the share m(f) of its power, so m scales the wavelet. But each arrival
    meets w at another moment of the sweep, and near a turning point the loss is not zero-phase. So
    the earth's response g is fitted, and what is deconvolved is

        w · (r − p ∗ g) + p ∗ m ∗ g,

    in which the noise is weighted and every arrival has the same known wavelet. Records are first
    resampled to the gather's rate, since nothing above its band is kept.
    """

    def __init__(self, operator: Operator, parameters: DeconvolutionParameters, samples: int):
        self._operator, self._parameters = operator, parameters
        self._grid, self._step = parameters.grid, parameters.decimation
        self._size, self.samples = operator.size // self._step, -(-samples // self._step)
        self._spectrum = operator.pilot[: operator.responses.shape[1]]
        self._top = top_frequency(power_of(self._spectrum)) / self._size
        # With what it has above the band, or that would pass for a burst.
        pilot, grid = fft.irfft(operator.pilot, operator.size, samples), self._grid
        rate_hz, top = grid.rate_hz * self._step, self._top / self._step
        self._raw_finder = BurstFinder(pilot, rate_hz, top, grid.length_s)
        energy = np.cumsum(pilot**2)
        self.sweep = slice(*np.searchsorted(energy, np.multiply(_SWEEP_ENERGY, energy[-1])))

    def with_bursts(self, records: Floats, sound: Mask) -> dict[int, Floats]:
        """By row: the `sound` records that gain by muting, ready for `mute`."""
        rows = np.flatnonzero(sound & self._raw_finder.suspects(records))
        if len(rows):
            rows = rows[self._raw_finder.worthwhile(records[rows].astype(np.float32))]
        return {row: self._resampled(records[row]) for row in rows.tolist()}

    def mute(self, records: Floats) -> Gather:
        """The gather of records from `with_bursts`."""
        # Once muted, hum would be steady no longer. It is fitted again when the signal is known.
        grid, humless = self._grid, records - self._hum(records)
        weights = self._finder.weights(humless)
        rough = self._deconvolved(humless * weights)
        arrivals = pick_arrivals(rough.traces, grid)
        pulse = float(np.median(arrivals.pulse_s)) * grid.rate_hz
        received = self._received(humless, weights, rough, pulse)
        noise = records - fft.irfft(received, self._size, keep=self.samples)
        noise -= self._hum(noise) + (dot(noise, weights) / weights.sum(axis=1))[:, None]
        # Without the signal, bursts are heard better.
        weights = np.minimum(weights, self._finder.weights(noise))
        muted = self._muted(weights, np.maximum(arrivals.direct_s, 0))
        kept = 1 - muted_share(muted, self._size // 2 + 1)[:, : len(self._spectrum)]
        # A band that the arrival has lost goes from all lags, or the lead would overstate noise.
        spectra = fft.rfft(noise * weights, self._size)[:, : len(self._spectrum)]
        spectra = spectra * np.minimum(kept / _NEARLY_LOST, 1) + received * kept
        repaired = fft.irfft(spectra, self._size, keep=self.samples)
        return replace(self._deconvolved(repaired), muted=muted[:, None])

    def _resampled(self, record: Floats) -> Floats:
        """Scaled so that its spectrum, and so its deconvolution, is the raw record's."""
        record = np.asarray(record - record.mean(), np.float32)
        if self._step == 1:
            return record
        spectrum = fft.rfft(record, self._operator.size)[: self._size // 2 + 1]
        return np.array(fft.irfft(spectrum, self._size, self.samples, self._anti_alias))

    def _deconvolved(self, records: Floats) -> Gather:
        operator, flags = self._operator, np.zeros(len(records), np.uint8)
        samples = self._deconvolver(records)
        return Gather.of_shot(self._grid, samples, operator.wavelets, operator.noise_gains, flags)

    def _hum(self, records: Floats) -> Floats:
        length_s = self.samples / self._grid.rate_hz
        orders = int(np.clip(length_s / _HUM_ORDER_S, *_HUM_ORDERS))
        return steady_lines(records, orders)

    def _muted(self, weights: Floats, lags_s: Floats) -> Integers:
        """1 − m(f), for the arrivals at `lags_s`."""
        late = np.round(lags_s * self._grid.rate_hz).astype(int)
        lost = fft.rfft(segments(1 - weights, late, self.samples) * self._pilot, self._size)
        shared = (lost[:, : len(self._spectrum)] * self._spectrum.conj()).real
        # Smoothing takes powers, which are never negative.
        gained, missed = (self._coarse(np.maximum(sign * shared, 0)) for sign in (-1, 1))
        power = self._coarse(power_of(self._spectrum)[None])
        share = (missed - gained) / (power + _FAINT * power.max())
        return np.asarray(np.round(MUTED_STEPS * np.clip(share, 0, 1)), np.uint8)

    def _coarse(self, spectra: Floats) -> Floats:
        beyond = self._size // 2 + 1 - spectra.shape[1]
        return resample(np.pad(spectra, ((0, 0), (0, beyond))), MUTED_BINS)

    def _received(
        self, records: Floats, weights: Floats, gather: Gather, pulse: float
    ) -> Complexes:
        """The spectrum of p ∗ g, by weighted least squares where `gather` has arrivals."""
        traces = gather.traces / (peak_amplitude(gather.traces)[:, None] + np.float32(TINY))
        noise = noise_rms(traces, self._grid).astype(np.float32) ** 2 + 1e-12
        # At unit peak, an arrival's energy is about half the samples in a pulse.
        energy, samples = (np.full_like(noise, share * pulse) for share in (0.5, _ARRIVAL_PULSES))
        damping = response_damping(gather, noise, energy, samples)
        pilot, size = self._from_lead, self._size

        def convolved(earth: Floats) -> Complexes:
            return np.asarray(fft.rfft(earth, size)[:, : len(pilot)] * pilot)

        def correlated(spectra: Complexes) -> Floats:
            return fft.irfft(spectra[:, : len(pilot)] * pilot.conj(), size, keep=self._grid.count)

        def correlate(earth: Floats) -> Floats:
            record = fft.irfft(convolved(earth), size, keep=self.samples)
            return correlated(fft.rfft(record * weights, size))

        correlation = correlated(fft.rfft(records * weights, size))
        unit = peak_amplitude(correlation)[:, None] + np.float32(TINY)
        support = arrival_support(traces, noise[:, None], pulse)
        return convolved(
            unit * fit_response(gather, correlation / unit, support, damping, pulse, correlate)
        )

    @cached_property
    def _anti_alias(self) -> Floats:
        """It falls from the top of the band to the gather's Nyquist frequency."""
        above = np.arange(self._size // 2, -1, -1, dtype=np.float32)
        return (
            ramp(above / (len(above) - len(self._spectrum)))
            if self._step > 1
            else np.ones_like(above)
        )

    @cached_property
    def _pilot(self) -> Floats:
        return fft.irfft(self._operator.pilot, self._size, self.samples, self._anti_alias)

    @cached_property
    def _finder(self) -> BurstFinder:
        return BurstFinder(self._pilot, self._grid.rate_hz, self._top, self._grid.length_s)

    @cached_property
    def _deconvolver(self) -> Callable[[Floats], Floats]:
        operator = replace(self._operator, size=self._size)
        return deconvolver(operator, replace(self._parameters, decimation=1), self.samples)

    @cached_property
    def _from_lead(self) -> Complexes:
        turns = np.arange(len(self._spectrum)) * (self._grid.lead / self._size)
        return np.asarray(self._spectrum * np.exp(2j * np.pi * turns), np.complex64)
