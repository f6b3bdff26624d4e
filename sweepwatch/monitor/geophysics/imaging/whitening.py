"""One flat wavelet for the surveys that are imaged together."""

from collections.abc import Sequence

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

# Chosen, and tried on synthetic records only. Levels are shares of the wavelet's peak.
_WHITENING_LEVEL = 0.1  # weaker frequencies are not raised to the full
_BAND_EDGE = 0.3  # the band ends at the last frequency this strong
_TOP_TAPER = 1 / 8  # of the band
_WATER_LEVEL = 1e-3


def whiten(gathers: Sequence[Gather]) -> list[Floats]:
    """Filter swept gathers to one flat, zero-phase wavelet over the band that they all share.

    With S the least of the surveys' normalised wavelet spectra, the common wavelet is
    S² / (S² + 0.1²). It is cut off at the top of the band, above which there is only the noise of
    the source's harmonics. Returns channel × lag for each gather.
    """
    wavelets = [each.wavelet() for each in gathers]
    shared = np.min([each.max(axis=0) / (each.max() + TINY) for each in wavelets], axis=0)
    top = np.flatnonzero(shared >= _BAND_EDGE * shared.max())[-1] + 1
    taper = ramp((1 - np.arange(len(shared)) / top) / _TOP_TAPER)
    flat = shared**2 / (shared**2 + _WHITENING_LEVEL**2) * taper
    return [
        gather.filtered(flat * own / (own**2 + (_WATER_LEVEL * own.max()) ** 2 + TINY))
        for gather, own in zip(gathers, wavelets, strict=True)
    ]
