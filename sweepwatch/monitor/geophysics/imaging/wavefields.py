"""Wavefield separation, deconvolution and moveout: a VSP's upgoing P in two-way time.

The steps are those of Spackman (2019) §4.3.1. `flat` is level × sample, flattened on the first
breaks, which lie at sample `zero`.
"""

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot
from sweepwatch.monitor.geophysics.imaging.velocities import LayeredModel
from sweepwatch.monitor.geophysics.spectra import TINY, delay, ramp

_OPERATOR_S = 0.24  # Spackman (2019) §4.3.1

# Chosen, and tried on synthetic records only.
_OPERATOR_TAPER = 0.2  # of its length, at each end
_WATER_LEVEL = 0.01  # of the downgoing wave's peak amplitude in the band
_SLOPE_SHARE = 0.4  # of the band, taken by each slope of the corridor's wavelet
_LOW_SLOPE_MAX = 1.5  # times the lowest frequency
_LOW_SLOPE_FROM_ZERO = 0.1  # of the highest frequency, for a band that starts at 0 Hz
_VP_VS = np.arange(1.4, 3.5, 0.05)
_SCAN_MEDIAN_LEVELS = 5
_MAX_ENERGY_LEFT = 0.9  # a shear wave is taken to be there if less than this is left without it
_FK_CUTOFF = 1.5  # times P's slowness along the well; the pass band tapers to it from 0.5
_MOVEOUT_RAYS = 24  # for each level; times between them are interpolated


def band_shape(frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """The corridor's zero-phase wavelet. Its slopes are long, so that it does not ring."""
    low, high = band_hz
    fall = _SLOPE_SHARE * (high - low)
    rise = min(_LOW_SLOPE_MAX * low, fall) or _LOW_SLOPE_FROM_ZERO * high
    return ramp((frequencies_hz - low) / rise) * ramp((high - frequencies_hz) / fall)


def downgoing(flat: Floats, levels: int) -> Floats:
    """The downgoing wave, which is flat across levels: the running median over `levels`."""
    width = min(levels, len(flat))
    medians = [
        np.median(flat[first : first + width], axis=0) for first in range(len(flat) - width + 1)
    ]
    return np.array(medians)[np.clip(np.arange(len(flat)) - width // 2, 0, len(medians) - 1)]


def operator_window(count: int, zero: int, rate_hz: float) -> Floats:
    """The taper that cuts the deconvolution's operator from the downgoing wave."""
    return ramp((0.5 - np.abs(np.arange(count) - zero) / (_OPERATOR_S * rate_hz)) / _OPERATOR_TAPER)


def deconvolve(
    up: Floats, down: Floats, zero: int, rate_hz: float, band_hz: tuple[float, float]
) -> Floats:
    """Replace each level's own downgoing wave by the band's zero-phase wavelet.

    R = W U D* / (|D|² + ε²), for the spectra of the upgoing wave U, the downgoing wave D and the
    wavelet W, and a water level ε. R is scaled so that a peak is a share of the direct wave.
    """
    count = up.shape[1]
    size = fft.next_fast_len(2 * count, real=True)
    shape = band_shape(fft.rfftfreq(size, 1 / rate_hz), band_hz)
    wavelets = fft.rfft(down * operator_window(count, zero, rate_hz), size)
    power = np.abs(wavelets) ** 2
    floor = _WATER_LEVEL**2 * (power * shape).max(axis=1, keepdims=True) + TINY
    spectra = fft.rfft(up, size) * wavelets.conj() / (power + floor) * shape
    lags = np.roll(fft.irfft(spectra, size), zero, axis=1)[:, :count]
    return np.asarray(lags / fft.irfft(shape, size)[0])


def direct_shear(flat: Floats, first_breaks: Floats, vp_vs: float, levels: int) -> Floats:
    """The direct shear wave, by a median along its moveout. `first_breaks` are in samples.

    On sparse geophones it is spatially aliased, so the f-k filter alone would not remove it.
    """
    shifts = (vp_vs - 1) * (first_breaks - first_breaks[0])
    return delay(downgoing(delay(flat, -shifts), levels), shifts)


def scan_vp_vs(flat: Floats, first_breaks: Floats) -> float:
    """The Vp/Vs along which a median takes out most energy, or NaN if none takes out much."""
    left = [
        np.square(flat - direct_shear(flat, first_breaks, each, _SCAN_MEDIAN_LEVELS)).sum()
        for each in _VP_VS
    ]
    is_there = min(left) < _MAX_ENERGY_LEFT * np.square(flat).sum()
    return float(_VP_VS[np.argmin(left)]) if is_there else np.nan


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
    passed = spectra * ramp(_FK_CUTOFF - slopes / slope_s_m)
    return delay(fft.idct(fft.irfft(passed, aligned.shape[1]), axis=0), -shifts)[:, : flat.shape[1]]


def to_two_way_time(
    flat: Floats,
    lags_s: Floats,
    depths_m: Floats,
    offsets_m: Floats,
    model: LayeredModel,
    times_s: Floats,
) -> Floats:
    """Normal moveout by ray tracing. `lags_s` count from each level's direct arrival."""
    below_m = np.linspace(0, 1, _MOVEOUT_RAYS) ** 2 * lags_s[-1] * model.velocity_m_s.max()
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
