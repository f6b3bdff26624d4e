"""Every number Sweepwatch publishes has this one shape."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepwatch import __version__
from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.quality import Quality

Tags = Mapping[str, str]
Origin = Mapping[str, Any]
FIRST_NS, LAST_NS = -(2**63), 2**63 - 1


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True)
class Measurement:
    time_ns: int
    kind: str
    tags: Tags
    value: float | None
    sigma: float | None = None
    quality: Quality = Quality.OK
    origin: Origin = field(default_factory=dict)  # shots, baseline, settings hash, version


@dataclass(frozen=True)
class Profile:
    """A measurement for each channel of a stream, kept together because there may be 10⁴."""

    time_ns: int
    kind: str
    tags: Tags
    values: Floats
    sigmas: Floats | None
    qualities: Integers
    origin: Origin = field(default_factory=dict)

    def channels(self) -> Iterator[Measurement]:
        sigmas = [None] * len(self.values) if self.sigmas is None else self.sigmas.tolist()
        rows = zip(self.values.tolist(), sigmas, self.qualities.tolist(), strict=True)
        for channel, (value, sigma, quality) in enumerate(rows):
            tags = {**self.tags, "channel": str(channel)}
            yield Measurement(
                self.time_ns,
                self.kind,
                tags,
                finite(value),
                finite(sigma),
                Quality(quality),
                self.origin,
            )


@dataclass(frozen=True)
class Series:
    id: int
    kind: str
    tags: Tags
    per_channel: bool


def add(store: Store, results: Iterable[Measurement | Profile], run: int = LIVE_RUN) -> None:
    """Store results and their outbox entries together. A repeat of a series and time is ignored."""
    with store.transaction():
        for result in results:
            origin = {"version": __version__, **result.origin}
            keys = series_id(store, run, result), result.time_ns, origin_id(store, origin)
            if isinstance(result, Profile):
                body = _add_profile(store, keys, result)
            else:
                body = _add_measurement(store, keys, result)
            if body and run == LIVE_RUN:
                head = {"time_ns": result.time_ns, "kind": result.kind, "tags": dict(result.tags)}
                outbox.enqueue(store, store.sinks, head | body | {"origin": origin})


def find_series(
    store: Store,
    kind: str | None = None,
    tags: Tags | None = None,
    per_channel: bool | None = None,
    run: int = LIVE_RUN,
) -> list[Series]:
    """The series of a kind that have all of `tags`."""
    rows = store.execute(
        "SELECT id, kind, tags, per_channel FROM series WHERE run = ? AND kind = coalesce(?, kind) "
        "AND per_channel = coalesce(?, per_channel) ORDER BY kind, tags",
        *(run, kind, per_channel),
    )
    found = [Series(row[0], row[1], json.loads(row[2]), bool(row[3])) for row in rows]
    return [series for series in found if (tags or {}).items() <= series.tags.items()]


def read(
    store: Store, series: Series, start_ns: int = FIRST_NS, stop_ns: int = LAST_NS
) -> Iterator[Measurement]:
    """In time order, from `start_ns` up to but not including `stop_ns`."""
    if series.per_channel:
        for profile in read_profiles(store, series, start_ns, stop_ns):
            yield from profile.channels()
        return
    columns = "value, sigma, quality"
    for time_ns, origin, value, sigma, quality in _rows(
        store, "measurements", columns, series, start_ns, stop_ns
    ):
        yield Measurement(
            time_ns, series.kind, series.tags, value, sigma, Quality(quality), json.loads(origin)
        )


def read_profiles(
    store: Store, series: Series, start_ns: int = FIRST_NS, stop_ns: int = LAST_NS
) -> Iterator[Profile]:
    columns = "value, sigma, qualities"
    for time_ns, origin, values, sigmas, qualities in _rows(
        store, "profiles", columns, series, start_ns, stop_ns
    ):
        yield Profile(
            time_ns,
            series.kind,
            series.tags,
            np.frombuffer(values, "<f4"),
            None if sigmas is None else np.frombuffer(sigmas, "<f4"),
            np.frombuffer(qualities, np.uint8),
            json.loads(origin),
        )


def _rows(
    store: Store, table: str, columns: str, series: Series, start_ns: int, stop_ns: int
) -> Iterable[Any]:
    return store.execute(
        f"SELECT time_ns, origins.origin, {columns} FROM {table} "
        f"JOIN origins ON origins.id = {table}.origin "
        "WHERE series = ? AND time_ns >= ? AND time_ns < ? ORDER BY time_ns",
        *(series.id, start_ns, stop_ns),
    )


def _add_measurement(store: Store, keys: tuple[int, ...], result: Measurement) -> outbox.Message:
    value = finite(result.value) if result.quality == Quality.OK else None
    sigma = None if value is None else finite(result.sigma)
    quality = Quality.UNDEFINED if value is None and not result.quality else result.quality
    added = store.execute(
        "INSERT OR IGNORE INTO measurements (series, time_ns, origin, value, sigma, quality) "
        "VALUES (?, ?, ?, ?, ?, ?)",
        *(*keys, value, sigma, int(quality)),
    ).rowcount
    return body_of(value, sigma, quality) if added else {}


def body_of(value: float | None, sigma: float | None, quality: Quality) -> outbox.Message:
    return {"type": "measurement", "value": value, "sigma": sigma, "quality": quality.label}


def _add_profile(store: Store, keys: tuple[int, ...], result: Profile) -> outbox.Message:
    unexplained = ~np.isfinite(result.values) & (result.qualities == Quality.OK)
    qualities = np.where(unexplained, Quality.UNDEFINED, result.qualities).astype(np.uint8)
    values, sigmas = (
        None if each is None else np.where(qualities == Quality.OK, each, np.nan).astype("<f4")
        for each in (result.values, result.sigmas)
    )
    blobs = (None if each is None else each.tobytes() for each in (qualities, values, sigmas))
    added = store.execute("INSERT OR IGNORE INTO profiles VALUES (?, ?, ?, ?, ?, ?)", *keys, *blobs)
    if not added.rowcount or not store.sinks:
        return {}
    labels = [quality.label for quality in Quality]
    body: outbox.Message = {"type": "profile", "qualities": [labels[q] for q in qualities.tolist()]}
    for key, each in (("values", values), ("sigmas", sigmas)):
        body[key] = None if each is None else [finite(number) for number in each.tolist()]
    return body


def key_of(tags: Tags) -> str:
    return json.dumps(dict(tags), sort_keys=True)


def series_id(store: Store, run: int, result: Measurement | Profile) -> int:
    keys = run, result.kind, isinstance(result, Profile), key_of(result.tags)
    known = store.execute(
        "SELECT id FROM series WHERE run = ? AND kind = ? AND per_channel = ? AND tags = ?", *keys
    ).fetchone()
    insert = "INSERT INTO series (run, kind, per_channel, tags) VALUES (?, ?, ?, ?)"
    return int(known[0] if known else store.execute(insert, *keys).lastrowid or 0)


def origin_id(store: Store, origin: Origin) -> int:
    text = json.dumps(origin, sort_keys=True)
    store.execute("INSERT OR IGNORE INTO origins (origin) VALUES (?)", text)
    return int(store.execute("SELECT id FROM origins WHERE origin = ?", text).fetchone()[0])
