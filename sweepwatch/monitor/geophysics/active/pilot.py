"""Is this a sweep, what band does it fill, and what is its spectrum on another clock?"""

from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.spectra import TINY, smooth
from sweepwatch.quality import Quality

_KEPT_INFORMATION = 0.97  # a weak harmonic is not worth twice the gathers' size
_BAND_EDGE = 0.02  # of the plateau's amplitude


def check_pilot(pilot: Floats, rate_hz: float) -> Quality:
    """A sweep is a narrow line that moves. Noise is not narrow and mains hum does not move."""
    if not np.isfinite(pilot).all():
        return Quality.GAP
    if np.ptp(pilot) == 0:
        return Quality.NO_PILOT
    width = int(np.clip(min(rate_hz / 4, len(pilot) / 24), 16, 1024))
    if len(pilot) < 8 * width:
        return Quality.NO_PILOT
    pieces = pilot[: len(pilot) // width * width].reshape(-1, width).astype(np.float64)
    pieces -= pieces.mean(axis=1, keepdims=True)
    power = np.abs(fft.rfft(pieces * np.hanning(width))) ** 2
    # Steady lines and the noise floor are in most pieces; a passing sweep is in few.
    steady = np.quantile(power, 0.4, axis=0)
    passing = np.where(power > 25 * steady + 1e-12 * power.max(), power, 0)
    moving = np.unique(passing.argmax(axis=1)[passing.max(axis=1) > 1e-4 * passing.max()])
    lasting = np.count_nonzero(passing.sum(axis=1) > 1e-3 * passing.sum(axis=1).max())
    if passing.sum() < 0.1 * power.sum() or len(moving) < 3 or lasting < 5:
        return Quality.NO_PILOT
    return Quality.OK


def plateau(amplitude: Floats) -> float:
    """The level that three quarters of the timing information (ω² × power) lies above."""
    order = np.argsort(amplitude)
    information = np.cumsum((order * amplitude[order]) ** 2)
    return float(amplitude[order[np.searchsorted(information, 0.25 * information[-1])]]) + TINY


def pilot_band(pilot: Floats, rate_hz: float) -> tuple[float, float]:
    """From zero to just above nearly all the timing information, harmonics included."""
    size = fft.fast_size(len(pilot))
    power = np.abs(fft.rfft(pilot - pilot.mean(), size)).astype(np.float64) ** 2
    amplitude = np.sqrt(smooth(power, len(power) / 300))
    floor = np.quantile(amplitude, 0.05)
    level = plateau(np.where(amplitude > 3 * floor, amplitude, 0))
    strong = np.flatnonzero(amplitude > min(max(_BAND_EDGE * level, 3 * floor), level / 2))
    information = np.cumsum((strong * amplitude[strong]) ** 2)
    last = (
        strong[np.searchsorted(information, _KEPT_INFORMATION * information[-1])]
        if len(strong)
        else 0
    )
    top_hz = 1.06 * last * rate_hz / size if level > 3 * floor else rate_hz
    return 0.0, float(min(top_hz, 0.48 * rate_hz))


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
