"""Reading for people and watchers: a bounded amount, however long the record is."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweepwatch.kinds import kind_of
from sweepwatch.monitor.store import products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Measurement, Profile, Series
from sweepwatch.monitor.store.measurements import read as read_measurements
from sweepwatch.monitor.store.measurements import read_profiles as read_all_profiles
from sweepwatch.timebase import DAY_NS

_HOUR_NS = DAY_NS // 24
_HOURLY_FROM_NS = 4 * DAY_NS
_FIGURE_KINDS = ("vsp", "tomography", "anisotropy", "sweep_proposal")


@dataclass(frozen=True)
class Curve:
    """Where there are too many values, each point is a bin's mean, at the time of its last."""

    times_ns: list[int]
    values: list[float | None]
    lows: list[float | None]  # two sigma below, or the bin's least value if that is lower
    highs: list[float | None]
    binned: bool


class NewMeasurement(NamedTuple):
    id: int
    series: int
    time_ns: int
    value: float | None
    sigma: float | None
    origin: int


def curve(store: Store, series: Series, start_ns: int, stop_ns: int, most: int = 600) -> Curve:
    where = "FROM measurements WHERE series = ? AND time_ns >= ? AND time_ns < ?"
    rows = store.execute(
        f"SELECT time_ns, value, sigma, value, value {where} ORDER BY time_ns LIMIT ?",
        *(series.id, start_ns, stop_ns, most + 1),
    ).fetchall()
    if binned := len(rows) > most:
        span_ns = (last_time_ns(store, series, stop_ns) or stop_ns) - rows[0][0]
        if span_ns < _HOURLY_FROM_NS:
            rows = store.execute(
                "SELECT max(time_ns), avg(value), avg(sigma), min(value), max(value) "
                f"{where} GROUP BY time_ns / ? ORDER BY 1",
                *(series.id, start_ns, stop_ns, span_ns // most + 1),
            ).fetchall()
        else:
            rows = store.execute(
                "SELECT max(last_ns), sum(total) / sum(count), sum(total_sigma) / sum(count), "
                "min(low), max(high) FROM hourly WHERE series = ? AND hour BETWEEN ? AND ? "
                "AND last_ns >= ? AND last_ns < ? GROUP BY hour / ? ORDER BY 1",
                *(series.id, start_ns // _HOUR_NS, stop_ns // _HOUR_NS, start_ns, stop_ns),
                span_ns // _HOUR_NS // most + 1,
            ).fetchall()
    lowest = kind_of(series.kind).lowest
    floor = -math.inf if lowest is None else lowest
    return Curve(
        [row[0] for row in rows],
        [row[1] for row in rows],
        [None if v is None else min(max(v - 2 * (s or 0), floor), low) for _, v, s, low, _ in rows],
        [None if v is None else max(v + 2 * (s or 0), high) for _, v, s, _, high in rows],
        binned,
    )


def first_time_ns(store: Store) -> int | None:
    found: int | None = store.execute(
        "SELECT min((SELECT min(time_ns) FROM measurements WHERE series = series.id)) FROM series"
    ).fetchone()[0]
    return found


def last_time_ns(store: Store, series: Series, stop_ns: int = LAST_NS) -> int | None:
    table = "profiles" if series.per_channel else "measurements"
    found: int | None = store.execute(
        f"SELECT max(time_ns) FROM {table} WHERE series = ? AND time_ns < ?", series.id, stop_ns
    ).fetchone()[0]
    return found


def last_good_time_ns(store: Store, series: Series) -> int | None:
    row = store.execute(
        "SELECT last_ns FROM hourly WHERE series = ? ORDER BY hour DESC LIMIT 1", series.id
    ).fetchone()
    return row[0] if row else None


def good_times_ns(
    store: Store, series: Series, start_ns: int = FIRST_NS, stop_ns: int = LAST_NS, most: int = -1
) -> list[int]:
    """When the series had a value, newest first."""
    rows = store.execute(
        "SELECT time_ns FROM measurements WHERE series = ? AND time_ns >= ? AND time_ns < ? "
        "AND value NOT NULL ORDER BY time_ns DESC LIMIT ?",
        *(series.id, start_ns, stop_ns, most),
    )
    return [row[0] for row in rows]


def times_after_ns(store: Store, series: Series, after_ns: int, most: int) -> list[int]:
    """Of its rows, with a value or without, newest first."""
    rows = store.execute(
        "SELECT time_ns FROM measurements WHERE series = ? AND time_ns > ? "
        "ORDER BY time_ns DESC LIMIT ?",
        *(series.id, after_ns, most),
    )
    return [row[0] for row in rows]


def usable_profile_times_ns(
    store: Store, series: Series, start_ns: int, stop_ns: int, most: int
) -> list[int]:
    """When any channel had a value, newest first."""
    rows = store.execute(
        "SELECT time_ns FROM profiles WHERE series = ? AND time_ns >= ? AND time_ns < ? "
        "AND instr(qualities, x'00') ORDER BY time_ns DESC LIMIT ?",
        *(series.id, start_ns, stop_ns, most),
    )
    return [row[0] for row in rows]


def last_gather_ns(store: Store, baseline: int) -> int | None:
    query = "SELECT max(time_ns) FROM gathers WHERE baseline = ?"
    found: int | None = store.execute(query, baseline).fetchone()[0]
    return found


def latest(store: Store, series: Series, stop_ns: int = LAST_NS) -> Measurement | None:
    time_ns = last_time_ns(store, series, stop_ns)
    if time_ns is None:
        return None
    return next(iter(list(read_measurements(store, series, time_ns, time_ns + 1))), None)


def profile_before(store: Store, series: Series, stop_ns: int = LAST_NS) -> Profile | None:
    time_ns = last_time_ns(store, series, stop_ns)
    if time_ns is None:
        return None
    return next(iter(list(read_all_profiles(store, series, time_ns, time_ns + 1))), None)


def newest_figures(store: Store, stop_ns: int = LAST_NS) -> list[products.Product]:
    """The last imaging result of each kind and tags."""
    return [
        product
        for kind in _FIGURE_KINDS
        for tags in product_tags(store, kind)
        for product in products.find(store, kind, tags, stop_ns=stop_ns, most=1)
    ]


def product_tags(store: Store, kind: str) -> list[dict[str, str]]:
    """Each found by one seek in the index, where DISTINCT would read it all."""
    found, text = [], ""
    following = "SELECT min(tags) FROM products WHERE kind = ? AND tags > ?"
    while text := store.execute(following, kind, text).fetchone()[0]:
        found.append(json.loads(text))
    return found


def arrivals(store: Store, after: int, most: int) -> list[NewMeasurement]:
    """Measurements in the order they were stored."""
    rows = store.execute(
        "SELECT id, series, time_ns, value, sigma, origin FROM measurements WHERE id > ? "
        "ORDER BY id LIMIT ?",
        *(after, most),
    )
    return [NewMeasurement(*row) for row in rows]


def origin_of(store: Store, arrival: NewMeasurement) -> dict[str, Any]:
    row = store.execute("SELECT origin FROM origins WHERE id = ?", arrival.origin).fetchone()
    return dict(json.loads(row[0])) if row else {}


def revision(store: Store) -> int:
    """Changes whenever a measurement or a product is added."""
    counts = "SELECT sum(seq) FROM sqlite_sequence WHERE name IN ('measurements', 'products')"
    return int(store.execute(counts).fetchone()[0] or 0)
