"""Alerts, silences, and what the watchers must remember across restarts."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import audit
from sweepwatch.timebase import format_time, to_ns

LONGEST_SILENCE_S = 30 * 86400


@dataclass
class Alert:
    id: int | None
    rule: str
    place: dict[str, str]
    state: Literal["pending", "firing", "acknowledged", "resolved"]
    severity: str
    title: str
    text: str
    page: str
    opened_ns: int
    seen_ns: int
    fired_ns: int | None = None
    resolved_ns: int | None = None
    acknowledged_by: str | None = None
    notified: bool = False

    def public(self) -> dict[str, Any]:
        times = {"opened": self.opened_ns, "fired": self.fired_ns, "resolved": self.resolved_ns}
        keys = ("id", "rule", "place", "state", "severity", "title", "text", "page")
        return {
            **{key: getattr(self, key) for key in keys},
            **{key: None if at is None else format_time(at) for key, at in times.items()},
            "acknowledged_by": self.acknowledged_by,
        }


@dataclass
class Scope:
    """What an open alert stands for, part by part. Release 0.1.0 left its alerts without one."""

    seen: dict[str, float] = field(default_factory=dict)  # how large each part is now
    covered: dict[str, float] = field(default_factory=dict)  # and was, as far as people know
    # For a latching rule, each part that has yet to come back: its evidence and its settings.
    held: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    news: str = ""  # a worsening that is still to be told

    def cover(self) -> None:
        for part, size in self.seen.items():
            self.covered[part] = max(size, self.covered.get(part, 0))


@dataclass(frozen=True)
class Silence:
    id: int
    rule: str | None
    start_ns: int
    stop_ns: int
    actor: str
    reason: str

    def public(self) -> dict[str, Any]:
        span = {"since": format_time(self.start_ns), "until": format_time(self.stop_ns)}
        return {"rule": self.rule, **span, "actor": self.actor, "reason": self.reason}


def save(store: Store, alert: Alert) -> None:
    row = asdict(alert) | {"place": json.dumps(alert.place, sort_keys=True)}
    marks = ", ".join("?" * len(row))
    alert.id = store.execute(f"REPLACE INTO alerts VALUES ({marks})", *row.values()).lastrowid


def discard(store: Store, alert: Alert) -> None:
    store.execute("DELETE FROM alerts WHERE id = ?", alert.id)


def unresolved(store: Store) -> list[Alert]:
    return _select(store, "INDEXED BY open_alerts WHERE state != 'resolved'")


def fired_in(store: Store, start_ns: int, stop_ns: int, most: int = -1) -> list[Alert]:
    """Those that were firing at any time in the period, newest first."""
    return _select(
        store,
        "WHERE fired_ns < ? AND (resolved_ns IS NULL OR resolved_ns >= ?) "
        "ORDER BY fired_ns DESC LIMIT ?",
        *(stop_ns, start_ns, most),
    )


def by_number(store: Store, number: int) -> Alert:
    found = _select(store, "WHERE id = ?", number) if 0 < number < 2**63 else []
    if not found:
        raise InputError(f"there is no alert {number}")
    return found[0]


def scope_of(store: Store, alert: Alert) -> Scope:
    saved = recall(store, f"alert {alert.id}") or {}
    held = {part: tuple(each) for part, each in saved.pop("held", {}).items()}
    return Scope(**saved, held=held)


def save_scope(store: Store, alert: Alert, scope: Scope | None) -> None:
    remember(store, f"alert {alert.id}", scope and asdict(scope))


def acknowledge(store: Store, number: int, actor: str) -> Alert:
    """It covers what the alert has shown so far, and no more."""
    with store.transaction():
        alert = by_number(store, number)
        if alert.state != "firing":
            raise InputError(f"alert {number} is {alert.state}, not firing")
        alert.state, alert.acknowledged_by = "acknowledged", actor
        save(store, alert)
        scope = scope_of(store, alert)
        scope.cover()
        scope.news = ""
        save_scope(store, alert, scope)
        audit(store, actor, "acknowledge", f"alert {number} ({alert.rule})")
    return alert


def silence(
    store: Store,
    known: Mapping[str, Rule],
    rule: str | None,
    duration_s: float,
    reason: str,
    actor: str,
) -> None:
    """Replaces the rule's silence, so a duration of 0 ends it."""
    if rule is not None and rule not in known:
        raise InputError(f"there is no rule {rule!r}; there is {', '.join(known)}")
    if rule is not None and duration_s and not known[rule].silenceable:
        raise InputError(f"{rule} cannot be silenced: its rule has silenceable = false")
    if not 0 <= duration_s <= LONGEST_SILENCE_S:
        raise InputError("a silence lasts from 0 to 30 days; to drop a rule, disable it")
    now_ns = time.time_ns()
    with store.transaction():
        store.execute(
            "UPDATE silences SET stop_ns = ? WHERE rule IS ? AND stop_ns > ?", now_ns, rule, now_ns
        )
        if duration_s:
            store.execute(
                "INSERT INTO silences VALUES (NULL, ?, ?, ?, ?, ?)",
                *(rule, now_ns, now_ns + to_ns(duration_s), actor, reason),
            )
        action = f"silence for {duration_s / 3600:g} h" if duration_s else "end silence"
        audit(store, actor, action, rule or "all rules")


def silences(store: Store, start_ns: int, stop_ns: int | None = None) -> list[Silence]:
    """Those in force at `start_ns`, or at any time up to `stop_ns`."""
    rows = store.execute(
        "SELECT * FROM silences WHERE stop_ns > ? AND start_ns <= ?", start_ns, stop_ns or start_ns
    )
    return [Silence(*row) for row in rows]


def summary(store: Store, now_ns: int) -> dict[str, Any]:
    states = [alert.state for alert in unresolved(store)]
    counts = {state: states.count(state) for state in ("pending", "firing", "acknowledged")}
    return counts | {"silences": len(silences(store, now_ns))}


def audit_log(store: Store, start_ns: int, stop_ns: int, most: int = -1) -> list[dict[str, str]]:
    """Newest first."""
    rows = store.execute(
        "SELECT time_ns, actor, action, target FROM audit WHERE time_ns >= ? AND time_ns < ? "
        "ORDER BY id DESC LIMIT ?",
        *(start_ns, stop_ns, most),
    )
    return [
        {"time": format_time(time_ns), "actor": actor, "action": action, "target": target}
        for time_ns, actor, action, target in rows
    ]


def remember(store: Store, key: str, value: Any) -> None:
    """None forgets it."""
    if value is None:
        store.execute("DELETE FROM watch_memory WHERE key = ?", key)
    else:
        store.execute("REPLACE INTO watch_memory VALUES (?, ?)", key, json.dumps(value))


def recall(store: Store, key: str) -> Any:
    row = store.execute("SELECT value FROM watch_memory WHERE key = ?", key).fetchone()
    return json.loads(row[0]) if row else None


def recall_fields(store: Store, key: str, *paths: str) -> list[Any]:
    """Two or more fields of a large memory, by JSON path, and None for each that it lacks."""
    marks = ", ".join("?" * len(paths))
    query = f"SELECT json_extract(value, {marks}) FROM watch_memory WHERE key = ?"
    row = store.execute(query, *paths, key).fetchone()
    return list(json.loads(row[0])) if row else [None] * len(paths)


def _select(store: Store, clause: str, *values: Any) -> list[Alert]:
    columns = ", ".join(each.name for each in fields(Alert))
    rows = store.execute(f"SELECT {columns} FROM alerts {clause}", *values)
    return [Alert(**dict(row) | {"place": json.loads(row["place"])}) for row in rows]
