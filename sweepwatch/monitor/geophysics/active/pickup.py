"""Pickup: the source's own signal, which reaches a channel by wire and so never moves."""

from dataclasses import replace

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import Arrivals
from sweepwatch.monitor.geophysics.active.gather import DECONVOLVED, Gather
from sweepwatch.monitor.geophysics.spectra import TINY

# In pulse lengths after time zero (all chosen).
_AT_ONCE = 0.12  # a sweep's pickup is at zero lag, but for the filters on its way
_EARLY = 1.25  # a pulse that is centred before this began with the shot
_NO_MOVEOUT = 0.1  # over a run of channels
_SAME_RUN = 0.5  # from one channel to the next


def find_pickup(arrivals: Arrivals, live: Mask, swept: bool, time_zero_s: float) -> Mask:
    """The channels whose first arrival has not travelled.

    A trigger's spike may lag time zero a little, as the first wave on a near channel does. But a
    wave moves on from channel to channel, and a spike does not.
    """
    live = live & arrivals.found
    if swept:
        return live & (np.abs(arrivals.direct_s) < _AT_ONCE * arrivals.pulse_s)
    lags_s, pulse_s = arrivals.direct_s - time_zero_s, arrivals.pulse_s
    pickup, rows = live & (lags_s < _EARLY * pulse_s), np.flatnonzero(live)
    if not pickup.any():
        return pickup
    breaks = np.abs(np.diff(lags_s[rows])) > _SAME_RUN * pulse_s[rows[1:]]
    for run in np.split(rows, 1 + np.flatnonzero(breaks)):
        if len(run) > 1:
            pickup[run] &= np.ptp(lags_s[run]) < _NO_MOVEOUT * np.median(pulse_s[run])
        else:  # one channel shows no moveout either way
            pickup[run] &= (arrivals.strongest_s[run] > arrivals.direct_s[run] + pulse_s[run]) | (
                lags_s[run] < _AT_ONCE * pulse_s[run]
            )
    return pickup


def without_pickup(sweep: Gather, rows: Integers, pulse_s: float) -> tuple[Gather, Floats]:
    """A copy with the wavelet at zero lag taken out of `rows`, and its size there.

    A coupling may turn the phase and tilt the spectrum, so those are fitted too. The size is in
    multiples of the pilot.
    """
    grid, own = sweep.grid, sweep.select(rows)
    omega = np.linspace(0, np.pi, len(grid.frequencies_hz))
    couplings = np.array([omega**0, 1j * omega**0, omega, 1j * omega]) * np.exp(
        -1j * omega * grid.lead
    )
    shapes = [
        fft.irfft(own.wavelet(version)[:, None] * couplings, grid.fft_size, grid.count)
        for version in range(len(own.samples))
    ]
    near = np.abs(grid.lags_s) < _EARLY * pulse_s
    sizes = own.traces[:, None, near] @ np.linalg.pinv(shapes[DECONVOLVED][..., near])
    samples = sweep.samples.copy()
    for version, shape in zip(samples, shapes, strict=True):
        version[rows] -= (sizes @ shape)[:, 0]
    size = own.traces[:, grid.lead] / (shapes[DECONVOLVED][:, 0, grid.lead] + TINY)
    return replace(sweep, samples=samples), size
