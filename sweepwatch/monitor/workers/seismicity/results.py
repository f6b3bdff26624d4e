"""Stores a located event, its measurements and what it does to the traffic light, together."""

from collections.abc import Sequence
from typing import Any

from sweepwatch.arrays import Floats
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import catalogue, measurements, traffic_light
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.seismicity.verdicts import verdict_of
from sweepwatch.quality import Quality

LIGHT_VALUES = {"green": 0, "amber": 1, "red": 2}
_VERDICTS = (None, "not judged", "amber", "red")
# Each measurement's kind, and its keys in the catalogue.
_PUBLISHED: Sequence[tuple[str, str, str]] = (
    ("event_magnitude", "magnitude", "magnitude_sigma"),
    ("event_pgv_m_s", "pgv_m_s", ""),
    *((f"event_{axis}_m", f"{axis}_m", f"{axis}_sigma_m") for axis in "xyz"),
)


def record_event(
    site: Site,
    store: Store,
    sensors_m: Floats,
    time_ns: int,
    facts: dict[str, Any],
    event: int | None = None,
) -> int:
    """Returns its id in the catalogue. With `event`, it is that one measured again.

    An event keeps the highest colour that it has had, and a published value is not sent again.
    """
    verdict = verdict_of(site, sensors_m, time_ns, facts)
    with store.transaction():
        before = None if event is None else catalogue.facts_of(store, event).get("light")
        if before == "not judged" and not verdict:
            before = None
        if verdict and _VERDICTS.index(verdict[0]) <= _VERDICTS.index(before):
            verdict = None
        facts = facts | {"light": verdict[0] if verdict else before}
        if event is None:
            event = catalogue.add(store, time_ns, facts)
        else:
            catalogue.amend(store, event, facts)
        measurements.add(
            store,
            (
                Measurement(time_ns, kind, {}, facts[key], facts.get(sigma), _quality(facts, key))
                for kind, key, sigma in _PUBLISHED
                if facts[key] is not None
            ),
        )
        if verdict:
            traffic_light.add(store, site.traffic_light, verdict[0], event, verdict[1])
    return event


def record_light(store: Store, state: str, time_ns: int) -> None:
    """A state other than a colour is null: no samples are coming in."""
    value = LIGHT_VALUES.get(state)
    quality = Quality.GAP if value is None else Quality.OK
    measurements.add(store, [Measurement(time_ns, "traffic_light", {}, value, None, quality)])


def _quality(facts: dict[str, Any], key: str) -> Quality:
    return Quality.CLIPPED if facts["clipped"] and key == "pgv_m_s" else Quality.OK
