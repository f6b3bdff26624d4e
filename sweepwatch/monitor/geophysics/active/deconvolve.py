"""One filter per shot that turns its own sweep into a short zero-phase wavelet."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.kernels.lags import LagFilter
from sweepwatch.monitor.geophysics.active.gather import LagGrid, soft_ends
from sweepwatch.monitor.geophysics.active.hum import steady_lines
from sweepwatch.monitor.geophysics.active.pilot import plateau, spectrum_on_grid
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth

Method = Literal["wiener", "water-level", "gabor"]

# The band
_SKIRT = 1.08  # the taper ends this far above the top, as a wider one rings less (tuned)
_CUT_BEYOND_SKIRT, _CUT_WIDTH = 0.06, 0.04  # of the top: where the filter is cut off (tuned)
_LOWEST_RISE = 0.01  # of the top: the taper of a band that starts at 0 Hz
_HIGHEST_STOP = 0.99  # of the Nyquist frequency
_SAMPLES_A_CYCLE = 3  # at the top of the band, which leaves room for the skirt
_LONGEST_LEAD_S, _MOST_LEAD_CYCLES = 1.0, 2000  # of noise kept before the trigger
# The wavelet's edges are rounded over this share of the frequency below which the given share of
# the timing information lies (both tuned).
_EDGE_SHARE, _INFORMATION_SHARE = 0.015, 0.6
_PREWHITENING = 1e-4  # 0.01% of the plateau's power: enough to keep the normal equations stable
_MOST_ITERATIONS, _RESIDUAL_POWER = 60, 1e-10  # 10⁻⁵ in amplitude, near float32's own error
_TRANSFER_WATER_LEVEL = 1e-3  # of the peak power, as for the water-level method
_BUTTERWORTH_POLES = 4


@dataclass(frozen=True)
class DeconvolutionParameters:
    """What every shot that is compared with one baseline must have in common.

    A baseline stores these fields by name.
    """

    grid: LagGrid
    decimation: int  # record samples to one lag
    band_hz: tuple[float, float]
    method: Method = "wiener"
    water_level: float = 1e-3  # of the pilot's plateau power


@dataclass(frozen=True)
class Pilot:
    samples: Floats
    rate_hz: Fraction
    start_s: float = 0.0  # after the first sample of the record to deconvolve


@dataclass(frozen=True)
class PilotTransferFunction:
    """A fallback pilot's response to the primary one: its deconvolved trace, and the wavelet."""

    trace: Floats
    wavelet: Floats
    grid: LagGrid


@dataclass(frozen=True)
class Operator:
    size: int  # of the record's transform
    responses: Complexes  # version × frequency, up to the top of the band, delayed by the lead
    wavelets: Floats  # version × the grid's frequencies
    noise_gains: Floats
    pilot: Complexes  # the primary's spectrum over its plateau, up to the grid's Nyquist frequency


def swept_parameters(
    rate_hz: float,
    band_hz: tuple[float, float],
    length_s: float,
    method: Method = "wiener",
    water_level: float = 1e-3,
) -> DeconvolutionParameters:
    """Keep a lead of noise before the trigger, at the lowest rate that holds the band well."""
    decimation = 1
    while rate_hz / (2 * decimation) >= _SAMPLES_A_CYCLE * band_hz[1]:
        decimation *= 2
    gather_rate_hz = rate_hz / decimation
    lead = round(min(_LONGEST_LEAD_S, _MOST_LEAD_CYCLES / band_hz[1]) * gather_rate_hz)
    grid = LagGrid(gather_rate_hz, lead, lead + round(length_s * gather_rate_hz))
    return DeconvolutionParameters(grid, decimation, band_hz, method, water_level)


