"""Picks that a place fits only by chance, as it may those in a burst of noise."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import FEWEST_PICKS
from sweepwatch.monitor.geophysics.location.errors import PickErrors, wells_heard

# Peaks of noise lie evenly within the search's gate of 1.2 periods, and so scatter by twice this.
_CHANCE_PERIODS = 0.3
# Design choices.
_AT_ONCE_SHARE, _INSTANT_SIGMAS = 0.8, 3
_INSTANT_PERIODS, _HISS_PERIODS = 0.15, 1.0  # the first peak of a hiss is as ragged as the second
_PULSE, _AFTER = np.linspace(0, 1, 3), np.linspace(2.5, 6.5, 9)  # in periods from a pick
_LASTING_SHARE, _BURIED_SHARE, _RAISED_NOISE = 0.25, 0.1, 4.0  # in energy
_BESIDE_PERIODS = 6
_STRONGEST_SHARES = 0.4, 0.6  # of the stations, for picks that are clear and for those that are not


def is_a_burst(found: StationArrivals, fit: PickErrors) -> bool:
    """It reaches all its channels at once, or has so many peaks that some lie near any curve."""
    period_s = float(np.median(found.periods_s[fit.reading.stations]))
    return _is_at_once(found, fit, period_s) or _is_scattered(found, fit, period_s)


def _is_at_once(found: StationArrivals, fit: PickErrors, period_s: float) -> bool:
    reading, times_s = fit.reading, fit.times_s
    # Level rays reach one well at once too, but then P and S come apart.
    waves = reading.phases * (wells_heard(found, reading) > 1)
    apart_s = times_s - [np.median(times_s[waves == each]) for each in waves]
    weights = found.weights[reading.stations, reading.arrivals]
    pulse, after = (_energy(found, fit, each * period_s) for each in (_PULSE, _AFTER))
    lasts = after > _LASTING_SHARE * pulse
    least_s = period_s * (_HISS_PERIODS if lasts else _INSTANT_PERIODS)
    instant_s = max(_INSTANT_SIGMAS * fit.scatter_s, least_s)
    return bool(np.average(np.abs(apart_s) < instant_s, weights=weights) > _AT_ONCE_SHARE)


def _is_scattered(found: StationArrivals, fit: PickErrors, period_s: float) -> bool:
    """Such picks are seldom their stations' strongest arrivals about then."""
    reading, margin_s = fit.reading, _BESIDE_PERIODS * period_s
    first_s, last_s = fit.times_s.min() - margin_s, fit.times_s.max() + margin_s
    weights = found.weights * (found.times_s > first_s) * (found.times_s < last_s)
    heard = np.isin(found.groups, found.groups[reading.stations]) & weights.any(axis=1)
    strongest = (reading.arrivals == weights.argmax(axis=1)[reading.stations]).sum()
    pulse, before = (_energy(found, fit, each * period_s) for each in (_PULSE, -_AFTER))
    buried = before > max(_RAISED_NOISE, _BURIED_SHARE * pulse)
    loose = buried or fit.scatter_s > _CHANCE_PERIODS * period_s
    return bool(strongest < max(_STRONGEST_SHARES[loose] * heard.sum(), 2 * FEWEST_PICKS * loose))


def _energy(found: StationArrivals, fit: PickErrors, lags_s: Floats) -> float:
    """Over the noise's, so long after the median pick."""
    cuts = map(found.motion_at, fit.reading.stations, fit.times_s[:, None] + lags_s)
    return float(np.median([(np.abs(each) ** 2).sum(axis=0).mean() for each in cuts]))
