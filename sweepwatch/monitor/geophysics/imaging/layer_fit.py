"""From a VSP's first breaks to flat layers with errors, the weathered layer among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.first_breaks import FirstBreaks
from sweepwatch.monitor.geophysics.imaging.layered import RayPath, shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.levels import check_levels
from sweepwatch.monitor.geophysics.imaging.outliers import roll_off
from sweepwatch.monitor.geophysics.imaging.velocities import (
    MAX_RELATIVE_SIGMA,
    LayeredModel,
    unaided_fit,
)
from sweepwatch.quality import Quality

# From dry soil to the fastest P waves of the crust.
SLOWEST_M_S, FASTEST_M_S = 100.0, 9000.0

# What is assumed before the picks are seen. These are judgements of what land sites are like, and
# wide on purpose. Spreads are standard deviations of a logarithm.
_WEATHERED_M, _THICKEST_WEATHERED_M = 15.0, 60.0
_THICKNESS_SPREAD = 0.8  # of its logit: 5 to 35 m at 90%
_CONTRAST, _CONTRAST_SPREAD = 0.7, 0.6  # half the rock's speed; none at all is 1.2 spreads away
_LEVEL_SPREAD = 1.0  # of the rock's speed
# Its rise down the well is part in proportion to depth and part to the root of depth.
_COMPACTION_POWERS, _COMPACTION, _COMPACTION_SPREAD = (1, 0.5), np.array([0.12, 0.12]), 0.25
_NEAR_FIELD = 3.0  # the spread of c in `_near_field_s`
# These four are first guesses, which the picks then correct:
_BED_SPREAD, _BED_M = 0.04, 20.0  # between beds this thick
_THINNEST_BED_M = 5.0  # thinner ones differ no more than this one does
_DRIFT_SPREAD, _DRIFT_M = 0.07, 20.0  # a random walk in log(1 + depth / this): deep rock is evener
_STATIC_S = 0.002  # the wavelet's phase is known to a quarter of a period
_SCATTER_S = 1e-4
_GUESS_WEIGHTS = np.array([4, 4, 1, 0.1])  # each counts as so many observations

# Chosen, and tried on synthetic records only.
_ITERATIONS, _SETTLING = 24, 4  # outliers and spreads are left alone in the first few
_MAX_LOG_STEP, _STEP_SHARE = 0.5, 0.7
_SMOOTHING_M = 30.0  # about a wavelength
_FLATTEST_SINE = 0.95
_OUTLIER_SIGMAS = 4  # a pick this far from what the others predict has half its weight
_SHARED_ERROR, _SHARED_OVER_M = 0.3, 10.0  # of a pick's variance: a gauge length, a crossing wave
_PICKS_OVER_PRIOR = 3  # an interval's picks are trusted this many times more than its neighbours
_MIN_END_INTERVAL = 0.5  # of the others' thickness
_MIN_INTERVAL_LEVELS = 1.99  # two level spacings, less an allowance for rounding

_MAX_INTERVALS, _MAX_OVERBURDEN_BEDS, _BEDS_AN_INTERVAL = 100, 12, 3  # chosen to bound time


def fit_layers(picks: FirstBreaks, interval_m: float = 20) -> LayeredModel:
    """Fit flat layers, from the source down, to the first breaks in a well.

    The model is tₖ = t₀ + Σᵢ Lₖᵢ / vᵢ, where Lₖᵢ is the length in bed i of the ray to level k, bent
    by Snell's law. Above the first pick lie a weathered layer, of unknown thickness and speed, and
    rock that continues the trend below. The picks say little of either, yet at an offset both set
    the angle of every ray. So the fit is Bayesian: Gauss–Newton steps find the likeliest log
    slowness m under a prior of mean m₀ and covariance P,

        m = m₀ + P Gᵀ (G P Gᵀ + C)⁻¹ (t − t(m) + G (m − m₀)),

    for the derivatives G = ∂t/∂m and the picks' covariance C. The rock's roughness, the picks'
    scatter and the size of t₀ are learnt by maximising the evidence. The errors come from
    P − P Gᵀ (G P Gᵀ + C)⁻¹ G P, so they include what is not known of the overburden.

    Each interval is fitted as up to three beds, and is given its thickness over their vertical
    time. Were it uniform, a gradient within it would be read as a change in the rays' angle.

    Parameters
    ----------
    picks
        From `first_breaks.pick_first_breaks`, or your own in any order. At least eight need a time.
        Head waves are not followed, so leave out flat rays (`levels.is_steep`).
    interval_m
        The layers' thickness below the first pick, typically 10 to 100 m. A multiple is taken if
        that is needed to hold two levels, or to keep to 100 intervals.

    References
    ----------
    Tarantola and Valette (1982), Generalized nonlinear inverse problems solved using the least
    squares criterion, Reviews of Geophysics 20.

    MacKay (1992), Bayesian interpolation, Neural Computation 4, for learning the spreads.
    """
    picked = np.isfinite(picks.times_s) & (picks.depths_m > 0)
    check_levels(picked, "have a first break")
    depths_m, offsets_m, times_s, noise_s = (
        each[picked] for each in (picks.depths_m, picks.offsets_m, picks.times_s, picks.sigmas_s)
    )
    layers = _Layers(_interval_edges_m(picks.depths_m, depths_m, interval_m))
    mean, fixed, learnt = layers.prior(float(np.median(times_s / np.hypot(depths_m, offsets_m))))
    apart_m = np.hypot(depths_m - depths_m[:, None], offsets_m - offsets_m[:, None])
    correlation = _SHARED_ERROR * np.exp(-apart_m / _SHARED_OVER_M)
    np.fill_diagonal(correlation, 1)

    members = layers.members[layers.overburden :]
    guesses = np.square([_BED_SPREAD, _DRIFT_SPREAD, _STATIC_S, _SCATTER_S])
    unknowns, variances, discount = mean, guesses, np.ones_like(times_s)
    for iteration in range(_ITERATIONS):
        is_learning = iteration < _ITERATIONS - _SETTLING
        path, slopes = layers.linearised(unknowns, depths_m, offsets_m)
        near_field_s = _near_field_s(path, picks.period_s)
        errors = correlation * (np.outer(noise_s, noise_s) + variances[-1])
        own = errors.diagonal() * discount
        np.fill_diagonal(errors, own)
        errors += np.outer(near_field_s, near_field_s)
        unaided = unaided_fit(slopes @ members.T, np.sqrt(own))[1][:-1]
        prior = fixed + np.tensordot(variances[:-1], learnt, 1)
        if not is_learning:
            # A value that is reported must come from its own picks, however even the rock is.
            widening = np.where(unaided <= MAX_RELATIVE_SIGMA, _PICKS_OVER_PRIOR * unaided, 0)
            prior += members.T @ np.diag(widening**2) @ members
        precision = linalg.inv(slopes @ prior @ slopes.T + errors)
        residuals_s = times_s - layers.times_s(unknowns, depths_m, offsets_m)
        weighted = precision @ (residuals_s + slopes @ (unknowns - mean))
        step = mean + prior @ slopes.T @ weighted - unknowns
        unknowns = unknowns + _STEP_SHARE * step / max(np.abs(step[:-1]).max() / _MAX_LOG_STEP, 1)
        if is_learning:
            parts = [*(slopes @ each @ slopes.T for each in learnt), correlation]
            explained = variances**2 * [weighted @ each @ weighted for each in parts]
            freedom = variances * [(precision * each).sum() for each in parts]
            variances = (explained + _GUESS_WEIGHTS * guesses) / (freedom + _GUESS_WEIGHTS)
        if is_learning and iteration >= _SETTLING:
            discount = _discount(weighted, precision, own, discount)

    shared = slopes @ prior
    edges_m, velocity_m_s, spread = layers.merged(unknowns, prior - shared.T @ precision @ shared)
    quality = _quality(layers, velocity_m_s, spread, unaided, depths_m.max())
    return LayeredModel(
        edges_m, velocity_m_s, spread * velocity_m_s, quality, layers.overburden, unknowns[-1]
    )


@dataclass(frozen=True)
class _Layers:
    """The unknowns are each bed's log slowness, the weathering's thickness, and the static.

    That thickness is the logit of its share of the most it can be.
    """

    interval_edges_m: Floats

    @property
    def overburden(self) -> int:
        beds = np.ceil((self.interval_edges_m[0] - _WEATHERED_M) / _BED_M)
        return 1 + int(np.clip(beds, 1, _MAX_OVERBURDEN_BEDS))

    @cached_property
    def members(self) -> Floats:
        """Layer × unknown: 1 for each bed of the layer."""
        beds = np.full(self.overburden + len(self.interval_edges_m) - 1, _BEDS_AN_INTERVAL)
        beds[: self.overburden] = 1
        return np.pad(np.repeat(np.eye(len(beds)), beds, axis=1), ((0, 0), (0, 2)))

    @property
    def _thickest_m(self) -> float:
        return min(float(self.interval_edges_m[0]), _THICKEST_WEATHERED_M)

    def edges_m(self, unknowns: Floats) -> Floats:
        """Of the beds."""
        base_m, known_m = self._thickest_m * special.expit(unknowns[-2]), self.interval_edges_m
        above_m = np.linspace(base_m, known_m[0], self.overburden)
        below_m = np.linspace(known_m[:-1], known_m[1:], _BEDS_AN_INTERVAL + 1, axis=1)[:, 1:]
        return np.asarray(np.r_[0, above_m, below_m.ravel()])

    def merged(self, unknowns: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """The layers' edges and velocities, and the relative errors of those."""
        beds_m, members = self.edges_m(unknowns), self.members[:, :-2]
        edges_m = np.r_[beds_m[: self.overburden], self.interval_edges_m]
        times_s = members * np.diff(beds_m) * np.exp(unknowns[:-2])
        shares = times_s / times_s.sum(axis=1, keepdims=True)
        variances = ((shares @ covariance[:-2, :-2]) * shares).sum(axis=1)
        return edges_m, np.diff(edges_m) / times_s.sum(axis=1), np.sqrt(np.abs(variances))

    def times_s(self, unknowns: Floats, depths_m: Floats, offsets_m: Floats) -> Floats:
        thickness_m = thickness_above(self.edges_m(unknowns)[:-1], depths_m)
        return shoot(thickness_m, np.exp(-unknowns[:-2]), offsets_m).times_s + float(unknowns[-1])

    def linearised(
        self, unknowns: Floats, depths_m: Floats, offsets_m: Floats
    ) -> tuple[RayPath, Floats]:
        """Rays through the smoothed rock, and their times' derivatives by the unknowns.

        Flatter rays turn the same beds into larger wiggles of time. With the exact derivatives the
        fit would use that to make the beds milder, and all velocities would come out slow.
        """
        edges_m, slowness = self.edges_m(unknowns), np.exp(unknowns[:-2])
        middles_m = (edges_m[2:] + edges_m[1:-1]) / 2
        near = np.exp(-(((middles_m - middles_m[:, None]) / _SMOOTHING_M) ** 2) / 2)
        near *= np.diff(edges_m[1:])
        smooth = np.r_[slowness[0], near @ slowness[1:] / near.sum(axis=1)]
        path = shoot(thickness_above(edges_m[:-1], depths_m), 1 / smooth, offsets_m)
        vertical = (np.sqrt(1 - path.sines**2) * slowness)[:, : self.overburden]
        by_base = vertical[:, 0] - vertical[:, 1:].mean(axis=1)
        by_logit = by_base * edges_m[1] * (1 - edges_m[1] / self._thickest_m)
        slopes = np.column_stack([path.lengths_m * slowness, by_logit, np.ones(len(depths_m))])
        return path, slopes

    def prior(self, slowness_s_m: float) -> tuple[Floats, Floats, Floats]:
        """The mean, the covariance that is fixed, and those of beds, drift and static, unscaled."""
        count = self.members.shape[1] - 2
        usual = special.logit(min(_WEATHERED_M / self._thickest_m, 1 / 2))
        mean = np.r_[np.full(count, np.log(slowness_s_m)), usual, 0]
        mean[0] += _CONTRAST
        edges_m = self.edges_m(mean)
        middles_m = (edges_m[1:] + edges_m[:-1]) / 2
        compaction = (middles_m[:, None] / edges_m[-1]) ** _COMPACTION_POWERS
        compaction -= compaction.mean(axis=0)
        mean[:count] -= compaction @ _COMPACTION
        fixed, learnt = np.zeros((count + 2, count + 2)), np.zeros((3, count + 2, count + 2))
        fixed[:count, :count] = _LEVEL_SPREAD**2 + _COMPACTION_SPREAD**2 * compaction @ compaction.T
        fixed[0, 0] += _CONTRAST_SPREAD**2
        fixed[-2, -2] = _THICKNESS_SPREAD**2
        learnt[0, :count, :count] = np.diag(_BED_M / np.maximum(np.diff(edges_m), _THINNEST_BED_M))
        learnt[1, :count, :count] = np.log1p(np.minimum.outer(middles_m, middles_m) / _DRIFT_M)
        learnt[2, -1, -1] = 1
        return mean, fixed, learnt


