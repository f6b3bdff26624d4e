"""A layered velocity model, its intervals as they are reported, and their change."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.layered import RayPath, shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.outliers import roll_off
from sweepwatch.monitor.geophysics.spectra import TINY
from sweepwatch.quality import Quality

# Chosen: one rock differs from the next by about this much, so a vaguer value says nothing.
MAX_RELATIVE_SIGMA = 0.1

# Chosen, and tried on synthetic records only.
_REWEIGHTINGS = 12
_OUTLIER_SIGMAS = 4  # a delay this far out has half its weight
_MIN_DELAY_SIGMA_S = 1e-8

_HALF_SPACE_DEPTH_M = 1e5  # deeper than any reflector


@dataclass(frozen=True)
class Intervals:
    """A value for each depth interval: NaN, with the reason in `quality`, where it is not known."""

    edges_m: Floats
    values: Floats
    sigmas: Floats
    quality: Integers

    @classmethod
    def flagged(
        cls, edges_m: Floats, values: Floats, sigmas: Floats, quality: Integers
    ) -> "Intervals":
        known = np.where(quality == Quality.OK, 1, np.nan)
        return cls(edges_m, values * known, sigmas * known, quality)


@dataclass(frozen=True)
class LayeredModel:
    """Flat layers from the source's depth down. The last one goes on below its lower edge.

    Every layer has a velocity to trace rays in. Only those whose `quality` is OK were measured: the
    others are what the picks and their neighbours make likeliest.
    """

    edges_m: Floats  # below the source, from 0
    velocity_m_s: Floats
    sigma_m_s: Floats
    quality: Integers
    overburden: int  # how many layers lie above the first pick; the first of them is weathered
    static_s: float  # what all picks are late by, from the trigger or the wavelet's phase

    @property
    def intervals(self) -> Intervals:
        """The velocities below the first pick, in m/s."""
        below = slice(self.overburden, None)
        return Intervals.flagged(
            self.edges_m[below],
            self.velocity_m_s[below],
            self.sigma_m_s[below],
            self.quality[below],
        )

    def velocity_at(self, depths_m: Floats) -> Floats:
        return np.asarray(self.velocity_m_s[np.searchsorted(self.edges_m[1:-1], depths_m, "right")])

    def thickness_m(self, depths_m: Floats) -> Floats:
        """How much of each layer lies above each depth."""
        return thickness_above(self.edges_m[:-1], depths_m)

    def rays(self, depths_m: Floats, offsets_m: Floats) -> RayPath:
        """The direct rays from the source. Their times lack `static_s`."""
        return shoot(self.thickness_m(depths_m), self.velocity_m_s, offsets_m)

    def vertical_s(self, depths_m: Floats) -> Floats:
        """The one-way vertical time to each depth."""
        return np.asarray(self.static_s + self.thickness_m(depths_m) @ (1 / self.velocity_m_s))

    def depth_m(self, two_way_s: Floats) -> Floats:
        """Time to depth: the depth of a reflector at each vertical two-way time."""
        known_m = np.append(self.edges_m, _HALF_SPACE_DEPTH_M)
        return np.asarray(np.interp(two_way_s, 2 * self.vertical_s(known_m), known_m))


def unaided_fit(interval_times_s: Floats, sigmas_s: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares for each interval's relative slowness and a delay that all share.

    `interval_times_s` is level × interval, the time that each ray spends there. Returns the matrix
    that turns times into the unknowns, and the unknowns' standard deviations. An interval that no
    level resolves gets one near 1, which is the only thing assumed of it.
    """
    design = np.column_stack([interval_times_s, np.ones(len(sigmas_s))]) / sigmas_s[:, None]
    inverse = np.linalg.pinv(np.vstack([design, np.eye(design.shape[1])]))
    return inverse[:, : len(sigmas_s)] / sigmas_s, np.linalg.norm(inverse, axis=1)


def velocity_change(
    baseline: LayeredModel,
    depths_m: Floats,
    offsets_m: Floats,
    delays_s: Floats,
    sigmas_s: Floats,
) -> Intervals:
    """Find each interval's dv/v from the delays of the first breaks.

    On the baseline's rays, Δtₖ = Δt₀ + Σᵢ εᵢ Lₖᵢ / vᵢ is solved by weighted least squares for the
    relative changes in slowness εᵢ, and dv/v = 1 / (1 + ε) − 1. The delay Δt₀ that all levels share
    is the weather's or the trigger's, and is not counted. Scatter that the noise does not explain
    is added to every level's.

    Parameters
    ----------
    baseline
        From `layer_fit.fit_layers`.
    depths_m, offsets_m, delays_s, sigmas_s
        Of each level. A delay is positive if the monitor is later, and NaN if it is not known. Its
        standard deviation is what the noise alone gives.

    Returns
    -------
    Intervals
        Of dv/v, as a share of the velocity.
    """
    timed = np.isfinite(delays_s)
    delays_s, noise_s = delays_s[timed], np.maximum(sigmas_s[timed], _MIN_DELAY_SIGMA_S)
    lengths_m = baseline.rays(depths_m[timed], offsets_m[timed]).lengths_m
    times_s = (lengths_m / baseline.velocity_m_s)[:, baseline.overburden :]
    design = np.column_stack([times_s, np.ones(len(times_s))])
    scatter_s, discount = float(np.std(delays_s)) + _MIN_DELAY_SIGMA_S, np.ones_like(delays_s)
    for _ in range(_REWEIGHTINGS):
        total_s = np.hypot(noise_s, scatter_s) * np.sqrt(discount)
        solver, sigmas = unaided_fit(times_s, total_s)
        change = solver @ delays_s
        misfit = (delays_s - design @ change) / total_s
        freedom = np.maximum(1 - np.einsum("ki,ik->k", design, solver), 0)
        share = (scatter_s / total_s) ** 2
        scatter_s *= np.sqrt(share @ misfit**2 / (share @ freedom + TINY))
        scatter_s = max(scatter_s, _MIN_DELAY_SIGMA_S)
        discount = roll_off(misfit * np.sqrt(discount) / _OUTLIER_SIGMAS)
    speeds = baseline.intervals
    vague = (speeds.quality == Quality.OK) & (sigmas[:-1] > MAX_RELATIVE_SIGMA)
    quality = np.where(vague, Quality.UNRESOLVED, speeds.quality)
    return Intervals.flagged(speeds.edges_m, 1 / (1 + change[:-1]) - 1, sigmas[:-1], quality)
