"""The site's events, each listed once with its place and size.

They are products of the kind `site_event`. Those of the kind `event` are each well's detections.
"""

import json
from collections.abc import Mapping
from typing import Any

from sweepwatch.monitor.store import products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS
from sweepwatch.monitor.store.products import Product
from sweepwatch.timebase import format_time, to_ns

KIND = "site_event"


def add(store: Store, time_ns: int, facts: Mapping[str, Any]) -> int:
    """Returns its id. `time_ns` is its first onset, which no two events share."""
    with store.transaction():
        while products.find(store, KIND, {}, time_ns, time_ns + 1):
            time_ns += 1
        products.add(store, KIND, {}, time_ns, facts)
        return products.find(store, KIND, {}, time_ns, time_ns + 1)[0].id


def amend(store: Store, event: int, facts: Mapping[str, Any]) -> None:
    """When another well's detection of it comes in. No value may be None."""
    statement = "UPDATE products SET facts = json_patch(facts, ?) WHERE id = ?"
    store.execute(statement, json.dumps(facts, allow_nan=False), event)


def find(
    store: Store, start_ns: int = FIRST_NS, stop_ns: int = LAST_NS, most: int = -1
) -> list[Product]:
    """The last `most` in the period, oldest first."""
    return products.find(store, KIND, {}, start_ns, stop_ns, most)


def origin_ns(time_ns: int, facts: Mapping[str, Any]) -> int | None:
    return None if facts.get("origin_s") is None else time_ns + to_ns(facts["origin_s"])


def public(event: Product) -> dict[str, Any]:
    """As the route and `catalogue` give it."""
    began_ns = origin_ns(event.time_ns, event.facts)
    times = {"time": format_time(event.time_ns), "origin_time": began_ns and format_time(began_ns)}
    return {"id": event.id, **times, **event.facts}


def detections_after(store: Store, last: int) -> list[Product]:
    """The wells' detections whose id is above `last`."""
    rows = store.execute(
        "SELECT id, tags, time_ns, facts FROM products NOT INDEXED WHERE id > ? AND kind = 'event'",
        last,
    )
    return [
        Product(number, "event", json.loads(tags), time_ns, json.loads(facts), False)
        for number, tags, time_ns, facts in rows
    ]


def newest_id(store: Store) -> int:
    """Of any product."""
    return int(store.execute("SELECT coalesce(max(id), 0) FROM products").fetchone()[0])