def _interval_edges_m(levels_m: Floats, picked_m: Floats, interval_m: float) -> Floats:
    """Whole multiples, which stay put between surveys. Levels below the last pick make one more."""
    step_m = float(np.median(np.diff(np.unique(levels_m))))
    thinnest_m = max(_MIN_INTERVAL_LEVELS * step_m, float(np.ptp(levels_m)) / _MAX_INTERVALS)
    interval_m *= np.ceil(thinnest_m / interval_m)
    first_m, last_m = picked_m.min(), picked_m.max()
    margin = _MIN_END_INTERVAL
    inner = np.arange(np.ceil(first_m / interval_m + margin), last_m / interval_m - margin)
    lost = [levels_m.max()] if levels_m.max() - last_m >= margin * interval_m else []
    return np.asarray(np.r_[first_m, inner * interval_m, last_m, lost])


def _near_field_s(path: RayPath, period_s: float) -> Floats:
    """How far a wave's curvature may move the picks, all in one direction.

    The axial part of a spherical wave leads its ray by c tan²θ / (ω² t) at an angle θ to the well.
    For a vertical force c is 1 on a geophone and 3 on a fibre.
    """
    last = (path.lengths_m > 0).sum(axis=1) - 1
    squared = path.sines[np.arange(len(last)), last] ** 2
    tangents_squared = squared / (1 - np.minimum(squared, _FLATTEST_SINE**2))
    return np.asarray(_NEAR_FIELD * tangents_squared * (period_s / (2 * np.pi)) ** 2 / path.times_s)


def _discount(weighted: Floats, precision: Floats, variances: Floats, discount: Floats) -> Floats:
    """What each pick's variance is multiplied by, from how far it is from the others' forecast."""
    left_out_s = weighted / precision.diagonal()
    undiscounted = np.maximum(
        1 / precision.diagonal() - variances * (1 - 1 / discount), variances / discount
    )
    return roll_off(left_out_s / np.sqrt(undiscounted) / _OUTLIER_SIGMAS)


def _quality(
    layers: _Layers, velocity_m_s: Floats, spread: Floats, unaided: Floats, last_pick_m: float
) -> Integers:
    speeds, spread = velocity_m_s[layers.overburden :], spread[layers.overburden :]
    reasons = {
        Quality.LOW_SNR: layers.interval_edges_m[:-1] >= last_pick_m,
        Quality.UNRESOLVED: np.maximum(spread, unaided) > MAX_RELATIVE_SIGMA,
        Quality.OUT_OF_RANGE: (speeds < SLOWEST_M_S) | (speeds > FASTEST_M_S),
    }
    quality = np.select(list(reasons.values()), list(reasons), Quality.OK)
    return np.append(np.full(layers.overburden, Quality.UNRESOLVED), quality)
