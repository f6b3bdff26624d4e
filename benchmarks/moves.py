"""How often a move of the channels is noticed, and how often the ground is taken for one.

Delays are traced by rays through random layers. Rain slows the top layer, so its pattern along the
well is the earth's own, and none of those that `find_move` fits.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.moves import Traverse, find_move

KINDS = ("rain", "leak", "leak and rain", "two leaks and rain", "move", "move and rain")
_RAYS = np.sin(np.linspace(0, np.pi / 2, 60, endpoint=False))


class Trial(NamedTuple):
    found: bool
    harmful: bool  # unflagged, it would pass the default rule's floor and its allowance for weather


def arrivals_s(tops_m: Floats, velocities: Floats, depths_m: Floats, offset_m: float) -> Floats:
    """Of the direct ray, which is the greatest of p x + τ(p) over the slownesses p."""
    thick_m = np.clip(depths_m[:, None] - tops_m, 0, np.diff(tops_m, append=1e5))
    slowness = np.where(thick_m > 0, 1 / velocities, np.inf)
    p = slowness.min(axis=1, keepdims=True) * _RAYS
    vertical = np.sqrt(np.maximum(velocities**-2.0 - p[..., None] ** 2, 0))
    return np.asarray((p * offset_m + (thick_m[:, None] * vertical).sum(axis=2)).max(axis=1))


def trial(rng: np.random.Generator, kind: str) -> Trial:
    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    count, top_m, length_m = int(between(12, 96)), between(60, 600), between(100, 900)
    depths_m, offset_m = top_m + np.linspace(0, length_m, count), between(10, 500)
    layers = rng.integers(1, 9)
    tops_m = np.sort([0, 5, *rng.uniform(top_m / 2, top_m + length_m, layers)])
    rock = 2000 * np.exp(np.cumsum(rng.normal(0.05, 0.13, layers + 1)))
    velocities = np.array([between(400, 1500), *rock])
    before_s = arrivals_s(tops_m, velocities, depths_m, offset_m)
    move_m = rng.choice((-1, 1)) * between(0.5, 30) * ("move" in kind)
    soil_s = rng.choice((-1, 1)) * between(2e-5, 2e-4 if move_m else 3e-3) * ("rain" in kind)
    velocities[0] = 1 / (1 / velocities[0] + soil_s / 5)
    changes_s = arrivals_s(tops_m, velocities, depths_m + move_m, offset_m) - before_s
    for _ in range(("leak" in kind) + ("two" in kind)):
        # Gas gathers under a boundary, and far rays may pass it by.
        at_m = rng.choice(tops_m[2:]) if rng.random() < 0.5 else rng.choice(depths_m)
        below_m = np.maximum(depths_m - at_m, 0)
        shape = np.minimum(below_m / between(1, 60), 1) * np.exp(-below_m / between(30, 1e4))
        changes_s += between(1e-5, 3e-3) * shape
    upper, lower, _ = (float(np.mean(each)) for each in np.array_split(changes_s, 3))
    sigma_s = between(1e-6, 4e-5)
    noise_s = sigma_s * rng.standard_t(5, (2, count))
    well = Traverse(depths_m - top_m, depths_m, before_s + noise_s[0] / 2, np.arange(count))
    found = find_move(well, changes_s + noise_s[1], sigma_s) is not None
    least_s = max(1e-5, 4 * sigma_s * np.sqrt(6 / count))
    return Trial(found, abs(lower - upper) > least_s + 0.05 * abs(upper))


def tally(seed: int, kind: str, count: int) -> Counter[Trial]:
    rng = np.random.default_rng((seed, KINDS.index(kind)))
    return Counter(trial(rng, kind) for _ in range(count))


def main(seed: int = 2026, count: int = 1000) -> None:
    for kind in KINDS:
        trials = tally(seed, kind, count)
        caught, missed = trials[Trial(True, True)], trials[Trial(False, True)]
        print(
            f"{kind}: {caught + trials[Trial(True, False)]} of {count} called a move; "
            f"{caught} of the {caught + missed} that would raise an alert"
        )


if __name__ == "__main__":
    main()
