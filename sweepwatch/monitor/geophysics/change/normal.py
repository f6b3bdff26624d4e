"""What a series does when nothing has changed: its level, its cycles and its covariates."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change.likelihood import FREE
from sweepwatch.monitor.geophysics.change.noise import WILD, despiked, scatter_of
from sweepwatch.monitor.geophysics.change.series import (
    COVARIATES,
    DAY_S,
    TIME,
    VALUE,
    YEAR_S,
    middle,
)

# Prior σ of each harmonic's cosine and sine, in units of the noise. They fall as 1 / k², as those
# of a cycle with corners do. A larger cycle is still learnt, but may fire on its first swing.
_HARMONICS = np.arange(1, 4)
CYCLE_PRIOR = np.tile(15.0 / _HARMONICS**2, 2)
COVARIATE_PRIOR = 15.0  # across the range that the covariate has had
_RATES = 2 * np.pi * np.concatenate([np.tile(_HARMONICS / each, 2) for each in (YEAR_S, DAY_S)])
_PHASES = np.tile(np.repeat([0, np.pi / 2], len(_HARMONICS)), 2)
YEARLY, DAILY, CYCLES = slice(0, 6), slice(6, 12), 12
_STRONG_EVIDENCE = 14.0  # 2 log of a Bayes factor of 1,000
# Five for each term of the daily cycle. A fit to fewer leaves so little that chance passes for
# strong evidence, and its wrong forecast then looks like a change.
_LEAST_FOR_EVIDENCE = 30
_HIGHEST_CORRELATION = 0.98


def harmonics(times_s: Floats) -> Floats:
    return np.asarray(np.cos(times_s[:, None] * _RATES - _PHASES))


def ranges_of(table: Floats) -> Floats:
    """The least and the greatest of each covariate; both 0 for one that was never read."""
    covariates = table[:, COVARIATES:]
    return np.nan_to_num([np.fmin.reduce(covariates), np.fmax.reduce(covariates)])


def within(table: Floats, ranges: Floats) -> Floats:
    """Covariates from −½ to ½ of their known ranges, and no further: nothing is extrapolated."""
    low, high = ranges
    shares = (table[:, COVARIATES : COVARIATES + len(low)] - low) / np.where(
        high > low, high - low, 1
    )
    return np.where(np.isnan(shares) | (high == low), 0, np.clip(shares, 0, 1) - 0.5)


@dataclass(frozen=True)
class Normal:
    level: float
    coefficients: Floats  # of the harmonics, and then of the covariates
    ranges: Floats
    doubt: Floats  # a square root of the covariance of the harmonics' coefficients

    def at(self, table: Floats) -> Floats:
        cycles = harmonics(table[:, TIME]) @ self.coefficients[:CYCLES]
        return np.asarray(self.level + cycles + self.explained(table))

    def daily(self, table: Floats) -> Floats:
        return np.asarray(harmonics(table[:, TIME])[:, DAILY] @ self.coefficients[DAILY])

    def explained(self, table: Floats) -> Floats | float:
        """The covariates' part."""
        if not self.coefficients[CYCLES:].any():
            return 0.0
        return np.asarray(within(table, self.ranges) @ self.coefficients[CYCLES:])

    def unexplained(self, row: Floats) -> float:
        """What covariates may have done that were not read, or are beyond their known range.

        It is at most half of what each has been seen to do.
        """
        effects, (low, high) = self.coefficients[CYCLES:], self.ranges
        readings = row[COVARIATES : COVARIATES + len(effects)]
        beyond = np.maximum(np.maximum(readings - high, low - readings), 0)
        return float(np.abs(effects) @ np.fmin(beyond / np.where(high > low, high - low, 1), 0.5))

    def with_cycle(self, which: slice, other: "Normal | None") -> "Normal":
        coefficients = self.coefficients.copy()
        coefficients[which] = other.coefficients[which] if other else 0
        return replace(self, coefficients=coefficients)

    def through(self, table: Floats) -> "Normal":
        """With its level moved to run through the middle of these rows."""
        return replace(self, level=self.level + middle(table[:, VALUE] - self.at(table)))


def fit_normal(table: Floats, run: int, least_sigma: float, yearly: bool, daily: bool) -> Normal:
    """Bayesian regression with first-order autoregressive errors, after Cochrane and Orcutt.

    The daily cycle and each covariate are taken in only on strong evidence. The yearly cycle
    always is, since a few weeks can give no evidence against it.
    """
    ranges, centre = ranges_of(table), middle(table[:, VALUE])
    terms = np.column_stack([harmonics(table[:, TIME]), within(table, ranges), np.ones(len(table))])
    priors = np.zeros(terms.shape[1])
    priors[YEARLY], priors[DAILY] = yearly * CYCLE_PRIOR, daily * CYCLE_PRIOR
    priors[CYCLES:], priors[-1] = COVARIATE_PRIOR, FREE
    if len(table) < _LEAST_FOR_EVIDENCE:
        priors[DAILY.start : -1] = 0
    optional = [DAILY] * daily + [slice(at, at + 1) for at in range(CYCLES, len(priors) - 1)]
    values, fitted = table[:, VALUE] - centre, np.zeros(len(table))
    for last in (False, True):
        sigma = max(scatter_of(values - fitted), least_sigma)
        residuals = despiked(values - fitted, run, WILD * sigma) / sigma
        columns = np.column_stack([terms, residuals + fitted / sigma])
        if last:
            power = max(residuals @ residuals, 1e-12)
            correlation = np.clip(residuals[1:] @ residuals[:-1] / power, 0, _HIGHEST_CORRELATION)
            columns = columns[1:] - correlation * columns[:-1]
            steps = residuals[1:] - correlation * residuals[:-1]
            columns /= max(float(steps.std()), least_sigma / sigma, 1e-3)
        products = columns.T @ columns
        for group in optional if last else ():
            without = priors.copy()
            without[group] = 0
            if _solve(products, without)[0] - _solve(products, priors)[0] < _STRONG_EVIDENCE:
                priors = without
        _, coefficients, root = _solve(products, priors)
        fitted = sigma * terms @ coefficients
    level = centre + sigma * coefficients[-1] + middle(values - fitted)
    spreads, axes = np.linalg.eigh(root[:CYCLES] @ root[:CYCLES].T)
    doubt = sigma * (axes * np.sqrt(np.maximum(spreads, 0)))[:, spreads > 1e-6]
    return Normal(float(level), sigma * coefficients[:-1], ranges, doubt)


def _solve(products: Floats, priors: Floats) -> tuple[float, Floats, Floats]:
    """−2 log of the marginal likelihood, the coefficients, and a root of their covariance."""
    factor = np.linalg.cholesky(products[:-1, :-1] * np.outer(priors, priors) + np.eye(len(priors)))
    root = priors[:, None] * np.linalg.inv(factor).T
    taken = products[-1, :-1] @ root
    return float(2 * np.log(factor.diagonal()).sum() - taken @ taken), root @ taken, root
