"""The phase that a causal wavelet with the earliest energy has, from its amplitude spectrum."""

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats


def minimum_phase_rad(amplitude: Floats) -> Floats:
    """Kolmogorov's factorisation: the cepstrum is folded onto its positive lags.

    `amplitude` is positive, at even steps from 0 to the Nyquist frequency.
    """
    cepstrum = fft.irfft(np.log(amplitude))
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.asarray(fft.rfft(cepstrum).imag)
