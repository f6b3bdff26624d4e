"""All that the quiet past of a series says: its normal, and the size and kind of its noise."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.change.likelihood import Evidence, evidence_of
from sweepwatch.monitor.geophysics.change.noise import (
    WILD_JUMP,
    Shapes,
    bad_shots_in,
    despiked,
    resolution_of,
    robust_sigma_of,
    scatter_of,
    shapes_of,
    toeplitz,
    wander_of,
    wild_limit,
)
from sweepwatch.monitor.geophysics.change.normal import CYCLE_PRIOR, Normal, fit_normal
from sweepwatch.monitor.geophysics.change.series import (
    DAY_S,
    NUISANCE,
    SIGMA,
    TIME,
    VALUE,
    YEAR_S,
    Sensitivity,
    fair,
    middle,
)

LEAST_HISTORY = 7
_WINDOW = 64  # values that one test reads
_WIDE_ERROR_BAR = 1.3  # times the usual; error bars scatter by about so much themselves
_TOO_WIDE = 1.5  # times that, and a value teaches nothing
# Error bars that the first values bear out are worth so many values, a quarter of whose variance
# is taken to wander. They are borne out by a scatter up to the first ratio, and not by the second.
_STATED_VALUES, _STATED_RED_SHARE, _STATED_POLE = 40, 0.25, 0.8
_BORNE_OUT, _BELIED = 1.3, 2.0
_UNSEEN = 1.5  # a dozen values of AR(0.8) noise show two thirds of its σ
# Ground that wanders does so unevenly, by storm and thaw, and no Gaussian rate holds for it. So a
# change must also be more than the series does by itself. These limits are not derived.
_WANDER_REACH, _BEYOND_RECORD, _FEW_VALUES = 4.0, 1.3, 60
_MOST_WILD_SHOTS = 4
_LEAST_CYCLES = 3  # days; in fewer, any noise that wanders looks like a daily cycle
_RULED_OUT = 30.0  # of −2 log likelihood; a shape so far behind the best is not tried again


@dataclass(frozen=True)
class Learnt:
    normal: Normal
    count: int  # of the values behind it
    interval_s: float
    scatter: float  # of values a few apart
    roughness: float  # of neighbours
    resolution: float
    wander: float  # σ of what changes too slowly to be in `scatter`
    usual_drift: float  # what the series may wander by itself
    usual_step: float  # and how much of that in a few values
    usual_sigma: float
    usual_nuisance: float
    shapes: Shapes
    evidence: Evidence  # in units of `scatter`, from all but the newest window
    wild_run: int  # values that no likely cluster of bad shots can fill

    @property
    def window(self) -> int:
        return int(self.shapes.whiteners.shape[1])

    @property
    def step_sigma(self) -> float:
        return math.sqrt(2) * self.roughness

    @property
    def jump(self) -> float:
        return WILD_JUMP * self.step_sigma

    def widths(self, sigmas: Floats) -> Floats:
        return _widths(sigmas, self.usual_sigma)

    def narrow(self, sigmas: Floats) -> Mask:
        return np.asarray(self.widths(sigmas) < _TOO_WIDE)


def learn(table: Floats, guard: int, sensitivity: Sensitivity) -> Learnt:
    """The newest `guard` values may hold the start of a change, and teach nothing."""
    past, run = table[: len(table) - guard], sensitivity.run
    usual_sigma, resolution = middle(past[:, SIGMA]), resolution_of(past[:, VALUE])
    interval_s = max(middle(np.diff(table[:, TIME])), 1e-3)
    nuisances = past[np.isfinite(past[:, NUISANCE]), NUISANCE]
    good = fair(past, max(scatter_of(past[:, VALUE]), resolution))
    good &= _widths(past[:, SIGMA], usual_sigma) < _TOO_WIDE
    past = past[good] if good.sum() >= LEAST_HISTORY else past
    cycles = sensitivity.cycles and resolution < scatter_of(past[:, VALUE])
    days = min(float(past[-1, TIME] - past[0, TIME]), len(past) * interval_s * 2) / DAY_S
    normal = fit_normal(past, run, resolution, cycles, cycles and days >= _LEAST_CYCLES)
    residuals = past[:, VALUE] - normal.at(past)
    jitter = max(scatter_of(residuals, 1), resolution)
    wild_run = _wild_run(residuals, jitter, interval_s, sensitivity)
    if sensitivity.stack > 1 or wild_run > run:  # a stack that is not stated shows by its bad shots
        residuals -= bad_shots_in(residuals, sensitivity.likely_stack, math.sqrt(2) * jitter)
    seen = max(scatter_of(residuals), resolution)
    # Error bars stand in for a history, and count for less as one grows.
    spread = max(seen, robust_sigma_of(residuals - middle(residuals)))
    trust = (_BELIED - spread / usual_sigma) / (_BELIED - _BORNE_OUT) if usual_sigma else 0.0
    stated = _STATED_VALUES * min(max(trust, 0), 1) * min(_STATED_VALUES / len(past), 1) ** 2
    scatter = max(
        seen,
        math.hypot(seen, usual_sigma * math.sqrt(stated / len(past)))
        / math.sqrt(1 + stated / len(past)),
    )
    roughness = max(scatter_of(residuals, 1) * scatter / seen, resolution)

    wander = wander_of(residuals, scatter)
    independent = (len(past) + stated) * (roughness / max(spread, roughness)) ** 2
    fitted = 1 + cycles * len(CYCLE_PRIOR) * min(days * DAY_S / YEAR_S, 1)  # which hide some of it
    usual_drift = _WANDER_REACH * wander * (1 + fitted / independent)
    usual_step = _largest_step(residuals, sensitivity) * (1 + _FEW_VALUES / len(past))

    stacks, window = (1, sensitivity.likely_stack), max(_WINDOW, 3 * sensitivity.prompt)
    shapes = shapes_of(stacks, window)
    clean = despiked(residuals, run, wild_limit(sensitivity.stack) * scatter) / scatter
    older = max(len(past) + guard - window, 0)
    evidence = _evidence(shapes, clean[:older])
    # What a series' own resolution hides is noise too.
    hidden = (evidence.freedom + window) * (resolution / scatter) ** 2
    prior = _stated_evidence(stacks, window, sensitivity.stack)
    prior = prior._replace(
        squares=prior.squares * (max(usual_sigma, _UNSEEN * spread) / scatter) ** 2
    )
    evidence = evidence.plus(prior, stated).plus(Evidence(hidden))
    misfits = evidence.plus(_evidence(shapes, clean[older:])).deviance()
    kept = misfits < misfits.min() + _RULED_OUT
    shapes = Shapes(*(each[kept] for each in shapes))
    squares, log_determinant = (np.asarray(each)[kept] for each in evidence[:2])
    evidence = Evidence(squares, log_determinant, evidence.freedom)
    return Learnt(
        *(normal, len(past), interval_s, scatter, roughness, resolution),
        *(wander, usual_drift, min(usual_drift, usual_step), usual_sigma),
        *(middle(nuisances) if len(nuisances) else math.nan, shapes, evidence, wild_run),
    )


def _largest_step(residuals: Floats, sensitivity: Sensitivity) -> float:
    """Beyond both the record so far and Gaussian noise: real series have long tails."""
    lag, medians = sensitivity.prompt, despiked(residuals, sensitivity.run, 0)
    if len(medians) < 2 * lag:
        return math.inf
    moves = medians[lag:] - medians[:-lag]
    return max(_BEYOND_RECORD * float(np.abs(moves).max()), WILD_JUMP * robust_sigma_of(moves))


def _evidence(shapes: Shapes, values: Floats) -> Evidence:
    window = shapes.whiteners.shape[1]
    odd, evidence = len(values) % window, Evidence()
    for segments in (values[None, :odd], values[odd:].reshape(-1, window)):
        if segments.size >= LEAST_HISTORY:
            evidence = evidence.plus(evidence_of(shapes, segments))
    return evidence


@lru_cache(maxsize=8)
def _stated_evidence(stacks: tuple[int, ...], window: int, stack: int) -> Evidence:
    """What one value of unit variance is expected to add, if its error bar is right."""
    shapes, lags = shapes_of(stacks, window), np.arange(window)
    white = shapes.covariances[np.argmax(shapes.stacks == stack), :window]
    mixed = (1 - _STATED_RED_SHARE) * white / white[0] + _STATED_RED_SHARE * _STATED_POLE**lags
    total = evidence_of(shapes, np.linalg.cholesky(toeplitz(mixed, window)).T)
    return Evidence(total.squares / (window - 1), total.log_determinant / total.freedom, 1)


def _wild_run(
    residuals: Floats, roughness: float, interval_s: float, sensitivity: Sensitivity
) -> int:
    """A bad shot makes a jump as it enters a stack, and the opposite one as it leaves."""
    stack, steps = sensitivity.likely_stack, np.diff(residuals)
    jumps = np.sign(steps) * (np.abs(steps) > WILD_JUMP * math.sqrt(2) * roughness)
    bad = int((jumps[stack:] * jumps[:-stack] < 0).sum())
    if bad < 2 or (sensitivity.stack == 1 and bad <= (jumps[1:] * jumps[:-1] < 0).sum()):
        return sensitivity.run
    # A chain of k bad shots, each within a stack of the last, comes at the rate p (p stack)^(k−1).
    share, allowed = bad / len(steps), sensitivity.false_alerts_per_year * interval_s / YEAR_S
    chain = math.log(allowed / share) / math.log(min(share * stack, 0.5))
    return max(min(math.ceil(chain), _MOST_WILD_SHOTS) * stack + 1, sensitivity.run)


def _widths(sigmas: Floats, usual: float) -> Floats:
    """Error bars are believed in proportion: one well above the usual widens the noise."""
    return np.maximum(sigmas / (_WIDE_ERROR_BAR * usual), 1) if usual else np.ones_like(sigmas)
