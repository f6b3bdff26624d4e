"""One event's place and size, from the seismograms about its detection."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals, find_arrivals
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS
from sweepwatch.monitor.geophysics.location.hypocentre import Hypocentre, locate
from sweepwatch.monitor.geophysics.location.model import LayeredEarth, S
from sweepwatch.monitor.geophysics.location.network import (
    LONGEST_S_MINUS_P_S,
    NetworkEvent,
    WellDetection,
)
from sweepwatch.monitor.geophysics.location.sensors import Seismograms, SensorSet
from sweepwatch.monitor.geophysics.location.size import (
    clipped_channels,
    peak_ground_velocity_m_s,
    source_size,
)
from sweepwatch.monitor.geophysics.passive.sweep_removal import sweep_in, track_sweep
from sweepwatch.quality import Quality

# Design choices.
_NOISE_S, _AFTER_S = 1.5, 0.5  # beside the arrivals, in the seismograms
_LONGEST_S, _LONGEST_CROSSING_S = 8.0, 5.0
# Searched beyond a detection, which may hold only one of the two. A far event is a low one.
_S_MINUS_P_PERIODS, _S_MINUS_P_S = 30, (0.4, LONGEST_S_MINUS_P_S)
_FEWEST_SAMPLES = 64
_KEPT_PLACES = 60


def _crossing_s(sets: Sequence[SensorSet], earth: LayeredEarth) -> float:
    """The time that S takes to cross all the sensors."""
    places_m = np.vstack([each.positions_m for each in sets])
    slow_m_s = np.median(earth.speeds_m_s[S, earth.layer_at(places_m[:, 2])])
    return min(float(np.linalg.norm(np.ptp(places_m, axis=0)) / slow_m_s), _LONGEST_CROSSING_S)


def _searched_span_s(
    detection: WellDetection, sets: Sequence[SensorSet], earth: LayeredEarth
) -> tuple[float, float]:
    """When the event's P and S may reach any sensor, if the detection is of either."""
    apart_s = np.clip(_S_MINUS_P_PERIODS / max(detection.peak_hz, 1), *_S_MINUS_P_S)
    margin_s = float(apart_s) + _crossing_s(sets, earth)
    end_s = detection.time_s + min(detection.duration_s, _LONGEST_S)
    return detection.time_s - margin_s, end_s + margin_s


def needed_span_s(
    detection: WellDetection, sets: Sequence[SensorSet], earth: LayeredEarth
) -> tuple[float, float]:
    """The seismograms that `measure_source` should be given."""
    from_s, to_s = _searched_span_s(detection, sets, earth)
    return from_s - _NOISE_S, to_s + _AFTER_S


def measure_source(
    detection: WellDetection,
    records: Sequence[Seismograms],
    earth: LayeredEarth,
    others: Sequence[NetworkEvent] = (),
    locating: bool = True,
) -> NetworkEvent:
    """Locate and size an event on every sensor, whichever well detected it.

    1. A vibrator's sweep is taken out, and `arrivals.find_arrivals` times the pulses on each
       station. Those of `others` are left out.
    2. `hypocentre.locate` names them P and S, and draws the places that they allow.
    3. `size.source_size` gives the magnitude, and `size.peak_ground_velocity_m_s` the shaking.
    """
    facts: dict[str, Any] = dict.fromkeys(SOURCE_KEYS) | {"location_quality": Quality.GAP.label}
    own_s = detection.time_s, detection.time_s + detection.duration_s
    event = NetworkEvent(detection, [detection], facts, {detection.well: own_s})
    records = [each for each in records if each.data.shape[1] >= _FEWEST_SAMPLES]
    if not (sets := [each.sensors for each in records]):
        return event
    span_s, crossing_s = _searched_span_s(detection, sets, earth), _crossing_s(sets, earth)
    if not (raw := [live for each in records if (live := each.live(*own_s, margin_s=crossing_s))]):
        return event
    records = [_without_sweep(each) for each in raw]
    found = StationArrivals.join([find_arrivals(r, *span_s, n) for n, r in enumerate(records)])
    for other in (each for each in others if each.located):
        for well, (from_s, to_s) in other.passing_s.items():
            within = (found.times_s > from_s) & (found.times_s < to_s)
            found.weights[within & (found.wells == well)[:, None]] = 0
    wells, slack_s = np.unique(found.wells).tolist(), 3 * found.periods_s[:, None]
    own = (found.times_s > own_s[0] - slack_s) & (found.times_s < own_s[1] + slack_s)
    own &= ((found.wells == detection.well) | (detection.well not in wells))[:, None]
    place = locate(found, earth, own) if locating and detection.locatable else None
    if place and detection.kind == "regional" and not _is_local(place, found):
        place = None
    facts["location_quality"] = (Quality.OK if place else Quality.UNDEFINED).label
    anywhere_s = own_s[0] - crossing_s, own_s[1] + crossing_s
    event.passing_s = dict.fromkeys(wells, anywhere_s) | event.passing_s
    if place:
        period_s = float(found.periods_s.max())
        for well in wells:
            times_s = place.arrivals_s[found.wells == well]
            event.passing_s[well] = times_s.min() - 3 * period_s, times_s.max() + 6 * period_s
        facts |= _place_facts(place, found, records) | _size_facts(place, found, records, earth)
    shaking_s = min(each[0] for each in event.passing_s.values())
    stop_s = max(own_s[1], *(each[1] for each in event.passing_s.values()))
    peaks = [peak_ground_velocity_m_s(each, shaking_s, stop_s) for each in records]
    facts["pgv_m_s"] = max(filter(None, peaks), default=None)
    facts["clipped"] = any(
        clipped_channels(each.data, each.span(shaking_s, stop_s)).any() for each in raw
    )
    return event


