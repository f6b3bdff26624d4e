"""The catalogue's events as they are drawn: a bounded number, and the largest always."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.field.regions import ellipse_m
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import catalogue
from sweepwatch.monitor.store.database import Store

MOST_EVENTS = 400  # half of them the newest, and half the most serious

_PERIOD = "FROM products WHERE kind = ?1 AND tags = '{}' AND time_ns >= ?2 AND time_ns < ?3"
_LIGHT = "json_extract(facts, '$.light')"
_MOST_SERIOUS_FIRST = (
    f"{_LIGHT} IS 'red' DESC, {_LIGHT} IS 'amber' DESC, json_extract(facts, '$.magnitude') DESC, "
    "json_extract(facts, '$.relative_magnitude') DESC"
)


@dataclass(frozen=True)
class ShownEvent:
    id: int
    time_ns: int
    facts: dict[str, Any]

    @property
    def place_m(self) -> Floats | None:
        place = [self.facts.get(f"{axis}_m") for axis in "xyz"]
        return None if None in place else np.array(place)

    @property
    def places_m(self) -> Floats:
        """Equally likely ones."""
        return np.reshape(self.facts.get("places_m") or (), (-1, 3))

    @property
    def compact(self) -> bool:
        """Otherwise its mean is no likely place: it may be the middle of a ring."""
        return self.facts.get("region") == "ellipsoid"

    def region_m(self, axes: Floats) -> Floats:
        """On two axes: its 95% ellipse if it is compact, and else its likely places."""
        if self.compact and (place_m := self.place_m) is not None:
            return ellipse_m(place_m, np.array(self.facts["covariance_m2"]), axes)
        return self.places_m @ axes.T


def events_in(store: Store, start_ns: int, stop_ns: int) -> tuple[list[ShownEvent], int]:
    """Oldest first, and how many the period has in all."""
    asked = catalogue.KIND, start_ns, stop_ns
    count = store.execute(f"SELECT count(*) {_PERIOD}", *asked).fetchone()[0]
    halves = " OR ".join(
        f"id IN (SELECT id {_PERIOD} ORDER BY {order} LIMIT {MOST_EVENTS // 2})"
        for order in ("time_ns DESC", _MOST_SERIOUS_FIRST)
    )
    chosen = f"FROM products WHERE {halves}" if count > MOST_EVENTS else _PERIOD
    rows = store.execute(f"SELECT id, time_ns, facts {chosen} ORDER BY time_ns", *asked)
    return [ShownEvent(row[0], row[1], json.loads(row[2])) for row in rows], count


def count_by_light(store: Store, start_ns: int, stop_ns: int) -> dict[str, int]:
    """Of the events that turned the light, or that it could not judge."""
    query = f"SELECT {_LIGHT}, count(*) {_PERIOD} AND {_LIGHT} NOT NULL GROUP BY 1 ORDER BY 1 DESC"
    return {row[0]: row[1] for row in store.execute(query, catalogue.KIND, start_ns, stop_ns)}


def magnitude_limits(site: Site) -> dict[str, float]:
    limits = site.traffic_light.limits.items()
    return {colour: own.magnitude for colour, own in limits if own.magnitude is not None}
