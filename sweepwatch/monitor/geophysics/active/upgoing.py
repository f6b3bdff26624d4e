"""What a channel's neighbours in a well say of the waves that pass it."""

from collections.abc import Iterator

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.monitor.geophysics.spectra import advance

# The vertical slowness of a reflection, over the direct wave's. P rises a little more steeply than
# it fell. For S, √(Vp²/Vs² − sin² θ) / cos θ is 2.7 at Vp/Vs = 2 and θ = 45°, where S is strongest.
_SLOWNESS_RATIOS = 1.1, 2.7
_APERTURE_PERIODS = 0.8  # of direct travel time: over a cycle of the two waves' beat (tuned)
_FARTHEST_PERIODS = 1.5  # on a sparse string the next channel up is used, if it is this near


class Neighbours:
    """Sums over channels, of spectra that are aligned on each channel's direct wave.

    Channels are ordered by the time of that wave, so no depths are needed, and the two legs of a
    fibre loop fall together.
    """

    def __init__(self, times: Floats, period: float, weights: Floats, omega: Floats) -> None:
        """`times` and `period` are in samples, and `omega` in radians a sample."""
        self._order = np.argsort(times)
        self._back = np.argsort(self._order)
        self._times = ordered = times[self._order]
        self._shape = len(omega), 2 * (len(omega) - 1)
        self._weights = weights[self._order]
        self._own = np.arange(len(times))
        reach = _APERTURE_PERIODS * period
        near = np.diff(ordered, prepend=-np.inf) < _FARTHEST_PERIODS * period
        self._first = np.minimum(np.searchsorted(ordered, ordered - reach), self._own - near)
        self._stop = np.searchsorted(ordered, ordered + reach, "right")

    def upgoing(self, spectra: Complexes) -> Iterator[Complexes]:
        """The upgoing P and S at each channel, each in phase and in quadrature.

        A reflection that overlaps the direct wave at one channel goes on to the channels above,
        and there it is later and stands clear. So their mean, moved back along its moveout,
        predicts it. The channels below are not used: it may have begun at this one.
        """
        for ratio in _SLOWNESS_RATIOS:
            turn = advance(-(1 + ratio) * (self._times - self._times[0]), *self._shape)
            mean = self._mean(spectra[self._order] * turn, self._first, self._own) * turn.conj()
            yield mean[self._back]
            yield 1j * mean[self._back]

    def downgoing(self, spectra: Complexes) -> Complexes:
        """What each channel shares with those on both sides, along the direct wave."""
        return self._mean(spectra[self._order], self._first, self._stop)[self._back]

    def _mean(self, spectra: Complexes, first: Integers, stop: Integers) -> Complexes:
        total = np.zeros((len(spectra) + 1, spectra.shape[1]), np.complex128)
        np.cumsum(spectra * self._weights[:, None], axis=0, out=total[1:])
        weight = np.append(0, np.cumsum(self._weights))
        mean = (total[stop] - total[first]) / (weight[stop] - weight[first] + 1e-9)[:, None]
        return np.asarray(mean, np.complex64)
