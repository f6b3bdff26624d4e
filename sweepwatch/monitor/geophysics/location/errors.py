"""How far an event's picks can be trusted, from how well they agree with each other."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import (
    FEWEST_PICKS,
    PhaseReading,
    array_size_m,
)
from sweepwatch.monitor.geophysics.location.model import P, S, TravelTimes
from sweepwatch.monitor.geophysics.robust import robust_rms

# The values tried: a factor on the noise's part; in periods, each pick's own further error and
# that which a well shares; and each layer's error in velocity, as a share.
_TRIED = np.array(
    [
        (factor, own, own * shared, layer)
        for factor, own, shared, layer in product(
            (0.6, 1, 1.6),
            (0.008, 0.016, 0.032, 0.064, 0.13, 0.26, 0.52),
            (0.5, 2),  # rock that scatters single picks also shifts whole wells
            (0.001, 0.003, 0.01, 0.02, 0.04, 0.08),
        )
    ]
)
_MOST_LAYER_TERMS = 10
# Prior standard deviations. Design choices.
_PULSE_PERIODS = 0.15  # between P and S, or two kinds of sensor, whose pulses differ in shape
_UNCHECKED_PERIODS = 0.15  # of what a well shares, where too few others are there to show it
_GAUGE_PERIODS = 0.5  # a fibre's gauge splits a steep pulse in two, up to a period apart
_GAUGE_PICK_PERIODS = 0.15  # and the split changes smoothly along it, as if the source had moved
_ORIGIN_S = 10.0
_OUTLIER_SIGMAS = 3.5  # Gaussian noise passes it once in 2,000 picks
_STEPS = 4


@dataclass(frozen=True)
class PickErrors:
    """A reading without its outliers, and the covariance of its residuals."""

    reading: PhaseReading
    times_s: Floats
    covariance: Floats  # with the origin time's, so that a common delay costs nothing
    log_odds: float  # that the picks are this event's, against their being noise
    background: float  # the part of those odds that does not depend on the fit
    scatter_s: float  # the robust σ of what the place and all the terms leave unexplained


def pick_errors(found: StationArrivals, table: TravelTimes, reading: PhaseReading) -> PickErrors:
    """Fit the sizes of the errors by their marginal likelihood, about the best place.

        t = t₀ + (1 + a + b·[S]) T(x) + c·[S] + (layers' terms) + (wells' terms) + noise

    a and b are the errors in Vp and in Vp/Vs, and c is the difference between the P and S pulses.
    Each layer has an error of its own too, and each well a delay and a tilt, by phase. All are
    Gaussian, so they are integrated out and widen the region. The last three terms are as large
    as the residuals show them to be.

    See Tarantola and Valette (1982), Inverse problems = quest for information, Journal of
    Geophysics 50, 159–170.
    """
    for step in range(_STEPS):
        picks = reading.stations, reading.arrivals
        times_s, periods_s = found.times_s[picks], found.periods_s[reading.stations]
        travel_s, gradient = (
            each[0, reading.stations, reading.phases]
            for each in table.with_gradient(reading.source_m[None], reading.wave, 1.0)
        )
        late_s = times_s - travel_s - np.median(times_s - travel_s)
        size_m = array_size_m(found.positions_m)
        fixed = np.column_stack([gradient * size_m, *_model_terms(found, table, reading, travel_s)])
        wells, layers = _well_terms(found, reading), _layer_terms(found, table, reading)
        variances = (_TRIED[:, :1] * found.sigmas_s[picks]) ** 2 + (_TRIED[:, 1:2] * periods_s) ** 2
        variances += (_GAUGE_PICK_PERIODS * periods_s * found.fibre[reading.stations]) ** 2
        log_likelihoods = _log_likelihoods(late_s, fixed, wells, layers, variances)
        chances = np.exp(log_likelihoods - log_likelihoods.max())
        noise = np.average(variances, axis=0, weights=chances)
        in_well, in_layer = np.average(_TRIED[:, 2:] ** 2, axis=0, weights=chances) ** 0.5
        in_well = max(
            in_well,
            _UNCHECKED_PERIODS * (wells_heard(found, reading) < 3),
            _GAUGE_PERIODS * found.fibre[reading.stations].mean(),
        )
        terms = np.hstack([fixed[:, 3:], in_well * wells, in_layer * layers])
        covariance = np.diag(noise) + terms @ terms.T
        precision = np.linalg.inv(covariance + fixed[:, :3] @ fixed[:, :3].T)
        pulls = precision @ late_s
        if step == _STEPS - 1:
            break
        # Each pick against what the others predict for it.
        surprise = np.abs(pulls) / np.sqrt(np.diag(precision))
        kept = surprise < max(_OUTLIER_SIGMAS, surprise.max() / 2)
        reading = _with_picks(reading, np.flatnonzero(kept | (kept.sum() < FEWEST_PICKS)))
        move_m = size_m * fixed[:, :3].T @ pulls
        moved_m = reading.source_m + move_m / max(1, 8 * float(np.linalg.norm(move_m)) / size_m)
        moved_m[2] = max(moved_m[2], table.shallowest_m)
        reading = replace(reading, source_m=moved_m)
    # Against a background of one arrival of weight w in about 3·exp(w) periods.
    background = float((found.weights[picks] + np.log(3 * periods_s)).sum())
    odds = float(log_likelihoods.max()) + background
    scatter_s = float(robust_rms(noise * pulls))
    return PickErrors(reading, times_s, covariance, odds, background, scatter_s)


def _model_terms(
    found: StationArrivals, table: TravelTimes, reading: PhaseReading, travel_s: Floats
) -> list[Floats]:
    """Each is a column, scaled by its prior standard deviation."""
    shear, sets, earth = reading.phases == S, found.sets[reading.stations], table.earth
    pulse_s = _PULSE_PERIODS * found.periods_s[reading.stations]
    return [
        np.full(len(shear), _ORIGIN_S),
        earth.vp_error * travel_s,
        earth.ratio_error * travel_s * shear,
        pulse_s * shear,
        *(pulse_s * (sets == each) for each in np.unique(sets)),
    ]


def _well_terms(found: StationArrivals, reading: PhaseReading) -> Floats:
    groups, depths_m = found.groups[reading.stations], found.positions_m[reading.stations, 2]
    columns = []
    for group, phase in sorted(set(zip(groups.tolist(), reading.phases.tolist(), strict=True))):
        own = (groups == group) & (reading.phases == phase)
        columns += [own, own * (depths_m - depths_m[own].mean()) / (np.ptp(depths_m[own]) + 1)]
    return np.asarray(np.column_stack(columns) * found.periods_s[reading.stations, None])


def _layer_terms(found: StationArrivals, table: TravelTimes, reading: PhaseReading) -> Floats:
    """The time that each ray spends in each layer, by phase, as principal components."""
    rays = table.earth.rays(reading.source_m, found.positions_m)
    spent_s = rays.in_layers_s[reading.phases, reading.stations]
    both_s = np.hstack([spent_s * (reading.phases == phase)[:, None] for phase in (P, S)])
    shapes, sizes_s, _ = np.linalg.svd(both_s - both_s.mean(axis=0), full_matrices=False)
    return np.asarray((shapes * sizes_s)[:, :_MOST_LAYER_TERMS])


def wells_heard(found: StationArrivals, reading: PhaseReading) -> int:
    """Sensors that are in no well lie apart, so that each checks the others."""
    wells: list[str] = found.wells[np.unique(reading.stations)].tolist()
    return len(set(wells) - {""}) + wells.count("") // 2


def _log_likelihoods(
    late_s: Floats, fixed: Floats, wells: Floats, layers: Floats, variances: Floats
) -> Floats:
    """Of the residuals under each row of `_TRIED`, with the linear terms integrated out."""
    columns = np.column_stack([fixed, wells, layers, late_s])
    products = (columns.T / variances[:, None]) @ columns
    scales = np.ones(products.shape[:2])
    scales[:, fixed.shape[1] : -1] = np.repeat(_TRIED[:, 2:], (wells.shape[1], layers.shape[1]), 1)
    products *= scales[:, :, None] * scales[:, None]
    normal, pull = products[:, :-1, :-1] + np.eye(columns.shape[1] - 1), products[:, :-1, -1:]
    misfit = products[:, -1, -1] - (pull * np.linalg.solve(normal, pull)).sum(axis=(1, 2))
    volume = np.log(2 * np.pi * variances).sum(axis=1) + np.linalg.slogdet(normal)[1]
    return np.asarray(-(misfit + volume) / 2)


def _with_picks(reading: PhaseReading, kept: Integers) -> PhaseReading:
    stations, phases, arrivals = reading.stations, reading.phases, reading.arrivals
    return replace(reading, stations=stations[kept], phases=phases[kept], arrivals=arrivals[kept])
