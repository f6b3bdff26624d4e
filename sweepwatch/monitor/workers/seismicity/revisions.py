"""Keeps the site's catalogue true to the detections that the wells revise or withdraw."""

from collections.abc import Sequence

from sweepwatch.monitor.geophysics.location.catalogue import is_confirmed, kind_of_event
from sweepwatch.monitor.geophysics.location.sensors import SensorSet
from sweepwatch.monitor.settings.traffic_light import TrafficLight
from sweepwatch.monitor.store import catalogue, products, traffic_light
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.products import Product
from sweepwatch.timebase import DAY_NS

DETECTED_KEYS = ("duration_s", "snr", "peak_hz")  # that an event takes from its detection
_APART_NS = DAY_NS // 24  # more than lies between an event and any detection of it


def follow_revisions(store: Store, light: TrafficLight, sets: Sequence[SensorSet]) -> set[int]:
    """Returns the ids of the events that were withdrawn."""
    withdrawn = set()
    for note in products.find(store, catalogue.REVISION):
        near = catalogue.find(store, note.time_ns - _APART_NS, note.time_ns + _APART_NS)
        with store.transaction():
            for event in (e for e in near if note.facts["detection"] in e.facts["detections"]):
                if not _amended(store, event, sets):
                    catalogue.withdraw(store, event.id)
                    traffic_light.withdraw(store, light, event.id)
                    withdrawn.add(event.id)
            catalogue.discard(store, note.id)
    return withdrawn


def _amended(store: Store, event: Product, sets: Sequence[SensorSet]) -> bool:
    """False if its detections no longer bear it out."""
    left = catalogue.standing(store, event.facts["detections"])
    kinds = [each.facts["kind"] for each in left if each.kind != catalogue.UNCONFIRMED]
    if not (kinds or (left and is_confirmed(event.facts, sets))):
        return False
    facts = {key: left[0].facts[key] for key in DETECTED_KEYS}
    catalogue.amend(store, event.id, facts | {"kind": kind_of_event(event.facts, kinds)})
    return True
