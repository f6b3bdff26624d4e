"""Which arrivals are one event's P and S: a search for the place that explains the most."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import special

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.model import DIRECT, FIRST, REACH_M, P, S, TravelTimes
from sweepwatch.monitor.geophysics.location.network import LONGEST_S_MINUS_P_S

# The search. Design choices, which trade time against the chance of missing the best place.
_TRIAL_PLACES, _ANCHORS, _STARTS, _FINALISTS = 1500, 3, 24, 6
_COARSE_SHARE = 0.08  # of a travel time: about the spacing of the trial places
_WIDE = 4  # times that, within the array
_COARSE_STEPS, _FINE_STEPS = 6, 7
_TURNED_WELLS, _TURNS = 3, 60
_TOLERANCE_PERIODS, _GATE_TOLERANCES = 0.4, 3
_RIVAL_SHARE = 0.7  # of the best score, for another reading to be weighed against it
_BY_CHANCE = 3e-4  # a phase is tried at some thirty times, so one in a hundred is false
FEWEST_PICKS = 6  # two more than a hypocentre and its time have unknowns


@dataclass(frozen=True)
class PhaseReading:
    """One way to name the arrivals. The arrays have a row for each pick."""

    source_m: Floats
    wave: int
    stations: Integers
    phases: Integers
    arrivals: Integers

    @property
    def named(self) -> frozenset[tuple[int, ...]]:
        """Each pick's station, arrival and phase."""
        return frozenset(
            map(tuple, np.column_stack([self.stations, self.arrivals, self.phases]).tolist())
        )


def array_size_m(positions_m: Floats) -> float:
    return max(float(np.linalg.norm(np.ptp(positions_m, axis=0))) / 2, 50.0)


