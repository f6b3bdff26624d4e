"""A P wave that no single level shows, found by stacking them all ahead of S."""

from dataclasses import replace

import numpy as np
from scipy import special

from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import PhaseReading
from sweepwatch.monitor.geophysics.location.model import P, S, TravelTimes

# Design choices.
_ENOUGH_WELLS = 3  # for S alone to give the distance
_FEWEST_LEVELS, _PICKS = 5, 3
_LEAST_APART_PERIODS, _STEP_PERIODS, _FEWEST_STEPS = 3, 0.2, 40
_LOUDEST = 6.0  # of a level's energy over its noise, so that one spike makes no wave
_FALSE_ALARM = 1e-4  # at one time, of the fifty or so that are independent
_LEAD_PERIODS, _SIGMA_PERIODS, _WEIGHT = 0.2, 0.4, 3.0  # of the picks


def with_faint_p(
    found: StationArrivals, table: TravelTimes, reading: PhaseReading
) -> StationArrivals | None:
    """The arrivals with P added, where a reading has only S. None if no stack shows one.

        t_P = t₀ + (t_S − t₀) Vs / Vp

    The envelopes are averaged along that curve for each origin time t₀. The best time is given to
    three levels only, since it is one measurement.
    """
    groups = found.groups[reading.stations]
    if (reading.phases == P).any() or len(set(groups)) >= _ENOUGH_WELLS:
        return None
    own = groups == np.bincount(groups).argmax()
    stations, arrivals = reading.stations[own], reading.arrivals[own]
    s_times_s, period_s = found.times_s[stations, arrivals], found.periods_s[stations[0]]
    travel_s = table.times_s(reading.source_m[None], reading.wave)[0, stations]
    ratio = travel_s[:, P].sum() / travel_s[:, S].sum()
    grid_s, middle_s = found.envelope_times_s(), s_times_s.mean()
    moveout_s = ratio * (s_times_s - middle_s)
    latest_s = (s_times_s - moveout_s).min() - _LEAST_APART_PERIODS * period_s
    tried_s = np.arange(grid_s[0] - moveout_s.min(), latest_s, _STEP_PERIODS * period_s)
    if len(stations) < _FEWEST_LEVELS or len(tried_s) < _FEWEST_STEPS:
        return None
    pairs = zip(moveout_s, np.minimum(found.envelopes[stations], _LOUDEST), strict=True)
    stack = np.mean([np.interp(tried_s + after_s, grid_s, each) for after_s, each in pairs], axis=0)
    # The stack of noise has a gamma distribution, whose shape its own scatter gives.
    usual = np.median(stack)
    shape = (usual / (1.4826 * np.median(np.abs(stack - usual)) + 1e-9)) ** 2
    if not stack.max() > usual * special.gammainccinv(shape, _FALSE_ALARM) / shape:
        return None
    chosen = np.linspace(0, len(stations) - 1, 2 * _PICKS + 1)[1::2].round().astype(int)
    at, best_s = (stations[chosen], -1), tried_s[stack.argmax()] - _LEAD_PERIODS * period_s
    names = "times_s", "sigmas_s", "weights", "motions"
    found = replace(found, **{name: getattr(found, name).copy() for name in names})
    found.times_s[at], found.sigmas_s[at] = best_s + moveout_s[chosen], _SIGMA_PERIODS * period_s
    found.weights[at], found.motions[at] = _WEIGHT, np.nan
    return found
