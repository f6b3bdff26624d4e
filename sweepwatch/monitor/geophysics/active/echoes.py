"""Time an arrival on a sweep that holds one frequency, by fitting its echoes with it.

In a steady tone, arrivals cannot be told apart. But where the rest of the sweep shows the trace to
be one waveform a and a few copies of it, Σ rₖ a(t − tₖ), only the sizes rₖ and the times tₖ are
unknown. They are fitted together, to each shot on its own, so an echo that moves is no shift of the
direct wave. The least-squares covariance says how much of the tone's information that leaves.
"""

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    advance,
    mean_square,
    power_of,
    refine_peaks,
    smooth,
)

_MOST_ECHOES = 4
_DEGREE = 2  # of the waveform's spectrum: enough for attenuation and a sensor's response
_ECHO_SIGMAS = 5  # Gaussian noise passes it once in two million values
_OVERSAMPLING = 4  # a gather may hold only three samples a cycle
# What the copies may leave, over the noise's power: in the whole trace, and near any one lag.
_LEFT_OVERALL, _LEFT_LOCALLY, _LOCAL_PULSES = 1.6, 4.0, 4
_RIDGE = 1e-6  # keeps the equations solvable where two copies coincide


def time_among_echoes(
    baseline: Gather, monitor: Gather, at: Floats, lag: Floats, ambient: Floats, pulse: float
) -> tuple[Floats, Floats, Mask]:
    """What to add to the monitor's `lag`, its variance, and where a few copies explain both shots.

    The baseline's arrival is `at` samples into its trace, and is `pulse` samples long. `ambient` is
    the noise's power at the grid's frequencies. Traces should have a peak near 1.
    """
    waveform, ambient = _smooth_waveform(baseline, at), ambient.astype(np.float32)
    before, after = (
        _time(gather, waveform, start, ambient, pulse)
        for gather, start in ((baseline, np.zeros_like(lag)), (monitor, lag))
    )
    return after[0] - before[0], after[1] + before[1], after[2] & before[2]


def _smooth_waveform(gather: Gather, at: Floats) -> Complexes:
    """The arrival's own spectrum as a polynomial, which carries it safely to the band's edge."""
    size, wavelet = gather.grid.fft_size, gather.wavelet()
    turn = advance(at, wavelet.shape[1], size)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, wavelet.shape[1]), _DEGREE)
    normal = np.einsum("cf,fi,fj->cij", wavelet**2, powers, powers)
    normal += (_RIDGE * normal[:, :1, :1] + TINY) * np.eye(_DEGREE + 1)
    right = (fft.rfft(gather.traces, size) * turn * wavelet) @ powers
    spectra = np.linalg.solve(normal, right[..., None])[..., 0] @ powers.T
    return np.asarray(spectra * turn.conj(), np.complex64)


def _time(
    gather: Gather, waveform: Complexes, lag: Floats, ambient: Floats, pulse: float
) -> tuple[Floats, Floats, Mask]:
    """How many samples after `lag` the waveform lies, the variance, and where copies suffice."""
    grid, bins = gather.grid, waveform.shape[1]
    lags, real, explained = _find_copies(gather, waveform * gather.wavelet(), lag, pulse)
    omega = np.linspace(0, np.pi, bins, dtype=np.float32)
    copies = np.stack([waveform * advance(-each, bins, grid.fft_size) for each in lags.T], axis=1)
    copies *= real[..., None]
    basis = np.concatenate([copies, -1j * omega * copies], axis=1)
    weighted = (basis / ambient[:, None]).view(np.float32)
    heard = (basis * gather.wavelet(CORRELATED)[:, None]).view(np.float32)
    normal = (weighted @ heard.transpose(0, 2, 1)).astype(np.float64)
    normal += (_RIDGE * normal[:, :1, :1] + TINY) * np.eye(basis.shape[1])
    observed = fft.rfft(gather.samples[CORRELATED], grid.fft_size).view(np.float32)
    covariance = np.linalg.inv(np.nan_to_num(normal, nan=1) + TINY * np.eye(basis.shape[1]))
    fitted = (covariance @ (weighted @ observed[..., None]))[..., 0]
    size, delay = fitted[:, 0], lags.shape[1]
    return (
        fitted[:, delay] / size,
        covariance[:, delay, delay] * grid.fft_size / 2 / size**2,
        explained,
    )


def _find_copies(
    gather: Gather, arrival: Complexes, lag: Floats, pulse: float
) -> tuple[Floats, Mask, Mask]:
    """By matching pursuit: each copy's lag, whether it is one, and whether they suffice."""
    grid, size, rows = gather.grid, gather.grid.fft_size, np.arange(len(lag))
    left, energy = fft.rfft(gather.traces, size), power_of(arrival).sum(axis=1) + TINY
    noise = noise_rms(gather.traces, grid) ** 2
    lags, real = [lag], [np.ones(len(lag), bool)]
    while True:
        copy = arrival * advance(-lags[-1], arrival.shape[1], size)
        left = left - (real[-1] * (left * copy.conj()).real.sum(axis=1) / energy)[:, None] * copy
        if len(lags) > _MOST_ECHOES:
            break
        match = np.abs(fft.irfft(left * arrival.conj(), size * _OVERSAMPLING))
        best = match.argmax(axis=1)
        # Most lags hold only noise.
        sigma = robust_rms(match[:, :: _OVERSAMPLING + 1])
        found = match[rows, best] > _ECHO_SIGMAS * sigma * size / grid.count
        if not found.any():
            break
        lags.append((refine_peaks(match, best) / _OVERSAMPLING + size / 2) % size - size / 2)
        real.append(found)
    misfit = fft.irfft(left, size, keep=grid.count)
    local = smooth(misfit**2, _LOCAL_PULSES * pulse).max(axis=1)
    explained = (mean_square(misfit) < _LEFT_OVERALL * noise) & (local < _LEFT_LOCALLY * noise)
    return np.column_stack(lags), np.column_stack(real), explained
