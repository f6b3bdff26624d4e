"""A VSP's upgoing waves, as reflection coefficients in two-way time."""

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot
from sweepwatch.monitor.geophysics.imaging.velocities import IntervalVelocities
from sweepwatch.monitor.geophysics.spectra import TINY, delay, ramp

_OPERATOR_S = 0.24
_PREWHITENING = 0.01
_VP_VS = np.arange(1.4, 3.5, 0.05)


def band_shape(frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """The corridor's zero-phase wavelet. Its slopes are long, so that it does not ring."""
    low, high = band_hz
    rise = min(1.5 * low, 0.4 * (high - low)) or 0.1 * high
    return ramp((frequencies_hz - low) / rise) * ramp(
        (high - frequencies_hz) / (0.4 * (high - low))
    )


def downgoing(flat: Floats, levels: int) -> Floats:
    """What stays put once the direct arrivals are lined up: the median over `levels`."""
    width = min(levels, len(flat))
    medians = [
        np.median(flat[first : first + width], axis=0) for first in range(len(flat) - width + 1)
    ]
    return np.array(medians)[np.clip(np.arange(len(flat)) - width // 2, 0, len(medians) - 1)]


def operator_window(count: int, zero: int, rate_hz: float) -> Floats:
    return ramp((0.5 - np.abs(np.arange(count) - zero) / (_OPERATOR_S * rate_hz)) / 0.2)


def deconvolve(
    up: Floats, down: Floats, zero: int, rate_hz: float, band_hz: tuple[float, float]
) -> Floats:
    """Replace each level's own downgoing wave, at sample `zero`, by the band's wavelet."""
    count = up.shape[1]
    size = fft.next_fast_len(2 * count, real=True)
    shape = band_shape(fft.rfftfreq(size, 1 / rate_hz), band_hz)
    wavelets = fft.rfft(down * operator_window(count, zero, rate_hz), size)
    power = np.abs(wavelets) ** 2
    floor = _PREWHITENING**2 * (power * shape).max(axis=1, keepdims=True) + TINY
    spectra = fft.rfft(up, size) * wavelets.conj() / (power + floor) * shape
    lags = np.roll(fft.irfft(spectra, size), zero, axis=1)[:, :count]
    return np.asarray(lags / fft.irfft(shape, size)[0])


def direct_shear(flat: Floats, first_breaks: Floats, vp_vs: float, levels: int) -> Floats:
    """It is too slow for an f-k filter on sparse geophones. `first_breaks` are in samples."""
    shifts = (vp_vs - 1) * (first_breaks - first_breaks[0])
    return delay(downgoing(delay(flat, -shifts), levels), shifts)


def scan_vp_vs(flat: Floats, first_breaks: Floats) -> float:
    """The Vp/Vs along which a median takes out most energy, or NaN if none takes out much."""
    left = [np.square(flat - direct_shear(flat, first_breaks, each, 5)).sum() for each in _VP_VS]
    return float(_VP_VS[np.argmin(left)]) if min(left) < 0.9 * np.square(flat).sum() else np.nan


def fk_filter_upgoing(
    flat: Floats, first_breaks_s: Floats, step_m: float, rate_hz: float
) -> Floats:
    """An f-k filter about the slope of upgoing P. It removes shear and what is left of the rest."""
    shifts = 2 * (first_breaks_s - first_breaks_s[0]) * rate_hz
    aligned = delay(np.pad(flat, ((0, 0), (0, int(shifts.max()) + 1))), shifts)
    slope_s_m = np.ptp(first_breaks_s) / (step_m * (len(flat) - 1))
    # A cosine transform mirrors the ends, which a flat event crosses without a step.
    spectra = fft.rfft(fft.dct(aligned, axis=0))
    wavenumbers = np.arange(len(flat))[:, None] / (2 * len(flat) * step_m)
    slopes = wavenumbers / (fft.rfftfreq(aligned.shape[1], 1 / rate_hz) + TINY)
    passed = spectra * ramp(1.5 - slopes / slope_s_m)
    return delay(fft.idct(fft.irfft(passed, aligned.shape[1]), axis=0), -shifts)[:, : flat.shape[1]]


def to_two_way_time(
    flat: Floats,
    lags_s: Floats,
    depths_m: Floats,
    offsets_m: Floats,
    model: IntervalVelocities,
    times_s: Floats,
) -> Floats:
    """Normal moveout by ray tracing. `lags_s` count from each level's direct arrival."""
    below_m = np.linspace(0, 1, 24) ** 2 * lags_s[-1] * model.velocity_m_s.max()
    section = np.zeros((len(flat), len(times_s)))
    for row, (trace, depth_m, offset_m) in enumerate(zip(flat, depths_m, offsets_m, strict=True)):
        above_m = model.thickness_m(depth_m + below_m)
        arrivals_s = shoot(2 * above_m - above_m[0], model.velocity_m_s, offset_m).times_s
        two_way_s = 2 * model.vertical_s(depth_m + below_m)
        wanted_s = np.interp(times_s, two_way_s, arrivals_s - arrivals_s[0], np.inf, np.inf)
        positions = np.minimum((wanted_s - lags_s[0]) / (lags_s[1] - lags_s[0]), 2 * len(trace))
        section[row] = ndimage.map_coordinates(
            signal.resample(trace, 2 * len(trace)), [2 * positions]
        )
    return section
