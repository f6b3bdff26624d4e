"""Pickup: the source's own signal, which reaches a channel by wire and so never moves."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import Arrivals
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.geophysics.spectra import TINY, advance, peak_amplitude

# In pulse lengths after time zero (all chosen).
_AT_ONCE = 0.12  # a sweep's pickup is at zero lag
_THROUGH_FILTERS = 0.3  # or as late as this, if it is only the wavelet, with no ringing of the soil
_ONLY_WAVELET, _RINGING_PULSES = 0.2, 2  # of its peak, is all that its removal then leaves so near
_NO_ONSET = 0.6  # a wave that began after the shot peaks later than this
_EARLY, _EARLY_ON_MANY, _MANY = 1.25, 2.5, 4  # a spike; one that so many channels share
# The least pulse for those limits, since a sharp spike says nothing of the waves. The share is of
# the record, which is short where waves are fast and near.
_SHORTEST_SAMPLES, _SHORTEST_S, _SHORTEST_SHARE = 6, 0.005, 0.005
_NO_MOVEOUT = 0.08  # the standard deviation over a run of channels
_SAME_RUN = 0.5  # from one channel to the next

_PILOT_SIZE = 0.01  # the pilot's own channel is the pilot, to within this


def find_spikes(arrivals: Arrivals, live: Mask, grid: LagGrid, time_zero_s: float) -> Integers:
    """The channels of an impulsive shot whose first arrival is the trigger's spike.

    That may lag time zero a little, as the first wave on a near channel does. But a wave moves on
    from channel to channel, and a spike does not.
    """
    shortest_s = min(_SHORTEST_SHARE * grid.length_s, _SHORTEST_S)
    pulse_s = np.maximum(arrivals.pulse_s, max(shortest_s, _SHORTEST_SAMPLES / grid.rate_hz))
    lags, rows = (arrivals.direct_s - time_zero_s) / pulse_s, np.flatnonzero(live)
    spike = live & (lags < _EARLY_ON_MANY)
    breaks = np.abs(np.diff(arrivals.direct_s[rows])) > _SAME_RUN * pulse_s[rows[1:]]
    for run in np.split(rows, 1 + np.flatnonzero(breaks)) if spike.any() else ():
        weaker = arrivals.strongest_s[run] > arrivals.direct_s[run] + pulse_s[run]
        spike[run] &= (lags[run] < _EARLY) | (weaker & (len(run) >= _MANY))
        if len(run) > 1:
            spike[run] &= np.std(arrivals.direct_s[run]) < _NO_MOVEOUT * np.median(pulse_s[run])
        else:  # one channel shows no moveout either way
            spike[run] &= weaker | (lags[run] < _NO_ONSET)
    return np.flatnonzero(spike)


@dataclass(frozen=True)
class SweepPickup:
    """On some `rows` of a swept gather."""

    rows: Integers
    lags_s: Floats
    pulse_s: Floats

    @classmethod
    def find(cls, sweep: Gather, arrivals: Arrivals, live: Mask) -> "SweepPickup":
        lags = np.abs(arrivals.direct_s) / arrivals.pulse_s
        found = cls(np.arange(len(lags)), arrivals.direct_s, arrivals.pulse_s)
        found = found.select(live & (lags < _THROUGH_FILTERS))
        near = np.abs(sweep.grid.lags_s) < _RINGING_PULSES * found.pulse_s[:, None]
        before, after = (
            peak_amplitude(each.traces * near)
            for each in (sweep.select(found.rows), found.rest(sweep))
        )
        return found.select((lags[found.rows] < _AT_ONCE) | (after < _ONLY_WAVELET * before))

    def select(self, chosen: Mask) -> "SweepPickup":
        return SweepPickup(self.rows[chosen], self.lags_s[chosen], self.pulse_s[chosen])

    def is_foreign(self, sweep: Gather) -> Mask:
        """Whether it is at zero lag, and yet not the pilot's own channel."""
        own = sweep.select(self.rows)
        size = own.traces[:, own.grid.lead] / (fft.irfft(own.wavelet())[:, 0] + TINY)
        at_once = np.abs(self.lags_s) < _AT_ONCE * self.pulse_s
        return np.asarray(at_once & (np.abs(size - 1) > _PILOT_SIZE))

    def removed(self, sweep: Gather) -> Gather:
        if not len(self.rows):
            return sweep
        samples = sweep.samples.copy()
        samples[:, self.rows] = self.rest(sweep).samples
        return replace(sweep, samples=samples)

    def rest(self, sweep: Gather) -> Gather:
        """Those rows less the wavelet. A coupling may also turn its phase and tilt its spectrum."""
        grid, own = sweep.grid, sweep.select(self.rows)
        if not len(self.rows):
            return own
        omega = np.linspace(0, np.pi, len(grid.frequencies_hz), dtype=np.float32)
        turn = advance(-grid.lead - self.lags_s * grid.rate_hz, len(omega), grid.fft_size)
        couplings = np.array([omega**0, 1j * omega**0, omega, 1j * omega], np.complex64)
        spectra = (turn * own.wavelet())[:, None] * couplings
        near = np.abs(grid.lags_s) < _EARLY * np.median(self.pulse_s)
        shapes = fft.irfft(spectra.reshape(-1, len(omega)), keep=grid.count)[:, near]
        shapes = shapes.reshape(len(turn), len(couplings), -1)
        fitted = (own.traces[:, None, near] @ np.linalg.pinv(shapes))[:, 0] @ couplings * turn
        pickup = [
            fft.irfft(fitted, keep=grid.count, gain=own.wavelet(version))
            for version in range(len(own.samples))
        ]
        return replace(own, samples=own.samples - np.array(pickup, np.float32))
