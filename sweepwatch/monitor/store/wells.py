"""What the passive methods have learnt of each well."""

import json
from typing import Any, Literal

from sweepwatch.monitor.store import catalogue, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Tags, key_of
from sweepwatch.timebase import DAY_NS

# These names are stored. "families" holds the last multiplet's number.
Name = Literal["pressure", "calibration", "cement", "families"]

_HOUR_NS = DAY_NS // 24
# Design choices, which bound the store's size and the time that thinning takes.
_EVERY_SPECTRUM_NS = 7 * DAY_NS
_THINNED_AT_ONCE_NS = 30 * DAY_NS


def load(store: Store, name: Name, tags: Tags) -> dict[str, Any]:
    row = store.execute(
        "SELECT state FROM well_states WHERE name = ? AND tags = ?", name, key_of(tags)
    ).fetchone()
    return dict(json.loads(row[0])) if row else {}


def save(store: Store, name: Name, tags: Tags, state: dict[str, Any]) -> None:
    store.execute(
        "INSERT OR REPLACE INTO well_states VALUES (?, ?, ?)", key_of(tags), name, json.dumps(state)
    )


def forget(store: Store, name: Name, tags: Tags) -> int:
    """For every well that has all of `tags`. Returns how many."""
    rows = store.execute("SELECT tags FROM well_states WHERE name = ?", name).fetchall()
    chosen = [key for (key,) in rows if tags.items() <= json.loads(key).items()]
    for key in chosen:
        store.execute("DELETE FROM well_states WHERE name = ? AND tags = ?", name, key)
    return len(chosen)


def thin_spectra(store: Store, tags: Tags, now_ns: int) -> None:
    """Of comb spectra that have turned a week old in the last month, keep one an hour."""
    stop_ns = now_ns - _EVERY_SPECTRUM_NS
    old = "kind = 'comb_spectrum' AND tags = ?1 AND time_ns BETWEEN ?2 AND ?3"
    store.execute(
        f"DELETE FROM products WHERE {old} AND time_ns NOT IN "
        f"(SELECT min(time_ns) FROM products WHERE {old} GROUP BY time_ns / ?4)",
        *(key_of(tags), stop_ns - _THINNED_AT_ONCE_NS, stop_ns, _HOUR_NS),
    )


def waveforms_kept(store: Store, tags: Tags, since_ns: int) -> int:
    row = store.execute(
        "SELECT count(*) FROM products WHERE kind = 'event' AND tags = ? AND time_ns >= ? "
        "AND arrays IS NOT NULL",
        *(key_of(tags), since_ns),
    ).fetchone()
    return int(row[0])


def revise_event(store: Store, event: products.Product, kind: str, facts: dict[str, Any]) -> None:
    """Give a detection its final kind of product and its facts, and tell the site's catalogue."""
    store.execute(
        "UPDATE OR IGNORE products SET kind = ?1, facts = ?2, "
        "arrays = CASE ?1 WHEN 'event' THEN arrays END WHERE id = ?3",
        *(kind, json.dumps(facts, allow_nan=False), event.id),
    )
    if (kind, facts) != (event.kind, event.facts):
        products.add(store, catalogue.REVISION, event.tags, event.time_ns, {"detection": event.id})
