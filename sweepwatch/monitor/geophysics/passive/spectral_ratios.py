"""What an event's spectrum says of the path it took."""

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

# From St-Onge (2013), §4.5.4.
REFERENCE_HZ = (50.0, 150.0)
BANDS_HZ = ((280.0, 320.0), (440.0, 540.0))

# Design choices.
_WIDEST_BIN_HZ = 2
_PEAK_SMOOTHING = 0.1  # of the mean frequency
_P_WAVE_S, _TAPER_S = 0.05, 0.004  # the first resolves the 40 Hz of the narrower band
_USABLE_BAND = 0.9  # of the Nyquist frequency


def mean_spectrum(waveforms: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and power averaged over the channels."""
    size = fft.next_fast_len(max(waveforms.shape[1], round(rate_hz / _WIDEST_BIN_HZ)), real=True)
    power = (np.abs(fft.rfft(waveforms, size)) ** 2).mean(axis=0)
    return fft.rfftfreq(size, 1 / rate_hz), power


def dominant_hz(hertz: Floats, power: Floats) -> float:
    """The peak of the smoothed spectrum."""
    width = max(_PEAK_SMOOTHING * np.average(hertz, weights=power + TINY) / hertz[1], 0.5)
    return float(hertz[ndimage.gaussian_filter1d(power, width).argmax()])


def band_ratios(hertz: Floats, power: Floats) -> list[float | None]:
    """Each of `BANDS_HZ` against `REFERENCE_HZ`: √(mean power in one / mean power in the other).

    High ratios hint at a source within a slow layer, which guides the high frequencies. Noise is
    not subtracted. A ratio is None where the sample rate is too low for its band.

    Parameters
    ----------
    hertz, power
        From `mean_spectrum`.

    References
    ----------
    St-Onge (2013), §4.5.4. The bands suit his site.
    """

    def level(band: tuple[float, float]) -> float:
        return float(np.sqrt(power[(hertz >= band[0]) & (hertz <= band[1])].mean()))

    return [
        level(band) / (level(REFERENCE_HZ) + TINY) if band[1] < _USABLE_BAND * hertz[-1] else None
        for band in BANDS_HZ
    ]


def ratios_by_level(
    motion: Floats, rate_hz: float, p_s: Floats, s_s: Floats
) -> list[list[float | None]]:
    """`band_ratios` of each level's P wave, as band × level. They are None without a P pick.

    Parameters
    ----------
    motion
        Level × component × time, unfiltered, with one gain for all components.
    rate_hz
        The sample rate.
    p_s, s_s
        Each level's onsets in seconds into `motion`, or NaN. The P wave is taken until S, and for
        at most 0.05 s.

    References
    ----------
    St-Onge (2013), §4.5.4 and figures 4.32 and 4.34, where the levels within a slow reservoir have
    the highest ratios.
    """
    levels: list[list[float | None]] = []
    for waves, from_s, to_s in zip(motion, p_s, np.fmin(s_s, p_s + _P_WAVE_S), strict=True):
        ratios: list[float | None] = [None] * len(BANDS_HZ)
        if np.isfinite(from_s):
            cut = waves[:, max(round((from_s - _TAPER_S) * rate_hz), 0) : round(to_s * rate_hz)]
            if (count := cut.shape[1]) > 1:
                taper = ramp(
                    np.minimum(np.arange(count), np.arange(count)[::-1]) / (_TAPER_S * rate_hz)
                )
                ratios = band_ratios(
                    *mean_spectrum((cut - cut.mean(axis=1, keepdims=True)) * taper, rate_hz)
                )
        levels.append(ratios)
    return [list(band) for band in zip(*levels, strict=True)]
