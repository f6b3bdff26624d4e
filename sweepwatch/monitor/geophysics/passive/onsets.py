"""When a pulse that starts suddenly began, by fitting a wavelet to its first half-cycles."""

import numpy as np
from scipy import optimize

from sweepwatch.arrays import Floats

# A start may be a jump, a kink or a curve: the wavelet's power n and phase φ, and a first guess at
# the cycles from start to crest. The three were chosen on synthetic records.
_STARTS = ((0, np.pi / 2, 0.05), (0, 0.0, 0.22), (1, 0.0, 0.27))

# The fit, of the start in cycles, the frequency over its first guess, and the damping per cycle.
# Chosen on synthetic records.
_CYCLES_BEFORE, _CYCLES_AFTER = 0.8, 0.6  # about the first crest
_BOUNDS = (-_CYCLES_BEFORE, 0.05, -2), (0.2, 3, 20)
_SCALES = (0.02, 0.1, 0.5)
_DAMPING_PER_POWER = 3  # in the first guess
_MOST_EVALUATIONS = 20


def sudden_onsets(traces: Floats, crests: Floats, periods: Floats) -> Floats:
    """The onset of a pulse on each level, from a least-squares fit of a Berlage wavelet.

        w(t) = tⁿ · exp(−αt) · sin(2πft + φ)  for t > 0

    All levels share the n and φ that fit them best. Use this in place of a correlation where a
    pulse widens from its start as it travels: its centre then lags, and its speed reads slow.

    Parameters
    ----------
    traces
        Level × time. They must not be band-passed: a filter rounds the start by an amount that
        depends on the dominant frequency, and so tilts the moveout where that falls.
    crests, periods
        Each level's first crest and dominant period, in samples.

    Returns
    -------
    The onsets, in samples.

    References
    ----------
    Aldridge (1990), The Berlage wavelet, Geophysics 55, 1508–1511.
    """
    fits = np.array(
        [
            [_fit(*level, *start) for level in zip(traces, crests, periods, strict=True)]
            for start in _STARTS
        ]
    )
    onsets, misfits = np.moveaxis(fits, 2, 0)
    return np.asarray(onsets[np.log(misfits + 1e-12).sum(axis=1).argmin()])


def _fit(
    trace: Floats, crest: float, period: float, power: int, phase: float, rise: float
) -> tuple[float, float]:
    first = max(round(crest - _CYCLES_BEFORE * period), 0)
    cut = trace[first : round(crest + _CYCLES_AFTER * period) + 1].astype(np.float64)
    cycles = (first + np.arange(len(cut)) - crest) / period

    def misfit(shape: Floats) -> Floats:
        start, frequency, damping = shape
        since = np.maximum(cycles - start, 0)
        begun = np.clip((cycles - start) * period + 1, 0, 1)  # a jump takes one sample
        carrier = np.sin(2 * np.pi * frequency * since + phase)
        wave = since**power * carrier * np.exp(-damping * since)
        basis = np.column_stack([wave * begun, cycles, np.ones(len(cut))])  # on slow noise
        return np.asarray(basis @ np.linalg.lstsq(basis, cut)[0] - cut)

    guess = -rise, 1, 1 + _DAMPING_PER_POWER * power
    fit = optimize.least_squares(
        misfit, guess, bounds=_BOUNDS, x_scale=_SCALES, max_nfev=_MOST_EVALUATIONS
    )
    return crest + fit.x[0] * period, fit.cost
