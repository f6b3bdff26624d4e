"""Interval velocities from a VSP's first breaks, allowing for the source's offset."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot, thickness_above
from sweepwatch.monitor.geophysics.robust import robust_rms

_SMOOTHING = 0.02  # of an interval's time, for each unit of log velocity between neighbours


@dataclass(frozen=True)
class IntervalVelocities:
    """The first reaches up to the source and the last goes on down. `static_s` is the rest."""

    edges_m: Floats
    velocity_m_s: Floats
    sigma_m_s: Floats
    static_s: float

    def thickness_m(self, depths_m: Floats) -> Floats:
        return thickness_above(np.append(0, self.edges_m[1:-1]), depths_m)

    def vertical_s(self, depths_m: Floats) -> Floats:
        return np.asarray(self.static_s + self.thickness_m(depths_m) @ (1 / self.velocity_m_s))


def interval_velocities(
    depths_m: Floats, offsets_m: Floats, times_s: Floats, edges_m: Floats
) -> IntervalVelocities:
    thickness_m = thickness_above(np.append(0, edges_m[1:-1]), depths_m)
    count = len(edges_m) - 1
    slowness = np.full(count, np.median(times_s / np.hypot(depths_m, offsets_m)))
    roughness = _SMOOTHING * np.diff(edges_m).mean() * slowness[0] * np.diff(np.eye(count), axis=0)
    static_s, weights = 0.0, np.ones(len(times_s))
    for _ in range(10):
        path = shoot(thickness_m, 1 / slowness, offsets_m)
        misfit_s = times_s - static_s - path.times_s
        design = np.column_stack([path.lengths_m * slowness, np.ones(len(times_s))])
        system = np.vstack([design * weights[:, None], np.pad(roughness, ((0, 0), (0, 1)))])
        step = np.linalg.lstsq(
            system, np.append(misfit_s * weights, -roughness @ np.log(slowness))
        )[0]
        slowness, static_s = slowness * np.exp(np.clip(step[:-1], -0.5, 0.5)), static_s + step[-1]
        misfit_s -= design @ step
        spread_s = float(robust_rms(misfit_s)) + 1e-7
        weights = 1 / np.hypot(1, misfit_s / (4 * spread_s))
    spread_s /= np.sqrt(max(1 - (count + 1) / len(times_s), 0.1))
    relative = spread_s * np.sqrt(np.diag(np.linalg.pinv(system.T @ system))[:-1])
    return IntervalVelocities(edges_m, 1 / slowness, relative / slowness, float(static_s))


def velocity_change(
    before: IntervalVelocities, depths_m: Floats, offsets_m: Floats, delays_s: Floats
) -> tuple[Floats, Floats]:
    """dv/v of each interval and its standard deviation. A delay that all share is not counted."""
    timed = np.isfinite(delays_s)
    path = shoot(before.thickness_m(depths_m[timed]), before.velocity_m_s, offsets_m[timed])
    design = np.column_stack([path.lengths_m / before.velocity_m_s, np.ones(timed.sum())])
    inverse = np.linalg.pinv(design)
    slowing = inverse @ delays_s[timed]
    spare = timed.sum() - np.linalg.matrix_rank(design)
    spread_s = (
        np.linalg.norm(delays_s[timed] - design @ slowing) / np.sqrt(spare) if spare else np.nan
    )
    known = np.diag(inverse @ design)[:-1] > 0.99
    sigma = spread_s * np.linalg.norm(inverse, axis=1)[:-1]
    return np.where(known, 1 / (1 + slowing[:-1]) - 1, np.nan), np.where(known, sigma, np.nan)
