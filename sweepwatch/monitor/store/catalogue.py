"""The site's events, each listed once with its place and size.

They are products of the kind `site_event`. Those of the kind `event` are each well's detections.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from sweepwatch.monitor.store import products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS
from sweepwatch.monitor.store.products import Product
from sweepwatch.timebase import format_time, to_ns

KIND = "site_event"
# A well's detections that are not of the kind `event`: too faint to name, and taken back.
UNCONFIRMED, WITHDRAWN = "unconfirmed_event", "withdrawn_event"
REVISION = "event_revision"  # a note that a detection changed, kept until the catalogue follows


def add(store: Store, time_ns: int, facts: Mapping[str, Any]) -> int:
    """Returns its id. `time_ns` is its first onset, which no two events share."""
    with store.transaction():
        while products.find(store, KIND, {}, time_ns, time_ns + 1):
            time_ns += 1
        products.add(store, KIND, {}, time_ns, facts)
        return products.find(store, KIND, {}, time_ns, time_ns + 1)[0].id


def amend(store: Store, event: int, facts: Mapping[str, Any]) -> None:
    """When a detection of it comes in or is revised. Other facts stay as they are."""
    with store.transaction():
        text = json.dumps(facts_of(store, event) | dict(facts), allow_nan=False)
        store.execute("UPDATE products SET facts = ? WHERE id = ?", text, event)


def facts_of(store: Store, event: int) -> dict[str, Any]:
    row = store.execute("SELECT facts FROM products WHERE id = ?", event).fetchone()
    return dict(json.loads(row[0])) if row else {}


def withdraw(store: Store, event: int) -> None:
    """Its row stays, as the record of what an alert spoke of."""
    store.execute(
        "UPDATE OR REPLACE products SET kind = ? WHERE id = ?", f"withdrawn_{KIND}", event
    )


def discard(store: Store, product: int) -> None:
    store.execute("DELETE FROM products WHERE id = ?", product)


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


def detections_after(store: Store, last: int, unconfirmed: bool = False) -> list[Product]:
    """The wells' detections whose id is above `last`."""
    return _detections(store, "id > ?", last, UNCONFIRMED if unconfirmed else "event")


def standing(store: Store, detections: Sequence[int]) -> list[Product]:
    """Those that were not withdrawn, as they are now."""
    return [each for n in detections for each in _detections(store, "id = ?", n, UNCONFIRMED)]


def _detections(store: Store, where: str, number: int, also: str) -> list[Product]:
    rows = store.execute(
        "SELECT id, kind, tags, time_ns, facts FROM products NOT INDEXED "
        f"WHERE {where} AND kind IN ('event', ?)",
        *(number, also),
    )
    return [
        Product(number, kind, json.loads(tags), time_ns, json.loads(facts), False)
        for number, kind, tags, time_ns, facts in rows
    ]


def newest_id(store: Store) -> int:
    """Of any product."""
    return int(store.execute("SELECT coalesce(max(id), 0) FROM products").fetchone()[0])
