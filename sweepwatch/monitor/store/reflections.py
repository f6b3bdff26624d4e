"""Migrated sections, and the strips that make the field's plan view.

Both are products, tagged with `source`, `stream`, `well` and `sensor`. A strip has its `zone` too.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepwatch.monitor.geophysics.migration.images import MigratedSection, Strip
from sweepwatch.monitor.store import products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Tags, key_of
from sweepwatch.timebase import DAY_NS

SECTION, STRIP = "migration", "reflection_strip"  # the products' kinds

# These names and their order are stored.
_POINTS = "half_width_m", "bounce_m", "z_m", "change", "noise", "illumination"
_AXES, _IMAGES = ("x_m", "z_m"), ("baseline", "change", "noise", "illumination")
# Design choices: so many of a place's newest are all kept, and before them each period's last.
_KEPT = {STRIP: (48, DAY_NS), SECTION: (30, 30 * DAY_NS)}


@dataclass(frozen=True)
class StoredStrip:
    time_ns: int
    tags: Tags
    role: str  # its zone's: "reservoir" or "above_seal"
    strip: Strip


@dataclass(frozen=True)
class StoredSection:
    time_ns: int
    tags: Tags
    product: int  # its id, for `products.figure_of`
    section: MigratedSection


def add_strip(store: Store, new: StoredStrip) -> None:
    """Keep it, and thin the older ones of its place to one a day."""
    strip = new.strip
    corner_m = float(strip.x_m[0]), float(strip.y_m[0])  # a map grid's metres do not fit float32
    facts = {"role": new.role, "corner_m": corner_m}
    facts |= {name: getattr(strip, name) for name in ("top_m", "bottom_m", "step_m")}
    plan_m = strip.x_m - corner_m[0], strip.y_m - corner_m[1]
    points = np.array([*plan_m, *(getattr(strip, name) for name in _POINTS)], np.float32)
    products.add(store, STRIP, new.tags, new.time_ns, facts, {"points": points})
    _thin(store, STRIP, new.tags, new.time_ns)


def thin_sections(store: Store, tags: Tags, time_ns: int) -> None:
    """Call once for each that is added."""
    _thin(store, SECTION, tags, time_ns)


def _thin(store: Store, kind: str, tags: Tags, time_ns: int) -> None:
    newest, period_ns = _KEPT[kind]
    rows = store.execute(
        "SELECT id, time_ns FROM products WHERE kind = ? AND tags = ? AND time_ns <= ? "
        "ORDER BY time_ns DESC LIMIT 3 OFFSET ?",
        *(kind, key_of(tags), time_ns, newest - 1),
    ).fetchall()
    # With no third row, the second is the first of all, which shows when the watch began.
    if len(rows) == 3 and rows[0][1] // period_ns == rows[1][1] // period_ns:
        store.execute("DELETE FROM products WHERE id = ?", rows[1][0])


def strip_at(store: Store, tags: Tags, time_ns: int = LAST_NS) -> StoredStrip | None:
    """One place's newest by then."""
    rows = store.execute(
        "SELECT id, tags, time_ns FROM products WHERE kind = ? AND tags = ? AND time_ns <= ? "
        "ORDER BY time_ns DESC LIMIT 1",
        *(STRIP, key_of(tags), time_ns),
    )
    return next(_strips(store, rows.fetchall()), None)


def strips_at(store: Store, time_ns: int = LAST_NS, since_ns: int = FIRST_NS) -> list[StoredStrip]:
    """The field at a time: each place's newest strip by then, if it is from `since_ns` on."""
    rows = store.execute(
        "SELECT id, tags, max(time_ns) FROM products WHERE kind = ? AND time_ns BETWEEN ? AND ? "
        "GROUP BY tags ORDER BY tags",
        *(STRIP, since_ns, time_ns),
    )
    return list(_strips(store, rows.fetchall()))


def strips_between(
    store: Store, start_ns: int = FIRST_NS, stop_ns: int = LAST_NS, every_ns: int = 1
) -> Iterator[StoredStrip]:
    """Oldest first, up to but not including `stop_ns`: each place's last in each `every_ns`."""
    rows = store.execute(
        "SELECT id, tags, max(time_ns) AS last FROM products WHERE kind = ? AND time_ns >= ? "
        "AND time_ns < ? GROUP BY tags, time_ns / ? ORDER BY last, tags",
        *(STRIP, start_ns, stop_ns, every_ns),
    )
    return _strips(store, rows.fetchall())


def _strips(store: Store, rows: list[Any]) -> Iterator[StoredStrip]:
    for product, tags, time_ns in rows:
        row = store.execute("SELECT facts FROM products WHERE id = ?", product).fetchone()
        if not row or not (arrays := products.arrays_of(store, product)):
            continue  # thinned meanwhile
        facts = json.loads(row[0])
        role, (east_m, north_m) = facts.pop("role"), facts.pop("corner_m")
        x_m, y_m, *others = arrays["points"].astype(np.float64)
        points = dict(zip(_POINTS, others, strict=True))
        strip = Strip(**facts, x_m=x_m + east_m, y_m=y_m + north_m, **points)
        yield StoredStrip(time_ns, json.loads(tags), role, strip)


def packed(section: MigratedSection) -> tuple[dict[str, Any], dict[str, Any]]:
    """The facts and arrays of its product. Half precision holds an image to 0.1%."""
    facts = {"source_m": section.source_m, "azimuth_deg": section.azimuth_deg}
    arrays = {name: getattr(section, name) for name in _AXES}
    return facts, arrays | {name: getattr(section, name).astype(np.float16) for name in _IMAGES}


def section_at(store: Store, tags: Tags, time_ns: int = LAST_NS) -> StoredSection | None:
    """The newest by then or, if there was none yet, the first. `tags` may be a strip's."""
    place = {key: value for key, value in tags.items() if key != "zone"}
    imaged = "FROM products WHERE kind = ?1 AND tags = ?2 AND arrays IS NOT NULL"
    row = store.execute(
        f"SELECT id, time_ns, facts {imaged} "
        f"AND time_ns <= max(?3, (SELECT min(time_ns) {imaged})) ORDER BY time_ns DESC LIMIT 1",
        *(SECTION, key_of(place), time_ns),
    ).fetchone()
    if row is None:
        return None
    facts, arrays = json.loads(row["facts"]), products.arrays_of(store, row["id"])
    images = {name: arrays[name].astype(np.float64) for name in (*_AXES, *_IMAGES)}
    section = MigratedSection(tuple(facts["source_m"]), facts["azimuth_deg"], **images)
    return StoredSection(row["time_ns"], place, row["id"], section)
