"""A whole record's events: detected in each well, then joined, located and sized."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS
from sweepwatch.monitor.geophysics.location.model import LayeredEarth
from sweepwatch.monitor.geophysics.location.network import NetworkEvent, WellDetection
from sweepwatch.monitor.geophysics.location.sensors import Seismograms, SensorSet
from sweepwatch.monitor.geophysics.location.sources import measure_source, needed_span_s
from sweepwatch.monitor.geophysics.passive.events import KINDS, DetectedEvent, HomogeneousMedium
from sweepwatch.monitor.geophysics.passive.receivers import levels_by_position
from sweepwatch.monitor.geophysics.passive.records import (
    EventCatalogue,
    PassiveRecord,
    PassiveRow,
    find_events,
)

# Causes of being set aside that a place overrules. Rock that absorbs little passes sharp spikes.
_DOUBTFUL = ("unconfirmed", "electrical")

_Listed = tuple[PassiveRow, DetectedEvent]


def kind_of_event(facts: Mapping[str, Any], kinds: Sequence[str]) -> str:
    """`kinds` are from the wells that named it. Whatever P and S both locate is a local event."""
    both = len({each["phase"] for each in facts["picks"] or ()}) == 2
    if both or not kinds:
        return "microseismic"
    placed = facts["x_m"] is not None
    order = ("microseismic", "regional") if placed else ("regional", "microseismic")
    return next((each for each in order if each in kinds), kinds[0])


def is_confirmed(facts: Mapping[str, Any], sets: Sequence[SensorSet]) -> bool:
    """A detection that its well could not confirm needs both phases, or a second well's picks."""
    well_of = {c: w for s in sets for c, w in zip(s.channels.tolist(), s.wells, strict=True)}
    return len({(well_of.get(each["channel"]), each["phase"]) for each in facts["picks"] or ()}) > 1


def locate_events(
    record: PassiveRecord,
    sets: Sequence[SensorSet],
    earth: LayeredEarth,
    medium: HomogeneousMedium,
    look_alikes: bool = False,
) -> EventCatalogue:
    """One row for each event: that of the well which heard it first, with `SOURCE_KEYS` added.

    The strongest detection is measured first, and takes in those that its waves explain.
    """
    found: dict[WellDetection, _Listed] = {}
    listed: list[_Listed] = []
    for well, stream, each in _by_well(record, sets, medium):
        for row, event in zip(each.rows, each.events, strict=True):
            # It took the horizontals for north and east, so its azimuth is dropped.
            row = row | dict.fromkeys(("azimuth_deg", "origin_time", *SOURCE_KEYS))
            row["wells"] = [well] * bool(well)
            if row["kind"] in KINDS or row["cause"] in _DOUBTFUL:
                found[WellDetection.of(well, stream, row["offset_s"], row)] = row, event
            else:
                listed.append((row, event))
    sets = [each.thinned() for each in sets]
    named = {detection for detection, (row, _) in found.items() if row["kind"] in KINDS}
    for joined in _joined(record, sets, earth, list(found), named):
        first = min(joined.detections, key=lambda each: each.time_s)
        row, event = found[first]
        kinds = [found[each][0]["kind"] for each in joined.detections if each in named]
        row = row | joined.summary(first.time_s) | _seen_from(first.well, sets, joined)
        row["kind"], row["cause"] = kind_of_event(joined.facts, kinds), None
        row["snr"] = max(each.snr for each in joined.detections)
        if joined.located:
            row["origin_time"] = record.when(joined.facts["origin_s"])["time"]
        listed.append((row, event))
        for detection in joined.detections:
            del found[detection]
    listed = [
        each for each in (*listed, *found.values()) if look_alikes or each[0]["kind"] in KINDS
    ]
    listed.sort(key=lambda each: each[0]["time"])
    return EventCatalogue([row for row, _ in listed], [event for _, event in listed])


def _joined(
    record: PassiveRecord,
    sets: Sequence[SensorSet],
    earth: LayeredEarth,
    detections: list[WellDetection],
    named: set[WellDetection],
) -> list[NetworkEvent]:
    events: list[NetworkEvent] = []

    def measure(detection: WellDetection, others: list[NetworkEvent]) -> NetworkEvent:
        cuts = [_cut(record, each, *needed_span_s(detection, sets, earth)) for each in sets]
        return measure_source(detection, cuts, earth, others)

    ranked = sorted(detections, key=lambda each: (each not in named, -each.snr))
    for detection in (ranked[at] for at in record.progress(range(len(ranked)))):
        near = [each for each in events if each.is_near(detection)]
        if same := next((each for each in near if each.explains(detection)), None):
            same.detections.append(detection)
            if detection in named and (better := same.outdated_by()):
                again = measure(better, [each for each in near if each is not same])
                events[events.index(same)] = same.updated(again)
            continue
        event = measure(detection, near)
        if detection in named or is_confirmed(event.facts, sets):
            events.append(event)
    return events


def _by_well(
    record: PassiveRecord, sets: Sequence[SensorSet], medium: HomogeneousMedium
) -> Iterator[tuple[str, str, EventCatalogue]]:
    """With the well's name, and the kind of its sensors."""
    flat = True
    for sensors in sets:
        for well in np.unique(sensors.wells).tolist():
            levels, spacing_m = _levels(sensors.select(sensors.wells == well))
            part, order = replace(record, channels=levels.ravel()), "zne"[: levels.shape[1]]
            found = find_events(part, spacing_m if well else None, order, medium, True)
            yield well, "fibre" if sensors.fibre else "geophones", found
            flat &= part.flat
    record.flat = flat


def _levels(sensors: SensorSet) -> tuple[Integers, float | None]:
    """The channels as level × component, and the distance between levels."""
    places_m, rows = sensors.positions_m, np.arange(len(sensors.channels))
    if sensors.fibre:
        steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=1)
        return sensors.channels[:, None], float(np.median(steps_m)) if len(steps_m) else None
    steepness = np.abs(sensors.axes[:, 2])
    axial = np.isin(rows, [each[steepness[each].argmax()] for each in sensors.stations])
    found = levels_by_position(rows, places_m, sensors.axes, axial, False, True)
    assert found  # every station has an axial channel
    return sensors.channels[found[0]], found[1].spacing_m


def _cut(record: PassiveRecord, sensors: SensorSet, from_s: float, to_s: float) -> Seismograms:
    begin, end = (max(round(each * record.rate_hz), 0) for each in (from_s, to_s))
    first, stop = int(sensors.channels.min()), int(sensors.channels.max()) + 1
    data = record.read(first, stop, begin, min(end, record.header.samples))
    return Seismograms(
        sensors, data[sensors.channels - first], record.rate_hz, begin / record.rate_hz
    )


def _seen_from(well: str, sets: Sequence[SensorSet], event: NetworkEvent) -> PassiveRow:
    """A well's distance and azimuth to the hypocentre, in place of those for uniform rock."""
    if not event.located:
        return {}
    levels_m = np.vstack([each.positions_m[each.wells == well] for each in sets])
    apart_m = np.array(event.facts["places_m"])[:, None] - levels_m
    east, north, _ = apart_m.mean(axis=(0, 1))
    azimuth_deg = float(np.degrees(np.arctan2(east, north)) % 360)
    return {
        "distance_m": float(np.median(np.linalg.norm(apart_m, axis=2))),
        "azimuth_deg": azimuth_deg if event.facts["region"] == "ellipsoid" else None,
    }