def design_operator(
    pilot: Pilot,
    parameters: DeconvolutionParameters,
    rate_hz: Fraction,
    samples: int,
    transfer: PilotTransferFunction | None = None,
) -> Operator:
    """The filter that turns one shot's own sweep into a short zero-phase wavelet.

    A record is R(f) = G(f) P(f) + noise, for an earth G and a pilot P. The filter gives

        D(f) = R(f) P*(f) S(f) ≈ G(f) W(f),

    where the target W is the sweep's own amplitude spectrum, smoothed and cut off at its plateau.
    For "wiener" and "gabor", S is the least-squares shaping filter that turns the autocorrelation
    |P|² into W on the lags that are kept. For "water-level", S = W / max(|P|², water level). The
    plain correlation R P* is made beside it.

    Parameters
    ----------
    pilot
        This shot's measured sweep, on any clock and at any rate. The commanded sweep will not
        do, since no two sweeps of an orbital source are alike.
    parameters
        The lags, the band in hertz and the method.
    rate_hz, samples
        The rate and length of the record that the filter is for.
    transfer
        Given when `pilot` is a fallback. The filter then also restores the primary's phase.

    References
    ----------
    Spackman (2019), Novel orbital seismic sources at a CO₂ storage monitoring site, MSc thesis,
    University of Calgary, §5.3.1–5.3.3.
    """
    grid, step = parameters.grid, parameters.decimation
    first = round(pilot.start_s * rate_hz)
    last = first + round(len(pilot.samples) * rate_hz / pilot.rate_hz)
    # Long enough that no lag reached by the shaping filter wraps round.
    needed = (max(samples, last) - min(first, 0)) // step + 2 * grid.count
    size = fft.fast_size(needed + 1)
    frequencies_hz = np.arange(size // 2 + 1) * grid.rate_hz / size
    spectrum = spectrum_on_grid(
        pilot.samples, pilot.rate_hz, pilot.start_s, rate_hz, size * step, len(frequencies_hz)
    )
    power = np.abs(spectrum) ** 2
    band = _band_taper(frequencies_hz, parameters.band_hz)
    target, level = _target_wavelet(power, band)
    power /= level**2
    if parameters.method == "water-level":
        shaping = target / np.maximum(power, parameters.water_level)
    else:
        shaping = _least_squares_shaping(power, target, grid.count)
    shaping *= ramp(
        (_SKIRT + _CUT_BEYOND_SKIRT - frequencies_hz / parameters.band_hz[1]) / _CUT_WIDTH
    )
    filters = np.stack([shaping, band])  # deconvolved, then plainly correlated
    responses, wavelets = filters * (spectrum.conj() / level**2), filters * power
    if transfer:
        restore, kept = _transfer_filter(transfer, grid, size)
        responses, wavelets = responses * restore, wavelets * kept
        heard = np.abs(restore) ** 2
        spectrum = (
            spectrum * restore.conj() * kept / (heard + _PREWHITENING * np.median(heard[band > 0]))
        )
    gains = smooth(np.abs(responses * level) ** 2, 2 * size / grid.fft_size)
    responses *= np.exp(-2j * np.pi * frequencies_hz * grid.lead / grid.rate_hz)
    return Operator(
        size * step,
        responses[:, : np.flatnonzero(shaping)[-1] + 1].astype(np.complex64),
        _on_gather_grid(wavelets, grid),
        np.array([np.interp(grid.frequencies_hz, frequencies_hz, g) for g in gains], np.float32),
        (spectrum / level).astype(np.complex64),
    )


def deconvolver(
    operator: Operator, parameters: DeconvolutionParameters, samples: int
) -> Callable[[Floats], Floats]:
    """A function from channel × time records of `samples` to version × channel × lag."""
    filters = fft.irfft(operator.responses, operator.size) * parameters.decimation
    return LagFilter(filters, samples, parameters.grid.count, parameters.decimation)


def impulsive_filter(grid: LagGrid, band_hz: tuple[float, float]) -> Floats:
    """A four-pole Butterworth band-pass run both ways, at the grid's frequencies."""
    frequency = np.maximum(grid.frequencies_hz, 1e-9)
    low, high = band_hz
    distance = (frequency**2 - low * high) / (frequency * (high - low))
    return np.asarray((1 / (1 + distance ** (2 * _BUTTERWORTH_POLES))).astype(np.float32))


def cut_impulsive(trigger: float, grid: LagGrid, gain: Floats, records: Floats) -> Floats:
    """Remove hum and band-pass records, with the fractional sample `trigger` at zero lag."""
    first = round(trigger) - grid.lead
    start, stop = max(first, 0), min(first + grid.count, records.shape[1])
    kept = records[:, start:stop]
    kept = (kept - kept.mean(axis=1, keepdims=True)).astype(np.float32)
    # First, since the filter would ring where the hum is cut off.
    kept -= steady_lines(kept, rate_hz=grid.rate_hz)
    traces = np.zeros((len(records), grid.count), np.float32)
    traces[:, start - first : stop - first] = kept - kept.mean(axis=1, keepdims=True)
    early_s = (trigger - round(trigger)) / grid.rate_hz
    turn = np.exp(2j * np.pi * grid.frequencies_hz * early_s)
    spectra = fft.rfft(traces, grid.fft_size) * (gain * turn).astype(np.complex64)
    result: Floats = fft.irfft(spectra, keep=grid.count)[None]
    return result


def _band_taper(frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """Flat across the band, and falling to zero just outside it."""
    low, high = band_hz
    stop = min(_SKIRT * high, _HIGHEST_STOP * frequencies_hz[-1])
    fall = (_SKIRT - 1) * high
    rise = min(low, fall) or _LOWEST_RISE * high
    return ramp((frequencies_hz - max(low - rise, 0)) / rise) * ramp((stop - frequencies_hz) / fall)


def _target_wavelet(power: Floats, band: Floats) -> tuple[Floats, float]:
    """The sweep's own amplitude spectrum, smoothed and cut off at its plateau.

    Asking for no more than the sweep gave keeps noise white; a flat target would drown the
    arrivals in the noise of the low frequencies, where an orbital source has no force.
    """
    information = np.cumsum(power * band**2 * np.arange(len(power)) ** 2.0)
    radius = max(
        _EDGE_SHARE * np.searchsorted(information, _INFORMATION_SHARE * information[-1]), 1
    )
    amplitude = np.sqrt(smooth(power, radius))
    level = plateau(amplitude * band)
    shift = round(radius)
    padded = np.pad(np.minimum(amplitude / level, 1), shift, mode="edge")
    eroded = np.minimum(padded[2 * shift :], padded[: -2 * shift])
    eroded = np.minimum(eroded, padded[shift:-shift])
    return smooth(eroded, radius) * band, level


def _least_squares_shaping(power: Floats, target: Floats, reach: int) -> Floats:
    """The Wiener filter, `reach` lags each way, that shapes the autocorrelation to the target.

    A sweep that passes each frequency twice has deep notches in its spectrum. Dividing by them
    amplifies noise; this filter need only be right on the lags that are kept, and leaves them be.
    """
    size = 2 * (len(power) - 1)
    small = fft.fast_size(4 * reach + 2)

    def centred(spectrum: Floats, half: int) -> Floats:
        return np.asarray(np.roll(fft.irfft(spectrum, size), half)[: 2 * half + 1])

    def spectrum_of(lags: Floats, length: int) -> Floats:
        half = len(lags) // 2
        wrapped = np.zeros(max(length, len(lags)))
        wrapped[: half + 1] = lags[half:]
        wrapped[-half:] = lags[:half]
        real: Floats = fft.rfft(wrapped).real
        return real

    def convolve(lags: Floats, spectrum: Floats) -> Floats:
        result: Floats = fft.irfft(fft.rfft(lags, small) * spectrum, small)[: len(lags)]
        return result

    autocorrelation = centred(power, min(2 * reach, size // 2 - 1))
    normal = spectrum_of(autocorrelation, small) + _PREWHITENING
    triangle = np.bartlett(len(autocorrelation))
    inverse = 1 / (spectrum_of(autocorrelation * triangle, small) + _PREWHITENING)

    # Conjugate gradients: Levinson's recursion is quadratic, and audio needs 10⁵ lags.
    residual = centred(target, reach)
    goal = _RESIDUAL_POWER * (residual @ residual)
    solution = np.zeros_like(residual)
    direction = convolve(residual, inverse)
    size_now = residual @ direction
    for _ in range(_MOST_ITERATIONS):
        pushed = convolve(direction, normal)
        stride = size_now / (direction @ pushed + TINY)
        solution += stride * direction
        residual = residual - stride * pushed
        if residual @ residual < goal:
            break
        scaled = convolve(residual, inverse)
        size_before, size_now = size_now, residual @ scaled
        direction = scaled + size_now / size_before * direction
    return spectrum_of(solution, size)


def _on_gather_grid(spectrum: Floats, grid: LagGrid) -> Floats:
    half = grid.fft_size // 2
    lags = np.roll(fft.irfft(spectrum), half, axis=1)[:, : 2 * half] * soft_ends(2 * half)
    coarse: Floats = fft.rfft(np.roll(lags, -half, axis=1)).real.astype(np.float32)
    return coarse


def _transfer_filter(
    transfer: PilotTransferFunction, grid: LagGrid, size: int
) -> tuple[Complexes, Floats]:
    """The fallback's transfer function, and the share of the wavelet for which it is known."""
    frequencies_hz = np.fft.rfftfreq(size, 1 / grid.rate_hz)
    own_rate, rate = Fraction(transfer.grid.rate_hz), Fraction(grid.rate_hz)
    samples, start_s = transfer.trace * soft_ends(transfer.grid.count), transfer.grid.lags_s[0]
    response = spectrum_on_grid(samples, own_rate, start_s, rate, size, len(frequencies_hz))
    wavelet = np.interp(frequencies_hz, transfer.grid.frequencies_hz, transfer.wavelet, right=0)
    inverse = wavelet / (wavelet**2 + _TRANSFER_WATER_LEVEL * wavelet.max() ** 2)
    return response * float(own_rate / rate) * inverse, wavelet * inverse
