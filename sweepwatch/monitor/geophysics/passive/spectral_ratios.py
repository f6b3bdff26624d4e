"""What an event's spectrum says of the path it took."""

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

# From St-Onge (2013), §4.5.4.
REFERENCE_HZ = (50.0, 150.0)
BANDS_HZ = ((280.0, 320.0), (440.0, 540.0))

# Chosen on synthetic records.
_WIDEST_BIN_HZ = 2
_PEAK_SMOOTHING_HZ = 6
_USABLE_BAND = 0.9  # of the Nyquist frequency


def mean_spectrum(waveforms: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and power averaged over the channels."""
    size = fft.next_fast_len(max(waveforms.shape[1], round(rate_hz / _WIDEST_BIN_HZ)), real=True)
    power = (np.abs(fft.rfft(waveforms, size)) ** 2).mean(axis=0)
    return fft.rfftfreq(size, 1 / rate_hz), power


def dominant_hz(hertz: Floats, power: Floats) -> float:
    """The peak of the smoothed spectrum."""
    return float(hertz[ndimage.gaussian_filter1d(power, _PEAK_SMOOTHING_HZ / hertz[1]).argmax()])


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
    St-Onge (2013), §4.5.4. He takes the P wave alone, on each level. This takes the whole event,
    averaged over the channels, and the bands suit his site.
    """

    def level(band: tuple[float, float]) -> float:
        return float(np.sqrt(power[(hertz >= band[0]) & (hertz <= band[1])].mean()))

    return [
        level(band) / (level(REFERENCE_HZ) + TINY) if band[1] < _USABLE_BAND * hertz[-1] else None
        for band in BANDS_HZ
    ]
