"""What an event's spectrum says of the path it took."""

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

REFERENCE_HZ = (50.0, 150.0)
BANDS_HZ = ((280.0, 320.0), (440.0, 540.0))


def mean_spectrum(waveforms: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and power averaged over the channels."""
    size = fft.next_fast_len(max(waveforms.shape[1], round(rate_hz / 2)), real=True)
    power = (np.abs(fft.rfft(waveforms, size)) ** 2).mean(axis=0)
    return fft.rfftfreq(size, 1 / rate_hz), power


def peak_hz(hertz: Floats, power: Floats) -> float:
    return float(hertz[ndimage.gaussian_filter1d(power, 6 / hertz[1]).argmax()])


def band_ratios(hertz: Floats, power: Floats) -> list[float | None]:
    """Each band's RMS amplitude over the reference band's, where the sample rate allows."""

    def level(band: tuple[float, float]) -> float:
        return float(np.sqrt(power[(hertz >= band[0]) & (hertz <= band[1])].mean()))

    return [
        level(band) / (level(REFERENCE_HZ) + TINY) if band[1] < 0.9 * hertz[-1] else None
        for band in BANDS_HZ
    ]
