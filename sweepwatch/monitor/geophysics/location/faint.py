"""A P wave that no single level shows, found by stacking them all ahead of S."""

from dataclasses import replace

import numpy as np
from scipy import fft, special

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import PhaseReading
from sweepwatch.monitor.geophysics.location.model import P, S, TravelTimes
from sweepwatch.monitor.geophysics.robust import robust_rms

# Design choices.
_FEWEST_LEVELS, _PICKS = 5, 4
_LEAST_APART_PERIODS, _STEP_PERIODS, _FEWEST_STEPS = 2, 0.2, 40
_LOUDEST = 6.0  # of a level's energy over its noise, so that one spike makes no wave
_COHERENT_TERMS = 2  # a mean and a trend, as the radiation may change sign along a well
_FALSE_ALARM = 1e-4  # at one time, of the fifty or so that are independent
_WELL_FALSE_ALARM = 0.01  # of one well at that time, for it to get picks
_LEAD_PERIODS, _SIGMA_PERIODS, _WEIGHT = 0.2, 0.4, 3.0  # of the picks


def with_faint_p(
    found: StationArrivals, table: TravelTimes, reading: PhaseReading
) -> StationArrivals | None:
    """The arrivals with a P wave added ahead of all a reading's picks. None if no stack shows one.

        t_P = t₀ + (t_S − t₀) T_P / T_S

    Each well is stacked along that curve for each origin time t₀, and the wells' odds against
    noise are multiplied. The best time is given to a few levels only, since it is one measurement.
    """
    shear = reading.stations[reading.phases == S]
    wells = [shear[found.groups[shear] == group] for group in np.unique(found.groups[shear])]
    if not (wells := [each for each in wells if len(each) >= _FEWEST_LEVELS]):
        return None
    travel_s = table.times_s(reading.source_m[None], reading.wave)[0]
    picks_s, period_s = found.times_s[reading.stations, reading.arrivals], found.periods_s.min()
    origin_s = np.median(picks_s - travel_s[reading.stations, reading.phases])
    # With the origin one second earlier, P is earlier by 1 − T_P / T_S.
    paces, p_times_s = 1 - travel_s[:, P] / travel_s[:, S], origin_s + travel_s[:, P]
    clear_s = picks_s - _LEAST_APART_PERIODS * found.periods_s[reading.stations]
    moves_s = np.arange(
        ((found.spans_s[:, 0] - p_times_s) / paces)[shear].max(),
        ((clear_s - p_times_s[reading.stations]) / paces[reading.stations]).min(),
        _STEP_PERIODS * period_s / paces.mean(),
    )
    if len(moves_s) < _FEWEST_STEPS:
        return None
    tried_s = p_times_s[:, None] + paces[:, None] * moves_s
    surprises = np.array([_surprise(found, each, tried_s[each]) for each in wells])
    total = surprises.sum(axis=0)
    if not len(clear := np.flatnonzero(total > special.gammainccinv(len(wells), _FALSE_ALARM))):
        return None
    # P comes first. What follows it may be stronger, and has turned from S into P on its way.
    best = clear[0] + total[clear[0] : clear[0] + round(1 / _STEP_PERIODS)].argmax()
    names = "times_s", "sigmas_s", "weights", "motions"
    found = replace(found, **{name: getattr(found, name).copy() for name in names})
    for stations, surprise in zip(wells, surprises[:, best], strict=True):
        if surprise > -np.log(_WELL_FALSE_ALARM):
            chosen = stations[np.linspace(0, len(stations), 2 * _PICKS + 1)[1::2].astype(int)]
            at, periods_s = (chosen, -1), found.periods_s[chosen]
            found.times_s[at] = tried_s[chosen, best] - _LEAD_PERIODS * periods_s
            found.sigmas_s[at] = _SIGMA_PERIODS * periods_s
            found.weights[at], found.motions[at] = _WEIGHT, np.nan
    return found


def _surprise(found: StationArrivals, stations: Integers, times_s: Floats) -> Floats:
    """For each column of times: −ln of the chance that noise gives a well so much energy.

    It is stacked twice: in phase, and by energy alone for sondes that face any way.
    """
    motions = np.array([found.motion_at(*each) for each in zip(stations, times_s, strict=True)])
    motions /= np.sqrt(np.maximum((np.abs(motions) ** 2).sum(axis=1, keepdims=True) / _LOUDEST, 1))
    energies = (np.abs(fft.dct(motions, axis=0, norm="ortho")) ** 2).sum(axis=1)
    chances: list[Floats] = []
    for stack in (energies[:_COHERENT_TERMS].sum(axis=0), energies.sum(axis=0)):
        # The stack of noise has a gamma distribution, whose shape its own scatter gives.
        usual = np.median(stack) + 1e-9
        shape = (usual / (robust_rms(stack - usual) + 1e-9)) ** 2
        shape = min(shape, 3 * (len(stations) if chances else _COHERENT_TERMS))
        chances.append(special.gammaincc(shape, special.gammaincinv(shape, 0.5) * stack / usual))
    return np.asarray(-np.log(2 * np.minimum(*chances) + 1e-300))
