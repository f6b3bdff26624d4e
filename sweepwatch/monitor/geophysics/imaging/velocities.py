"""Interval velocities from a VSP's first breaks, allowing for the source's offset."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot, thickness_above
from sweepwatch.monitor.geophysics.robust import robust_rms

# Chosen, and tried on synthetic records only.
_SMOOTHING = 0.02  # of an interval's time, for each unit of log velocity between neighbours
_ITERATIONS = 10
_MAX_LOG_STEP = 0.5  # of an interval's slowness, in one iteration
_OUTLIER_SIGMAS = 4  # a pick this far out has half its weight
_MIN_PICK_SIGMA_S = 1e-7
_MIN_FREE_SHARE = 0.1  # of the picks: the fewest degrees of freedom that a residual is given
_MIN_RESOLUTION = 0.99  # on the resolution matrix's diagonal, where 1 is fully resolved

_HALF_SPACE_DEPTH_M = 1e5  # deeper than any reflector


@dataclass(frozen=True)
class IntervalVelocities:
    """A layered model. Its first interval reaches up to the source and its last goes on down.

    `static_s` is the delay that all levels share, such as the weathering's.
    """

    edges_m: Floats
    velocity_m_s: Floats
    sigma_m_s: Floats
    static_s: float

    def thickness_m(self, depths_m: Floats) -> Floats:
        """How much of each interval lies above each depth."""
        return thickness_above(np.append(0, self.edges_m[1:-1]), depths_m)

    def vertical_s(self, depths_m: Floats) -> Floats:
        """The one-way vertical time to each depth."""
        return np.asarray(self.static_s + self.thickness_m(depths_m) @ (1 / self.velocity_m_s))

    def depth_m(self, two_way_s: Floats) -> Floats:
        """Time to depth: the depth of a reflector at each vertical two-way time."""
        known_m = np.append(self.edges_m, _HALF_SPACE_DEPTH_M)
        return np.asarray(np.interp(two_way_s, 2 * self.vertical_s(known_m), known_m))


def interval_velocities(
    depths_m: Floats, offsets_m: Floats, times_s: Floats, edges_m: Floats
) -> IntervalVelocities:
    """Fit interval velocities and a static to first breaks.

    The model is tₖ = t₀ + Σᵢ Lₖᵢ / vᵢ, where Lₖᵢ is the length in interval i of the ray to level k.
    Gauss–Newton steps in log slowness fit it, with the rays traced anew each time, a weak penalty
    on differences between neighbours, and less weight for outlying picks.

    Parameters
    ----------
    depths_m, offsets_m, times_s
        Each level's depth below the source, horizontal distance from it, and first break.
    edges_m
        Of the intervals, typically 20 m apart. Each should hold two levels or more.

    Returns
    -------
    IntervalVelocities
        Its standard deviations count only the scatter of the picks.
    """
    thickness_m = thickness_above(np.append(0, edges_m[1:-1]), depths_m)
    count = len(edges_m) - 1
    slowness = np.full(count, np.median(times_s / np.hypot(depths_m, offsets_m)))
    roughness = _SMOOTHING * np.diff(edges_m).mean() * slowness[0] * np.diff(np.eye(count), axis=0)
    static_s, weights = 0.0, np.ones(len(times_s))
    for _ in range(_ITERATIONS):
        path = shoot(thickness_m, 1 / slowness, offsets_m)
        residuals_s = times_s - static_s - path.times_s
        design = np.column_stack([path.lengths_m * slowness, np.ones(len(times_s))])
        system = np.vstack([design * weights[:, None], np.pad(roughness, ((0, 0), (0, 1)))])
        step = np.linalg.lstsq(
            system, np.append(residuals_s * weights, -roughness @ np.log(slowness))
        )[0]
        slowness = slowness * np.exp(np.clip(step[:-1], -_MAX_LOG_STEP, _MAX_LOG_STEP))
        static_s = static_s + step[-1]
        residuals_s -= design @ step
        pick_sigma_s = float(robust_rms(residuals_s)) + _MIN_PICK_SIGMA_S
        weights = 1 / np.hypot(1, residuals_s / (_OUTLIER_SIGMAS * pick_sigma_s))
    pick_sigma_s /= np.sqrt(max(1 - (count + 1) / len(times_s), _MIN_FREE_SHARE))
    relative = pick_sigma_s * np.sqrt(np.diag(np.linalg.pinv(system.T @ system))[:-1])
    return IntervalVelocities(edges_m, 1 / slowness, relative / slowness, float(static_s))


def velocity_change(
    baseline: IntervalVelocities, depths_m: Floats, offsets_m: Floats, delays_s: Floats
) -> tuple[Floats, Floats]:
    """Find each interval's dv/v from the delays of the first breaks.

    On the baseline's rays, Δtₖ = Δt₀ + Σᵢ εᵢ Lₖᵢ / vᵢ is solved by least squares for the relative
    changes in slowness εᵢ, and dv/v = 1 / (1 + ε) − 1. The delay Δt₀ that all levels share is the
    weather's or the trigger's, and is not counted.

    Parameters
    ----------
    baseline
        From `interval_velocities`.
    depths_m, offsets_m, delays_s
        Of each level. A delay is positive if the monitor is later, and NaN if it is not known.

    Returns
    -------
    dvv, sigma
        As shares of the velocity. NaN where the levels do not resolve the interval.
    """
    timed = np.isfinite(delays_s)
    path = shoot(baseline.thickness_m(depths_m[timed]), baseline.velocity_m_s, offsets_m[timed])
    design = np.column_stack([path.lengths_m / baseline.velocity_m_s, np.ones(timed.sum())])
    inverse = np.linalg.pinv(design)
    slowness_change = inverse @ delays_s[timed]
    freedom = timed.sum() - np.linalg.matrix_rank(design)
    pick_sigma_s = (
        np.linalg.norm(delays_s[timed] - design @ slowness_change) / np.sqrt(freedom)
        if freedom
        else np.nan
    )
    resolved = np.diag(inverse @ design)[:-1] > _MIN_RESOLUTION
    sigma = pick_sigma_s * np.linalg.norm(inverse, axis=1)[:-1]
    return np.where(resolved, 1 / (1 + slowness_change[:-1]) - 1, np.nan), np.where(
        resolved, sigma, np.nan
    )
