"""The generalised likelihood ratio for a change of known form and unknown size."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change.noise import Shapes

FREE = 1e3  # the prior σ of what is not known at all, in units of the noise
_LARGEST = 1e5  # σ; beyond it, sums of squares would lose the noise to rounding
_LEAST_GAP, _MOST_GAPS = 3, 4


class Evidence(NamedTuple):
    """What other values have shown of the noise: sums that add, with an entry for each shape."""

    squares: Floats | float = 0.0
    log_determinant: Floats | float = 0.0
    freedom: float = 0.0  # degrees of it

    def plus(self, other: "Evidence", weight: float = 1.0) -> "Evidence":
        return Evidence(
            self.squares + weight * other.squares,
            self.log_determinant + weight * other.log_determinant,
            self.freedom + weight * other.freedom,
        )

    def deviance(self, more_squares: Floats | float = 0.0) -> Floats:
        """−2 log likelihood at the best variance, but for a constant. Shapes are the last axis."""
        return np.asarray(self.freedom * np.log(self.squares + more_squares) + self.log_determinant)


class Fit(NamedTuple):
    """Generalised least squares of each signature, under each shape of noise."""

    noise: Evidence  # with no change
    sizes: Floats  # signature × shape
    information: Floats  # 1 / variance of a size, for noise of unit variance
    weight: float = 1.0  # of a shape's misfit; with 1, Λ is the plain ratio of the best fits

    def ratios(self, allowances: Floats, inflation: float) -> tuple[Floats, Floats, Floats]:
        """For each signature: 2 log Λ against a size within its allowance, the size, the misfit.

        "No change" may choose its own shape of noise, and pays for that shape's misfit.
        """
        explained = np.minimum(self.sizes**2 * self.information, (1 - 1e-12) * self.noise.squares)
        beyond = np.maximum(np.abs(self.sizes) - allowances[:, None], 0)
        changed = self.noise.deviance(-explained)
        unchanged = self.noise.deviance(beyond**2 * self.information / inflation - explained)
        sizes = self.sizes[np.arange(len(changed)), changed.argmin(axis=1)]
        misfits = changed.min(axis=1)
        ratios = unchanged - changed + self.weight * (changed - misfits[:, None])
        return ratios.min(axis=1), sizes, misfits


def fit_signatures(
    shapes: Shapes, times: Floats, values: Floats, terms: Floats, signatures: Floats, past: Evidence
) -> Fit:
    """`values` are in units of their scatter. Each column of `terms` has a coefficient ~ N(0, 1).

    The level is free. Across a gap in `times` it may have moved as far as each shape wanders.
    """
    count, steps = len(values), np.diff(times)
    missed = steps / max(float(np.sort(steps)[len(steps) // 2]), 1e-9)
    gaps = [at for at in np.argsort(missed)[-_MOST_GAPS:] if missed[at] >= _LEAST_GAP]
    lags = np.minimum(missed[gaps], shapes.covariances.shape[1] - 1).astype(int)
    wander = 2 * (shapes.covariances[:, 1:2] - shapes.covariances[:, lags])
    after = np.arange(count)[:, None] > np.array(gaps, int)
    terms = terms / np.maximum(np.abs(terms).max(axis=0) / FREE, 1)
    known = np.column_stack([after, np.full(count, FREE), terms])
    width = known.shape[1]
    unit = max(float(np.abs(values).max()) / _LARGEST, 1)
    columns = np.column_stack([known, values / unit, signatures])
    white = shapes.whiteners[:, :count, :count] @ columns
    white[:, :, : len(gaps)] *= np.sqrt(np.maximum(wander, 0))[:, None]
    products = white[:, :, : width + 1].transpose(0, 2, 1) @ white
    factors = np.linalg.cholesky(products[:, :width, :width] + np.eye(width))
    taken = np.linalg.inv(factors) @ products[:, :width, width:]
    with_values = products[:, width, width:] - np.einsum("st,stk->sk", taken[:, :, 0], taken)
    own = np.einsum("snk,snk->sk", white[:, :, width + 1 :], white[:, :, width + 1 :])
    information = np.maximum(own - (taken[:, :, 1:] ** 2).sum(axis=1), 1e-6)
    logs = 2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    logs += shapes.penalties
    # The level and the size each take a degree of freedom.
    noise = Evidence(
        np.maximum(with_values[:, 0], 1e-9), shapes.log_determinants[:, count - 1] + logs, count - 2
    )
    sizes = unit * with_values[:, 1:] / information
    return Fit(noise.plus(past), sizes.T, information.T / unit**2)


def evidence_of(shapes: Shapes, segments: Floats) -> Evidence:
    """From quiet stretches of equal length, one in each row, each with a level of its own."""
    number, count = segments.shape
    white = shapes.whiteners[:, :count, :count] @ np.column_stack([np.ones(count), segments.T])
    level = (white[:, :, 0] ** 2).sum(axis=1)
    along = np.einsum("sn,snk->sk", white[:, :, 0], white[:, :, 1:])
    squares = (white[:, :, 1:] ** 2).sum(axis=(1, 2)) - (along**2).sum(axis=1) / level
    logs = shapes.log_determinants[:, count - 1] + np.log(level)
    return Evidence(np.maximum(squares, 0), number * logs, number * (count - 1))


def threshold(chance: float, signatures: int, signs: int) -> float:
    """For 2 log Λ, so that so many signatures together pass it with no more than this chance.

    Without a change its signed root is standard normal (Wilks), and chances at most add (Boole).
    """
    return NormalDist().inv_cdf(min(max(chance / (signatures * signs), 1e-300), 0.01)) ** 2
