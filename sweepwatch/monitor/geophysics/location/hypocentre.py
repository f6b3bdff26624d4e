"""An event's place and origin time, with the region that holds it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg, special

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import (
    PhaseReading,
    array_size_m,
    read_phases,
)
from sweepwatch.monitor.geophysics.location.bursts import is_a_burst
from sweepwatch.monitor.geophysics.location.errors import PickErrors, pick_errors
from sweepwatch.monitor.geophysics.location.faint import with_faint_p
from sweepwatch.monitor.geophysics.location.hodograms import HodogramFit
from sweepwatch.monitor.geophysics.location.model import REACH_M, LayeredEarth, P, S, TravelTimes
from sweepwatch.monitor.geophysics.location.posterior import PLACES, draw_places

Shape = Literal["ellipsoid", "two-sided", "ring"]

CHI_SQUARE_95 = float(special.chdtri(3, 0.05))
# Design choices.
_HOPELESS = 25.0  # in log odds behind the best reading: more than hodograms can make up
_MISSED = 5.0  # in log likelihood above all of a cloud
# Levels side by side hear the same unmodelled waves, so they overstate the odds on a reading.
_TEMPERING = 3.0
# Waves depart from rays near an interface. Part of that shows in the residuals, and a part that
# looks like a move of the source does not. This is the second over the first, on full waves.
_HIDDEN_SHARE = 0.5
_MODEL_SIGMAS = 2  # of the velocities' errors, which is as much as a residual is put down to
_STRAYS = 0.03  # of the cloud, which must not set the size of the rest
_P_WITHOUT_S = _TEMPERING * np.log(0.1)  # a slip sends out S five times as strong as P
# A converted wave: the interfaces tried, the log odds that one is seen, and the share of a cloud
# for which the true P is looked for.
_INTERFACES, _LEAST_CONTRAST, _CONVERSION, _DOUBTED = 2, 0.05, np.log(0.3), 0.05
# How far off an event is thought to be before its times are seen. Rock with a Q of 100 takes 40% of
# a wave in this many wavelengths, so what is heard at a high frequency is seldom from much further.
_CORE_WAVELENGTHS, _LEAST_CORE_M = 15, 500.0
_SECTORS, _RING_SECTORS = 24, 12  # of the azimuths about a well


@dataclass(frozen=True)
class Hypocentre:
    places_m: Floats  # the cloud, in which each place is as likely as the next
    likeliest_m: Floats  # always in the cloud, as the mean is not when that is a ring
    origin_s: float
    arrivals_s: Floats  # station × phase: the picks, or else the predictions
    reading: PhaseReading
    residual_s: float

    def ellipsoid(self) -> tuple[Floats, Floats]:
        """A mean and a covariance, whose usual 95% ellipsoid holds at least 95% of the cloud."""
        kept_m = self.places_m
        for _ in range(3):
            mean_m, covariance = kept_m.mean(axis=0), np.cov(kept_m.T) + 1e-4 * np.eye(3)
            apart_m = self.places_m - mean_m
            squares = (apart_m * np.linalg.solve(covariance, apart_m.T).T).sum(axis=1)
            kept_m = self.places_m[
                squares <= max(np.quantile(squares, 1 - _STRAYS), 2 * CHI_SQUARE_95)
            ]
        return mean_m, covariance * max(np.quantile(squares, 0.95) / CHI_SQUARE_95, 1)

    def shape(self, about_m: Floats) -> Shape:
        """By the azimuths that the cloud takes up, about a well."""
        east, north = (self.places_m - about_m)[:, :2].T
        sectors = (np.arctan2(east, north) / (2 * np.pi) % 1 * _SECTORS).astype(int) % _SECTORS
        taken = np.bincount(sectors, minlength=_SECTORS) > len(sectors) / 100
        if taken.sum() >= _RING_SECTORS:
            return "ring"
        return "two-sided" if (taken & ~np.roll(taken, 1)).sum() > 1 else "ellipsoid"


def locate(found: StationArrivals, earth: LayeredEarth, own: Mask) -> Hypocentre | None:
    """Locate an event from the times and hodograms of its P and S waves.

        p(x) ∝ prior(x) · exp(−½ rᵀ C⁻¹ r) · (the hodograms' odds),   r = t − T(x)

    `association.read_phases` names the arrivals and explains `own`. C is from
    `errors.pick_errors`. Where the strongest arrival may as well be P as S, the cloud holds both
    answers in proportion. None if no place explains the arrivals, or their distance is unbounded.

    References
    ----------
    St-Onge (2013), §4.3, locates in layers from P and S times, with the P hodogram's azimuth.
    """
    return _located(found, TravelTimes(earth, found.positions_m), own, stacked=False)


def _located(
    found: StationArrivals, table: TravelTimes, own: Mask, stacked: bool
) -> Hypocentre | None:
    """`stacked` says that a faint P wave has been added already."""
    readings = read_phases(found, table, own)
    if not stacked and all(len(set(each.phases)) == 1 for each in readings):
        for each in readings:
            if more := with_faint_p(found, table, each):
                return _located(more, table, own, stacked=True)
    if not (rivals := _rivals(found, table, readings)):
        return None
    clouds, evidence = zip(*(_cloud(found, table, fit) for fit in rivals), strict=True)
    best = int(np.argmax(evidence))
    reading = rivals[best].reading
    if is_a_burst(found, rivals[best]):
        return None
    for other, log_odds in _conversions(found, table, reading):
        cloud, fitting = _cloud(found, other, rivals[best])
        clouds += (cloud,)
        evidence += (evidence[best] + _TEMPERING * min(fitting - evidence[best] + log_odds, 0),)
    shares = special.softmax(np.array(evidence) / _TEMPERING)
    doubted = not stacked and shares[len(rivals) :].sum() > _DOUBTED
    if doubted and (more := with_faint_p(_without_p(found, reading), table, reading)):
        return _located(more, table, own, stacked=True) or _located(found, table, own, True)
    counts, rng = np.round(shares * PLACES).astype(int), np.random.default_rng(0)
    drawn = [rng.permutation(cloud)[:count] for cloud, count in zip(clouds, counts, strict=True)]
    places_m = rng.permutation(np.vstack(drawn))
    distances_m = np.linalg.norm(places_m - found.positions_m.mean(axis=0), axis=1)
    if np.median(distances_m) > REACH_M / 3:
        return None
    likeliest_m = clouds[best][0]
    travel_s = table.times_s(likeliest_m[None], reading.wave)[0]
    picks = reading.stations, reading.phases
    origin_s = float(np.median(rivals[best].times_s - travel_s[picks]))
    arrivals_s = origin_s + travel_s
    residual_s = float(np.sqrt(np.mean((rivals[best].times_s - arrivals_s[picks]) ** 2)))
    allowed = _MODEL_SIGMAS * np.hypot(table.earth.vp_error, table.earth.ratio_error)
    if residual_s > found.periods_s.max() + allowed * np.ptp(rivals[best].times_s):
        return None
    arrivals_s[picks] = rivals[best].times_s
    noise_s2 = np.mean(found.sigmas_s[reading.stations, reading.arrivals] ** 2)
    shear_m_s = table.earth.speeds_m_s[S, table.earth.layer_at(likeliest_m[2:])]
    hidden_m = _HIDDEN_SHARE * np.sqrt(max(residual_s**2 - noise_s2, 0)) * shear_m_s
    places_m += hidden_m * rng.normal(size=places_m.shape)
    return Hypocentre(places_m, likeliest_m, origin_s, arrivals_s, reading, residual_s)


def _rivals(
    found: StationArrivals, table: TravelTimes, readings: list[PhaseReading]
) -> list[PickErrors]:
    """The readings that differ from each other, and that may be right."""
    rivals: list[PickErrors] = []
    fits = [pick_errors(found, table, each) for each in readings]
    for fit in sorted(fits, key=lambda each: -each.log_odds):
        hopeless = rivals and fit.log_odds < rivals[0].log_odds - _HOPELESS
        if not hopeless and not any(_agree(fit.reading, each.reading) for each in rivals):
            rivals.append(fit)
    return rivals


def _conversions(
    found: StationArrivals, table: TravelTimes, reading: PhaseReading
) -> Iterator[tuple[TravelTimes, float]]:
    """Other times for what one well took for P, and the log of their odds before they are tried.

    S that turns into P at an interface runs ahead of S, as P would from a source near that
    interface. The true P must then be lost in the noise, which is the less likely the stronger
    the conversion is.
    """
    earth, named_p = table.earth, reading.phases == P
    if len(set(reading.phases)) < 2 or len(set(found.wells[reading.stations])) > 1:
        return
    depths_m = found.positions_m[reading.stations[named_p], 2]
    weight = float(np.median(found.weights[reading.stations, reading.arrivals][named_p]))
    contrasts = np.abs(np.diff(np.log(earth.speeds_m_s * earth.density_kg_m3))).max(axis=0)
    layers = 1 + np.flatnonzero(contrasts > _LEAST_CONTRAST)
    layers = layers[np.argsort(np.abs(earth.tops_m[layers] - reading.source_m[2]))]
    for layer in layers[:_INTERFACES].tolist():
        converting = earth.converting(layer, bool(earth.tops_m[layer] > np.median(depths_m)))
        yield replace(table, earth=converting), _CONVERSION - weight / 2


def _without_p(found: StationArrivals, reading: PhaseReading) -> StationArrivals:
    weights, named_p = found.weights.copy(), reading.phases == P
    weights[reading.stations[named_p], reading.arrivals[named_p]] = 0
    return replace(found, weights=weights)


def _agree(one: PhaseReading, other: PhaseReading) -> bool:
    """Whether they give most of their picks the same names."""
    first, second = one.named, other.named
    return 2 * len(first & second) > min(len(first), len(second))


def _cloud(found: StationArrivals, table: TravelTimes, fit: PickErrors) -> tuple[Floats, float]:
    """With the likeliest place first, and the log of the reading's evidence."""
    reading, hodograms = fit.reading, HodogramFit(found, table, fit.reading)
    root = linalg.cholesky(fit.covariance, lower=True)
    whitening = linalg.solve_triangular(root, np.eye(len(root)), lower=True).T

    def log_likelihood(sources_m: Floats) -> Floats:
        travel_s = table.times_s(sources_m, reading.wave)[:, reading.stations, reading.phases]
        late_s = fit.times_s - travel_s
        misfit = (((late_s - late_s.mean(axis=1, keepdims=True)) @ whitening) ** 2).sum(axis=1)
        return np.asarray(hodograms.log_odds(sources_m) - misfit / 2)

    heard_m = found.positions_m[np.unique(reading.stations)]
    wavelength_m = found.periods_s.max() * table.earth.speeds_m_s[P].max()
    core_m = max(2 * array_size_m(heard_m), _CORE_WAVELENGTHS * wavelength_m, _LEAST_CORE_M)
    places_m, evidence = draw_places(log_likelihood, heard_m, table.shallowest_m, core_m)
    found_m = reading.source_m[None]
    if log_likelihood(found_m)[0] > log_likelihood(places_m).max() + _MISSED:
        # The draw has missed a peak that is narrow beside the prior, as one close to a well is.
        near_m = np.linalg.norm(heard_m - found_m, axis=1).min() / 4
        places_m, evidence = draw_places(log_likelihood, found_m, table.shallowest_m, near_m)
        evidence += 3 * np.log(near_m / core_m)
    evidence -= hodograms.counted_again(places_m)
    evidence += fit.background - float(np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum())
    evidence += _P_WITHOUT_S * bool(np.mean(reading.phases == P) > 0.8)
    # Where the distance is hardly bounded, the best fit may be anywhere in the cloud's tail.
    distances_m = np.linalg.norm(places_m - heard_m.mean(axis=0), axis=1)
    typical = np.abs(distances_m - np.median(distances_m)) <= np.std(distances_m) / 4
    return places_m[np.lexsort((-log_likelihood(places_m), ~typical))], evidence
