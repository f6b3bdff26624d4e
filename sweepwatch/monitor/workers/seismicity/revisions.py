"""Keeps the site's catalogue true to the detections that the wells revise or withdraw."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweepwatch.monitor.geophysics.location.catalogue import is_confirmed, kind_of_event
from sweepwatch.monitor.geophysics.location.sensors import SensorSet
from sweepwatch.monitor.settings.traffic_light import TrafficLight
from sweepwatch.monitor.store import catalogue, products, traffic_light
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.products import Product
from sweepwatch.timebase import DAY_NS

_DETECTED_KEYS = ("duration_s", "snr", "peak_hz")
_APART_NS = DAY_NS // 24  # more than lies between an event and any detection of it


def follow_revisions(store: Store, light: TrafficLight, sets: Sequence[SensorSet]) -> set[int]:
    """Returns the ids of the events that were amended or withdrawn."""
    changed = set()
    for note in products.find(store, catalogue.REVISION):
        near = catalogue.find(store, note.time_ns - _APART_NS, note.time_ns + _APART_NS)
        with store.transaction():
            for event in (e for e in near if note.facts["detection"] in e.facts["detections"]):
                if not _amended(store, event, sets):
                    catalogue.withdraw(store, event.id)
                    traffic_light.withdraw(store, light, event.id)
                changed.add(event.id)
            catalogue.discard(store, note.id)
    return changed


def _amended(store: Store, event: Product, sets: Sequence[SensorSet]) -> bool:
    """False if its detections no longer bear it out."""
    left = catalogue.standing(store, event.facts["detections"])
    if facts := detected_facts(event.facts, left, sets):
        catalogue.amend(store, event.id, facts)
    return bool(facts)


def detected_facts(
    measured: Mapping[str, Any], detections: Sequence[Product], sets: Sequence[SensorSet]
) -> dict[str, Any]:
    """What an event takes from its detections. Nothing if they do not bear it out."""
    kinds = [each.facts["kind"] for each in detections if each.kind != catalogue.UNCONFIRMED]
    if not (kinds or (detections and is_confirmed(measured, sets))):
        return {}
    strongest = max((each.facts for each in detections), key=lambda each: each["snr"])
    return {key: strongest[key] for key in _DETECTED_KEYS} | {
        "kind": kind_of_event(measured, kinds)
    }
