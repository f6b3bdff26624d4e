"""The kinds of noise that a series may have, its size, and the removal of wild values."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.change.series import middle
from sweepwatch.monitor.geophysics.robust import SIGMA_PER_MEDIAN

NOISE_REACH = 3.0  # one Gaussian value in 741 passes it
WILD = 3.5  # Iglewicz and Hoaglin's limit for an outlier, in robust σ
_WILD_IN_STACK = 4.5  # one Gaussian value in 150,000 passes it
WILD_JUMP = 5.0  # σ of a difference; Gaussian noise makes one in two million
SHORT_LAG = 4  # the noise is sized on values so far apart, which a usual stack does not share

_QUANTILE, _AT_QUANTILE = 0.8, 1.28  # four Gaussian values in five are within 1.28 σ
_TRIMMED_GAIN = 1.014  # restores the RMS of values that are trimmed at NOISE_REACH
_LEAST_MOVING_SHARE = 0.05  # of a quantised series, for its smallest step to count as noise
_LONGEST_LAG = 2048
_LONE = 2  # times the steps beside it, which a change that comes through the stack makes alike
# Red noise, as a correlation of neighbours and the variance of its steps over that of the white
# noise. The grids span what can be told apart in a few hundred values.
_ROUGH = [(pole, size) for pole in (0.5, 0.8, 0.95, 0.998) for size in (0.01, 0.1, 1, 5, 30)]
_SMOOTH = [(pole, size) for pole in (0.8, 0.97) for size in (0.01, 0.1, 1, 30)]
# Of a stack's variance, so much is not shared, since shots are not weighted quite evenly. White
# noise is also tried with next to none.
_UNEVEN_STACK, _EVEN_STACK = 0.03, 0.002


class Shapes(NamedTuple):
    """Covariances to choose among, each with unit semivariance at SHORT_LAG."""

    stacks: Integers
    covariances: Floats  # shape × lag
    whiteners: Floats  # inverse Cholesky factors: the leading block serves a shorter series
    log_determinants: Floats  # shape × length of the series, less one
    penalties: Floats  # Akaike's: 2 for each parameter


@lru_cache(maxsize=8)
def shapes_of(stacks: tuple[int, ...], length: int) -> Shapes:
    """White noise, alone or with first- or second-order autoregressive noise, in each stack."""
    lags = np.arange(_LONGEST_LAG + length + max(stacks))
    reds = [size * pole**lags / (2 - 2 * pole) for pole, size in _ROUGH]
    for pole, size in _SMOOTH:
        red = pole**lags * (1 + lags * (1 - pole**2) / (1 + pole**2))
        reds.append(size * red / (2 - 2 * red[1]))
    shots = np.array([0 * lags, *reds]) + (lags == 0)
    stacked = []
    for stack in stacks:
        shifts, kept = np.arange(1 - stack, stack), lags[: -max(stacks)]
        mixed = sum((stack - abs(by)) / stack**2 * shots[:, np.abs(kept + by)] for by in shifts)
        stacked.append(mixed + (stack > 1) * _UNEVEN_STACK / stack * (kept == 0))
    even = np.maximum(1 - kept / stacks[-1], 0) + _EVEN_STACK * (kept == 0)
    covariances = np.concatenate([*stacked, even[None]])
    covariances /= covariances[:, :1] - covariances[:, SHORT_LAG, None]
    factors = np.linalg.cholesky(toeplitz(covariances, length))
    logs = 2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).cumsum(axis=1)
    penalties = np.array([0.0, *[4.0] * len(reds)] * len(stacks) + [0.0])
    whiteners = np.linalg.inv(factors)
    return Shapes(
        np.append(np.repeat(stacks, len(shots)), stacks[-1]),
        covariances,
        whiteners,
        logs,
        penalties,
    )


def toeplitz(covariances: Floats, length: int) -> Floats:
    return covariances[..., np.abs(np.subtract.outer(np.arange(length), np.arange(length)))]


def robust_sigma_of(residuals: Floats) -> float:
    """The standard deviation about zero, without outliers. 0 if most residuals are 0."""
    size = np.sort(np.abs(residuals))
    sigma = SIGMA_PER_MEDIAN * float(size[len(size) // 2]) if len(size) else 0.0
    if not sigma:
        return 0.0
    if len(size) < 30:  # half of a few values may huddle by chance
        sigma = max(sigma, float(size[round(_QUANTILE * (len(size) - 1))]) / _AT_QUANTILE)
    for _ in range(2):
        trimmed = size[size < NOISE_REACH * sigma] / sigma
        sigma *= _TRIMMED_GAIN * math.sqrt(trimmed @ trimmed / len(trimmed))
    return sigma


def scatter_of(values: Floats, lag: int = SHORT_LAG) -> float:
    """The root of the semivariance at a lag: σ, without what changes only slowly."""
    lag = min(lag, max(len(values) // 3, 1))
    return robust_sigma_of(values[lag:] - values[:-lag]) / math.sqrt(2)


def wander_of(values: Floats, scatter: float) -> float:
    """The σ that is left when the scatter of near neighbours is taken out."""
    return math.sqrt(max(robust_sigma_of(values - middle(values)) ** 2 - scatter**2, 0))


def resolution_of(values: Floats) -> float:
    """The least noise of a series that often repeats a value, as counts and coarse gauges do."""
    moves = np.abs(np.diff(values))
    moves = moves[moves > 0]
    repeats = _LEAST_MOVING_SHARE * len(values) < len(moves) < 0.8 * (len(values) - 1)
    return max(float(moves.min()) / 2 if repeats else 0.0, 1e-9 * abs(middle(values)), 1e-40)


def despiked(values: Floats, run: int, limit: float) -> Floats:
    """Hampel's filter: a burst shorter than `run` becomes the running median, and a step stays."""
    reach = min(run - 1, (len(values) - 1) // 2)
    starts = np.minimum(np.maximum(np.arange(len(values)) - reach, 0), len(values) - 2 * reach - 1)
    windows = starts[:, None] + np.arange(2 * reach + 1)
    medians = np.sort(values[windows], axis=1)[:, reach]
    return np.where(np.abs(values - medians) > limit, medians, values)


def bad_shots_in(values: Floats, stack: int, step_sigma: float) -> Floats:
    """The boxes that bad shots add: a jump as one enters the stack, undone as it leaves.

    `step_sigma` is that of the difference between neighbours. A lone jump among the newest values
    counts too, until it has outlasted the stack.
    """
    steps, boxes = np.diff(values, prepend=values[0]) / step_sigma, np.zeros(len(values))
    given = steps.copy()
    for at in np.flatnonzero(np.abs(steps) > NOISE_REACH).tolist():
        sign, size = np.sign(steps[at]), abs(steps[at])
        if size < NOISE_REACH or (-sign * steps[max(at - stack, 0) : at]).max() > size / 2:
            continue  # it ends a box, or a shorter burst that is left to `despiked`
        beside = _LONE * max(np.sort(sign * steps[at - 1 : at + 2])[-2], 0)
        if at + stack >= len(steps):
            if size < WILD_JUMP + beside:
                continue
        else:
            back = -sign * steps[at + stack]
            # Another may have entered just as this one left.
            relieved = back < -WILD_JUMP and size > beside and steps[at] == given[at]
            if back > NOISE_REACH:
                size = min((size + back) / 2, min(size, back) + 1)
            elif not relieved:
                continue
            steps[at + stack] += sign * size
        steps[at] -= sign * size
        boxes[at : at + stack] += sign * size * step_sigma
    return boxes


def wild_limit(stack: int) -> float:
    """For `despiked`, in σ. A good value that is replaced looks like a step in a smooth stack."""
    return WILD if stack == 1 else _WILD_IN_STACK