def _without_sweep(record: Seismograms) -> Seismograms:
    if not (sweep := track_sweep(record.data, record.rate_hz, expected=False)):
        return record
    return replace(
        record, data=record.data - sweep_in(record.data, sweep, slice(0, record.data.shape[1]))
    )


def _is_local(place: Hypocentre, found: StationArrivals) -> bool:
    """It has P and S, and nothing louder comes after them, as a far earthquake's S would."""
    if len(set(place.reading.phases)) < 2:
        return False
    p_s, s_s = place.arrivals_s.mean(axis=0)
    energy = (np.abs(found.basebands) ** 2).sum(axis=(0, 1))
    loudest_s = np.interp(energy.argmax(), (0, len(energy)), found.spans_s[0])
    return bool(loudest_s < place.arrivals_s.max() + s_s - p_s)


def _place_facts(
    place: Hypocentre, found: StationArrivals, records: Sequence[Seismograms]
) -> dict[str, Any]:
    reading, (mean_m, covariance) = place.reading, place.ellipsoid()
    heard = np.unique(reading.stations)
    nearest = heard[np.linalg.norm(found.positions_m[heard] - place.likeliest_m, axis=1).argmin()]
    offsets_m = np.linalg.norm((place.places_m - found.positions_m[nearest])[:, :2], axis=1)
    sigmas_m = np.sqrt(np.diag(covariance))
    return {
        **{f"{axis}_m": round(float(mean_m[n]), 2) for n, axis in enumerate("xyz")},
        **{f"{axis}_sigma_m": round(float(sigmas_m[n]), 2) for n, axis in enumerate("xyz")},
        "region": place.shape(found.positions_m[nearest]),
        "origin_s": round(place.origin_s, 6),
        "nearest_well": str(found.wells[nearest]) or None,
        "well_distance_m": round(float(offsets_m.mean()), 2),
        "well_distance_sigma_m": round(float(offsets_m.std()), 2),
        "residual_s": round(place.residual_s, 6),
        "phases": len(reading.phases),
        "covariance_m2": covariance.round(4).tolist(),
        "places_m": place.places_m[:_KEPT_PLACES].round(1).tolist(),
        "picks": [
            {
                "stream": records[int(found.sets[station])].sensors.stream,
                "channel": int(found.channels[station]),
                "phase": "PS"[phase],
                "after_s": round(float(place.arrivals_s[station, phase]), 6),
            }
            for station, phase in zip(reading.stations, reading.phases, strict=True)
        ],
    }


def _size_facts(
    place: Hypocentre, found: StationArrivals, records: Sequence[Seismograms], earth: LayeredEarth
) -> dict[str, Any]:
    """From the best kind of sensor that gives a size: calibrated, and else geophones first."""
    distances_m = np.linalg.norm(place.places_m[:, None] - found.positions_m, axis=2).mean(axis=1)
    distance_sigma = 2 / 3 * np.log10(distances_m).std()
    sizes: dict[tuple[bool, bool], list[Any]] = {}
    for number, record in enumerate(records):
        sensors, own = record.sensors, found.sets == number
        arrivals_s = np.zeros((len(sensors.channels), 2))
        for rows, times_s in zip(sensors.stations, place.arrivals_s[own], strict=True):
            arrivals_s[rows] = times_s
        passing = record.span(arrivals_s.min() - _AFTER_S, arrivals_s.max() + _AFTER_S)
        known = np.isfinite(sensors.counts_per_m_s)
        used, clipped = known | ~known.any(), clipped_channels(record.data, passing)
        for rows in sensors.stations:  # the other components alone would read low
            clipped[rows] = clipped[rows].any()
        used &= ~clipped | clipped[used].all()
        part = replace(record, sensors=sensors.select(used), data=record.data[used])
        period_s = float(found.periods_s[own][0])
        if size := source_size(part, earth, place.likeliest_m, arrivals_s[used], period_s):
            sizes.setdefault((not known.any(), sensors.fibre), []).append(size)
    if not sizes:
        return {}
    relative, best = min(sizes)[0], sizes[min(sizes)]
    surest = min(best, key=lambda each: each.sigma)
    best = [surest] if relative else best  # two streams' counts are not on one scale
    magnitude = np.average([e.magnitude for e in best], weights=[e.sigma**-2 for e in best])
    return {
        "relative_magnitude" if relative else "magnitude": round(float(magnitude), 2),
        "magnitude_sigma": round(float(np.hypot(surest.sigma, distance_sigma)), 2),
        "corner_hz": round(surest.corner_hz, 1),
    }
