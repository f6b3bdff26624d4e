"""When a pulse that starts suddenly began, by fitting a decaying oscillation to its first swings.

The traces must not be band-passed: a filter rounds the start by an amount that depends on the
pitch, and so tilts the moveout of a pulse whose pitch falls.
"""

import numpy as np
from scipy import optimize

from sweepwatch.arrays import Floats

# It may start with a jump, a kink or a curve: Berlage's power and phase, and the cycles to a crest.
_STARTS = ((0, np.pi / 2, 0.05), (0, 0.0, 0.22), (1, 0.0, 0.27))
_BEFORE, _AFTER = 0.8, 0.6  # cycles about the first crest


def sudden_onsets(traces: Floats, crests: Floats, periods: Floats) -> Floats:
    """All in samples. The rows share the kind of start that fits them best."""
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
    first = max(round(crest - _BEFORE * period), 0)
    cut = trace[first : round(crest + _AFTER * period) + 1].astype(np.float64)
    cycles = (first + np.arange(len(cut)) - crest) / period

    def misfit(shape: Floats) -> Floats:
        start, pitch, damping = shape
        since = np.maximum(cycles - start, 0)
        begun = np.clip((cycles - start) * period + 1, 0, 1)  # a jump takes one sample
        wave = since**power * np.sin(2 * np.pi * pitch * since + phase) * np.exp(-damping * since)
        basis = np.column_stack([wave * begun, cycles, np.ones(len(cut))])  # on slow noise
        return np.asarray(basis @ np.linalg.lstsq(basis, cut)[0] - cut)

    bounds = (-_BEFORE, 0.05, -2), (0.2, 3, 20)
    fit = optimize.least_squares(
        misfit, (-rise, 1, 1 + 3 * power), bounds=bounds, x_scale=(0.02, 0.1, 0.5), max_nfev=20
    )
    return crest + fit.x[0] * period, fit.cost
