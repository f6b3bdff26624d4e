"""Is this a sweep, what band does it fill, and what is its spectrum on another clock?"""

from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks, segments, smooth
from sweepwatch.quality import Quality

HIGHEST_SHARE = 0.48  # of the rate: recorders' anti-alias filters leave nothing above it

# Telling a sweep from noise and hum, in a spectrogram (all tuned).
_WINDOW_S, _WINDOWS, _WINDOW_SAMPLES = 0.25, 24, (16, 1024)
_LEAST_WINDOWS = 8
_STEADY_QUANTILE = 0.4  # a sweep passes each frequency in fewer windows than the rest
_ABOVE_STEADY = 25  # in power; Gaussian noise passes it once in 3 × 10⁵ cells
_LEAST_POWER_SHARE = 0.1
_LEAST_FREQUENCIES, _FAINTEST_PEAK = 3, 1e-4  # that the line visits, and its power there
_LEAST_LASTING, _FAINTEST_WINDOW = 5, 1e-3  # windows that it lasts, and their power
# A narrow sweep is followed between the bins.
_GLIDE_WINDOWS, _LEAST_GLIDE_WINDOWS = 32, 10
_GLIDE_LOUD, _GLIDE_SHARE = 0.1, 0.7  # a window's power over the most; the line's share of it
_LOBE_BINS = 2  # to each side, in a Hann window's main lobe
_LEAST_GLIDE = 0.03  # of its frequency: the mains keep within 1%
_MOST_TRAVEL, _MOST_STEP = 2.2, 0.35  # of its extent: up and down once, and never in a jump

# Finding its band (all tuned).
_PLATEAU_INFORMATION = 0.25
_KEPT_INFORMATION = 0.97  # a weak harmonic is not worth twice the gathers' size
_BAND_EDGE = 0.02  # of the plateau's amplitude
_SMOOTHING_PARTS = 300  # of the spectrum
_FLOOR_QUANTILE, _ABOVE_FLOOR = 0.05, 3
_HEADROOM = 1.06  # later sweeps may run a few per cent faster


def check_pilot(pilot: Floats, rate_hz: float) -> Quality:
    """A sweep is a narrow line that moves. Noise is not narrow and mains hum does not move."""
    if not np.isfinite(pilot).all():
        return Quality.GAP
    if np.ptp(pilot) == 0:
        return Quality.NO_PILOT
    width = int(np.clip(min(rate_hz * _WINDOW_S, len(pilot) / _WINDOWS), *_WINDOW_SAMPLES))
    if len(pilot) < _LEAST_WINDOWS * width:
        return Quality.NO_PILOT
    power = _spectrogram(pilot, width)
    # Steady lines and the noise floor are in most pieces; a passing sweep is in few.
    steady = np.quantile(power, _STEADY_QUANTILE, axis=0)
    passing = np.where(power > _ABOVE_STEADY * steady + 1e-12 * power.max(), power, 0)
    moving = np.unique(passing.argmax(axis=1)[passing.max(axis=1) > _FAINTEST_PEAK * passing.max()])
    lasting = np.count_nonzero(passing.sum(axis=1) > _FAINTEST_WINDOW * passing.sum(axis=1).max())
    if (
        passing.sum() < _LEAST_POWER_SHARE * power.sum()
        or len(moving) < _LEAST_FREQUENCIES
        or lasting < _LEAST_LASTING
    ) and not _glides(pilot):
        return Quality.NO_PILOT
    return Quality.OK


def _spectrogram(pilot: Floats, width: int) -> Floats:
    pieces = pilot[: len(pilot) // width * width].reshape(-1, width).astype(np.float64)
    pieces -= pieces.mean(axis=1, keepdims=True)
    return np.abs(fft.rfft(pieces * np.hanning(width))) ** 2


def _glides(pilot: Floats) -> bool:
    """Whether one strong line moves steadily, as a sweep does that is too narrow to leave a bin."""
    power = _spectrogram(pilot, max(len(pilot) // _GLIDE_WINDOWS, _WINDOW_SAMPLES[0]))
    power = power[power.sum(axis=1) > _GLIDE_LOUD * power.sum(axis=1).max()]
    peaks = power.argmax(axis=1)
    line = segments(power, peaks - _LOBE_BINS, 2 * _LOBE_BINS + 1).sum(axis=1)
    clear = (line > _GLIDE_SHARE * power.sum(axis=1)) & (peaks >= _LOBE_BINS)
    track = refine_peaks(np.log(power + TINY), peaks)[clear]
    if len(track) < _LEAST_GLIDE_WINDOWS:
        return False
    steps, extent = np.abs(np.diff(track)), np.ptp(track)
    return bool(
        extent > _LEAST_GLIDE * track.mean()
        and steps.sum() < _MOST_TRAVEL * extent
        and steps.max() < _MOST_STEP * extent
    )


def plateau(amplitude: Floats) -> float:
    """The level that three quarters of the timing information (ω² × power) lies above."""
    order = np.argsort(amplitude)
    information = np.cumsum((order * amplitude[order]) ** 2)
    return (
        float(
            amplitude[order[np.searchsorted(information, _PLATEAU_INFORMATION * information[-1])]]
        )
        + TINY
    )


def pilot_band(pilot: Floats, rate_hz: float) -> tuple[float, float]:
    """From zero to just above nearly all the timing information, harmonics included."""
    size = fft.fast_size(len(pilot))
    power = np.abs(fft.rfft(pilot - pilot.mean(), size)).astype(np.float64) ** 2
    amplitude = np.sqrt(smooth(power, len(power) / _SMOOTHING_PARTS))
    floor = np.quantile(amplitude, _FLOOR_QUANTILE)
    level = plateau(np.where(amplitude > _ABOVE_FLOOR * floor, amplitude, 0))
    strong = np.flatnonzero(
        amplitude > min(max(_BAND_EDGE * level, _ABOVE_FLOOR * floor), level / 2)
    )
    information = np.cumsum((strong * amplitude[strong]) ** 2)
    last = (
        strong[np.searchsorted(information, _KEPT_INFORMATION * information[-1])]
        if len(strong)
        else 0
    )
    top_hz = _HEADROOM * last * rate_hz / size if level > _ABOVE_FLOOR * floor else rate_hz
    return 0.0, float(min(top_hz, HIGHEST_SHARE * rate_hz))


def spectrum_on_grid(
    pilot: Floats, pilot_rate_hz: Fraction, start_s: float, rate_hz: Fraction, size: int, bins: int
) -> Complexes:
    """The first bins of the `size`-point spectrum the pilot would have if sampled at `rate_hz`.

    `start_s` is the time of the pilot's first sample after that of the grid.
    """
    samples = pilot.astype(np.float64) - pilot.mean(dtype=np.float64)
    own_size = size * pilot_rate_hz / rate_hz
    usable = min(bins, int(own_size) // 2 + 1)
    if own_size.denominator == 1 and own_size >= len(samples):
        known = fft.rfft(samples, int(own_size))[:usable]
    else:
        from scipy.signal import zoom_fft  # slow to import, and seldom needed

        known = zoom_fft(samples, [0, usable / float(own_size)], m=usable, fs=1)
    spectrum = np.zeros(bins, np.complex128)
    spectrum[:usable] = known * float(rate_hz / pilot_rate_hz)
    if start_s:
        spectrum *= np.exp(-2j * np.pi * np.arange(bins) * (float(rate_hz) / size * start_s))
    return spectrum
