"""A cloud of places drawn from the probability of a hypocentre, whatever its shape."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.location.model import REACH_M

# Design choices. They give a standard deviation to about 5%.
PLACES = 400
_MOVES, _LAST_MOVES, _MOST_STAGES = 3, 6, 40
_ACROSS = 0.15  # of the moves
_KEPT_SHARE = 0.4  # of the effective number of places, at each stage


def draw_places(
    log_likelihood: Callable[[Floats], Floats],
    sensors_m: Floats,
    shallowest_m: float,
    core_m: float,
) -> tuple[Floats, float]:
    """By sequential Monte Carlo: the likelihood is raised to a power that grows from 0 to 1.

    The prior is even within `core_m` of the sensors, and falls as the fifth power beyond. Places
    move in cylindrical coordinates about the sensors' long axis, in which the ring about a single
    well is a straight line. The draw is seeded, so an event always gives the same result.

    Returns the places, and the log of the evidence. See Del Moral, Doucet and Jasra (2006),
    Sequential Monte Carlo samplers, Journal of the Royal Statistical Society B 68, 411–436.
    """
    rng, centre_m = np.random.default_rng(0), sensors_m.mean(axis=0)
    axes = np.linalg.eigh(
        (sensors_m - centre_m).T @ (sensors_m - centre_m) + 1e-6 * np.diag([1, 2, 3])
    )[1].T

    def places_m(states: Floats) -> Floats:
        radii_m, turns, heights_m = states.T
        local = np.column_stack([radii_m * np.cos(turns), radii_m * np.sin(turns), heights_m])
        return np.asarray(centre_m + local @ axes)

    def log_prior(states: Floats) -> Floats:
        distances_m = np.hypot(states[:, 0], states[:, 2])
        inside = (states[:, 0] > 0) & (distances_m < REACH_M)
        inside &= places_m(states)[:, 2] >= shallowest_m
        density = np.abs(states[:, 0]) / (core_m**3 + distances_m**3) ** (5 / 3) + 1e-300
        return np.where(inside, np.log(density), -np.inf)

    shares, heights, turns = rng.random((3, 8 * PLACES))
    distances_m = core_m * np.cbrt((1 - shares) ** -1.5 - 1)
    heights = 2 * heights - 1
    states = np.column_stack(
        [distances_m * np.sqrt(1 - heights**2), 2 * np.pi * turns, distances_m * heights]
    )
    states = states[np.isfinite(log_prior(states))][:PLACES]
    fits, power, evidence = log_likelihood(places_m(states)), 0.0, 0.0
    for _ in range(_MOST_STAGES):
        step = _next_step(fits, 1 - power)
        power, total = power + step, special.logsumexp(step * fits)
        evidence += float(total - np.log(PLACES))
        ladder = np.cumsum(np.exp(step * fits - total))
        chosen = np.searchsorted(ladder, (np.arange(PLACES) + rng.random()) / PLACES * ladder[-1])
        states, fits, done = states[chosen], fits[chosen], power > 1 - 1e-9
        for _ in range(_LAST_MOVES if done else _MOVES):
            trials = _proposals(states, rng)
            trial_fits = log_likelihood(places_m(trials))
            gain = power * (trial_fits - fits) + log_prior(trials) - log_prior(states)
            taken = gain > -rng.exponential(size=PLACES)
            states[taken], fits[taken] = trials[taken], trial_fits[taken]
        if done:
            break
    return places_m(states), evidence


def _next_step(fits: Floats, most: float) -> float:
    steps = most * np.geomspace(1, 1e-12, 60)
    weights = np.exp(np.maximum(steps[:, None] * (fits - fits.max()), -50))
    effective = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    return float(steps[np.argmax(effective >= _KEPT_SHARE * len(fits))])


def _proposals(states: Floats, rng: np.random.Generator) -> Floats:
    """Steps as long as the difference between two other places, or a part of it.

    Some go to the far side of the well instead, so that each side gets its true share.
    """
    apart = states[rng.permutation(PLACES)] - states[rng.permutation(PLACES)]
    apart[:, 1] = (apart[:, 1] + np.pi) % (2 * np.pi) - np.pi
    scales = rng.choice((1, 0.7, 0.4, 0.15), (PLACES, 1))
    steps = np.where(rng.random((PLACES, 1)) < _ACROSS, (0, np.pi, 0), scales * apart)
    return np.asarray(states + steps + rng.normal(size=states.shape) * (1e-2, 1e-5, 1e-2))