def read_phases(found: StationArrivals, table: TravelTimes, own: Mask) -> list[PhaseReading]:
    """The best readings, or none if no place explains more arrivals than chance would.

    The score of a place and origin time is Σ w·exp(−r² / 2τ²) over the stations and phases, where
    r is the time from the prediction to an arrival of weight w. The strongest arrivals are taken
    for P and then for S, which fixes the origin time at each trial place. The best places then
    climb by Gauss-Newton steps, with both velocities free, while τ shrinks to part of a period.

    Parameters
    ----------
    own
        Station × arrival: those within the detection, which the event must include.
    """
    strength = found.weights * own
    anchors = [at for at in np.argsort(-strength.max(axis=1))[:_ANCHORS] if strength[at].any()]
    if not anchors or (found.weights > 0).sum() < FEWEST_PICKS:
        return []
    anchored = [(station, int(strength[station].argmax())) for station in anchors]
    search = _Search(found, table)
    readings: dict[object, tuple[float, PhaseReading]] = {}
    # Often one phase is lost in the noise. A search for the other alone is not led astray by what
    # might pass for it, and can afford a tolerance as wide as the gaps between the trial places.
    shear, pressure = _Search(found, table, (0, 1)), _Search(found, table, (1, 0))
    states = search.trial_states(anchored)
    for first, phase, widest, starts, finals in (
        (search, P, 1, _STARTS, [search]),
        (search, S, 1, _STARTS, [search]),
        (shear, S, _WIDE, _STARTS // 2, [search, shear]),
        (pressure, P, _WIDE, _STARTS // 2, [search]),
    ):
        coarse = first.ranked(states[phase], DIRECT, widest)[:starts]
        coarse = first.turned(first.climb(coarse, DIRECT, _COARSE_STEPS, (widest, 0.3)))
        for final, wave in product(finals, (DIRECT, FIRST)[: len(table.earth.tops_m)]):
            best = final.climb(coarse[:_FINALISTS], wave, _FINE_STEPS, (0.3, 0))[0]
            score, stations, phases, arrivals = final.picks(best, wave)
            reading = PhaseReading(best[:3], wave, stations, phases, arrivals)
            apart_s = np.diff(table.times_s(best[None, :3])).min() * (len(set(phases)) - 1)
            enough = own[stations, arrivals].any() and len(stations) >= FEWEST_PICKS
            if enough and apart_s < LONGEST_S_MINUS_P_S:
                readings.setdefault((wave, reading.named), (score, reading))
    highest = max((score for score, _ in readings.values()), default=0)
    return [reading for score, reading in readings.values() if score >= _RIVAL_SHARE * highest]


class _Search:
    """A state is x, y, z, the origin time, and the shares by which P and S are slower."""

    def __init__(
        self, found: StationArrivals, table: TravelTimes, phases: tuple[int, int] = (1, 1)
    ) -> None:
        self._found, self._table, self._size_m = found, table, array_size_m(found.positions_m)
        self._finest_s = _TOLERANCE_PERIODS * found.periods_s[:, None]
        speeds_m_s = table.earth.speeds_m_s[:, table.earth.layer_at(found.positions_m[:, 2])]
        self._crossing_s = self._size_m / np.median(speeds_m_s, axis=1)
        vp_error, ratio_error = table.earth.vp_error, table.earth.ratio_error
        self._least_share = min(vp_error / 3, _COARSE_SHARE / 4)
        self._slowing = np.array([vp_error, np.hypot(vp_error, ratio_error)])
        # Arrival first, as NumPy is slow along a short last axis.
        self._times_s = found.times_s.T[:, None, :, None].copy()
        self._weights = (found.weights.T[:, None, :, None] * phases).astype(np.float32)

    def trial_states(self, anchors: list[tuple[int, int]]) -> list[Floats]:
        """For each phase that the anchors may be, states all about them."""
        centre_m = self._found.positions_m[anchors[0][0]]
        directions, shares = _trial_places()
        # Half of them lie within twice the array's size.
        distances_m = np.minimum(1.5 * self._size_m * (shares / (1 - shares)) ** 0.6, REACH_M)
        places_m = centre_m + directions * distances_m[:, None]
        places_m[:, 2] = self._table.shallowest_m + abs(places_m[:, 2] - self._table.shallowest_m)
        trials = np.arange(_TRIAL_PLACES)
        stations, arrivals = np.array(anchors)[trials % len(anchors)].T
        to_anchors_s = self._table.times_s(places_m)[trials, stations].T
        origins_s, unslowed = self._found.times_s[stations, arrivals] - to_anchors_s, (0, 2)
        return [np.pad(np.column_stack([places_m, each]), ((0, 0), unslowed)) for each in origins_s]

    def turned(self, states: Floats) -> Floats:
        """The best states, and the first one's best turns about a well, with the best first.

        A place that fits one or two wells may be a mirror image, too far off for any step to mend.
        """
        found = self._found
        wells = [found.positions_m[found.wells == each] for each in np.unique(found.wells) if each]
        if len(wells) < 2:
            return states
        axes = np.array([complex(*each[:, :2].mean(axis=0)) for each in wells])
        apart = complex(*states[0, :2]) - axes
        near = np.argsort(np.abs(apart))[:_TURNED_WELLS, None]
        places = axes[near] + apart[near] * np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
        trials = np.tile(states[0], (places.size, 1))
        trials[:, 0], trials[:, 1] = places.real.ravel(), places.imag.ravel()
        trials = np.vstack([states[:_FINALISTS], self.ranked(trials, DIRECT, 1)[:_FINALISTS]])
        return self.climb(trials, DIRECT, _COARSE_STEPS // 2, (0.7, 0.3))

    def climb(self, states: Floats, wave: int, steps: int, coarse: tuple[float, float]) -> Floats:
        """The states after `steps` steps, with the best first."""
        states, slowing = states.copy(), self._slowing
        for share in np.linspace(coarse[0] ** 0.5, coarse[1] ** 0.5, steps) ** 2:
            travel_s, gradient = self._table.with_gradient(states[:, :3], wave, 1.0)
            tolerance_s = self._tolerance_s(travel_s, share)
            weights, late_s, _ = self._match(_predicted_s(states, travel_s), tolerance_s)
            slowed = travel_s[..., None] * np.eye(2)
            design = np.concatenate([gradient, np.ones_like(gradient[..., :1]), slowed], axis=-1)
            design = design.reshape(len(states), -1, 6)
            weighted = design * (weights / tolerance_s**2).reshape(len(states), -1, 1)
            damping = np.array([*[(self._size_m / 8) ** -2] * 3, 1, *slowing**-2])
            pull = (weighted * late_s.reshape(len(states), -1, 1)).sum(axis=1)
            pull[:, 4:] -= damping[4:] * states[:, 4:]
            normal = weighted.mT @ design + np.diag(damping)
            states += np.linalg.solve(normal, pull[..., None])[..., 0]
            states[:, 4:] = np.clip(states[:, 4:], -3 * slowing, 3 * slowing)
            states[:, 2] = np.maximum(states[:, 2], self._table.shallowest_m)
        return self.ranked(states, wave, share)

    def ranked(self, states: Floats, wave: int, share: float) -> Floats:
        """The best first."""
        travel_s = self._table.times_s(states[:, :3], wave)
        tolerance_s = self._tolerance_s(travel_s, share)
        scores = self._match(_predicted_s(states, travel_s), tolerance_s)[0].sum(axis=(1, 2))
        if share >= 1:  # or a far place would win by its wide tolerance alone
            scores = scores * tolerance_s.mean(axis=(1, 2)) ** -0.15
        return states[np.argsort(((states[:, 4:] / self._slowing) ** 2).sum(axis=1) / 2 - scores)]

    def picks(self, state: Floats, wave: int) -> tuple[float, Integers, Integers, Integers]:
        """The score, and each pick's station, phase and arrival.

        A well keeps a phase only if noise would seldom give it so many arrivals of such weight.
        """
        found = self._found
        travel_s = self._table.times_s(state[None, :3], wave)
        predicted_s, tolerance_s = (
            _predicted_s(state[None], travel_s),
            self._tolerance_s(travel_s, 0),
        )
        scores, late_s, arrivals = (each[0] for each in self._match(predicted_s, tolerance_s))
        gates_s = _GATE_TOLERANCES * tolerance_s[0]
        near = (scores > 0) & (np.abs(late_s) < gates_s)
        weights = np.take_along_axis(found.weights, arrivals.astype(int), axis=1) * near
        spare = found.weights.copy()
        for phase, group in product((S, P), np.unique(found.groups)):
            own = found.groups == group
            gates = 2 * gates_s[own, phase, None] / np.ptp(found.spans_s[0])
            ranked = -np.sort(-weights[own & near[:, phase], phase])
            expected = ((spare[own] >= ranked[:, None, None]) * gates).sum(axis=(1, 2))
            chances = special.gammainc(np.arange(1, len(ranked) + 1), expected)  # Poisson's tail
            near[own, phase] &= chances.min(initial=1) < _BY_CHANCE
            spare[own & near[:, phase], arrivals[own & near[:, phase], phase]] = 0
        stations, phases = np.nonzero(near)
        # A far place has a wide tolerance, in which two events in turn may pass for its P and S.
        widened = np.log(tolerance_s[0] / self._finest_s)
        return float(np.maximum(scores - widened, 0)[near].sum()), stations, phases, arrivals[near]

    def _tolerance_s(self, travel_s: Floats, share: float) -> Floats:
        typical_s = travel_s.mean(axis=1, keepdims=True)
        coarse_s = max(min(share, 1) * _COARSE_SHARE, self._least_share) * typical_s
        coarse_s += max(share - 1, 0) * _COARSE_SHARE * np.minimum(typical_s, self._crossing_s)
        return np.asarray(np.hypot(self._finest_s, coarse_s))

    def _match(self, predicted_s: Floats, tolerance_s: Floats) -> tuple[Floats, Floats, Integers]:
        """For each prediction: its best arrival's score, how late that is, and which it is."""
        best, late_s = np.zeros((2, *predicted_s.shape), np.float32)
        chosen, sharpness = np.zeros(best.shape, np.int8), (-0.5 / tolerance_s**2).astype("f4")
        for arrival, (times_s, weights) in enumerate(
            zip(self._times_s, self._weights, strict=True)
        ):
            if not weights.any():
                continue
            after_s = (times_s - predicted_s).astype(np.float32)
            scores = weights * np.exp(np.maximum(after_s**2 * sharpness, -30))
            better = scores > best
            best, late_s = np.maximum(scores, best), np.where(better, after_s, late_s)
            chosen[better] = arrival
        # One arrival cannot be both phases.
        same, p_wins = chosen[..., P] == chosen[..., S], best[..., P] > best[..., S]
        best[np.stack([same & ~p_wins, same & p_wins], axis=-1)] = 0
        return best, late_s, chosen


def _predicted_s(states: Floats, travel_s: Floats) -> Floats:
    return np.asarray(states[:, 3, None, None] + travel_s * (1 + states[:, None, 4:]))


@cache
def _trial_places() -> tuple[Floats, Floats]:
    """Directions, and shares from 0 to 1, spread evenly by additive recurrence."""
    steps = 1.2207440846 ** -np.arange(1.0, 4)  # the root of x⁴ = x + 1
    turns, heights, shares = ((0.5 + np.arange(_TRIAL_PLACES)[:, None] * steps) % 1).T
    down, angle = 2 * heights - 1, 2 * np.pi * turns
    level = np.sqrt(1 - down**2)
    return np.column_stack([level * np.sin(angle), level * np.cos(angle), down]), shares
