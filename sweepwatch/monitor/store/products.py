"""Results that are not one number: a few facts, with arrays and a figure if they have them."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Tags, key_of


@dataclass(frozen=True)
class Product:
    id: int
    kind: str
    tags: Tags
    time_ns: int
    facts: dict[str, Any]
    has_figure: bool


def add(
    store: Store,
    kind: str,
    tags: Tags,
    time_ns: int,
    facts: Mapping[str, Any],
    arrays: Mapping[str, Any] | None = None,
    figure: bytes | None = None,
) -> None:
    """A repeat of a kind, tags and time is ignored."""
    packed = io.BytesIO()
    if arrays:
        np.savez(packed, **arrays)
    store.execute(
        "INSERT OR IGNORE INTO products VALUES (NULL, ?, ?, ?, ?, ?, ?)",
        *(kind, key_of(tags), time_ns),
        *(json.dumps(facts, allow_nan=False), figure, packed.getvalue() or None),
    )


def find(
    store: Store,
    kind: str,
    tags: Tags | None = None,
    start_ns: int = FIRST_NS,
    stop_ns: int = LAST_NS,
    most: int = -1,
) -> list[Product]:
    """The last `most` in the period, oldest first. `tags`, if given, must be all of the tags."""
    rows = store.execute(
        "SELECT id, tags, time_ns, facts, figure IS NOT NULL FROM products WHERE kind = ? "
        "AND tags = coalesce(?, tags) AND time_ns >= ? AND time_ns < ? "
        "ORDER BY time_ns DESC LIMIT ?",
        *(kind, None if tags is None else key_of(tags)),
        *(start_ns, stop_ns, most),
    )
    return [
        Product(number, kind, json.loads(found), time_ns, json.loads(facts), bool(drawn))
        for number, found, time_ns, facts, drawn in rows
    ][::-1]


def arrays_of(store: Store, product: int) -> dict[str, Floats]:
    row = store.execute("SELECT arrays FROM products WHERE id = ?", product).fetchone()
    if not row or row[0] is None:
        return {}
    with np.load(io.BytesIO(row[0])) as arrays:
        return dict(arrays)


def figure_of(store: Store, product: int) -> bytes | None:
    row = store.execute("SELECT figure FROM products WHERE id = ?", product).fetchone()
    return row[0] if row else None
