"""Messages that wait, across restarts, until their sink has taken them."""

import json
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from sweepwatch.monitor.store.database import Store

Message = dict[str, Any]

_BATCH, _BATCH_BYTES = 500, 500_000
# Once some of an alert's recipients have it, its row says who, under this key of the message.
_PROGRESS = "_progress"
# Each start looks through the whole backlog, so a profile is known by its head and not parsed.
_IS_ALERT = """CASE
    WHEN instr(substr(message, 1, 500), '"type": "profile", "qualities"') THEN 0
    ELSE json_extract(message, '$.type') IS 'alert'
END"""


@dataclass(frozen=True)
class Entry:
    id: int
    message: Message
    taken_by: set[str] = field(default_factory=set)  # the recipients who have it
    overtaken_for: set[str] = field(default_factory=set)  # who has later news of its place


def enqueue(store: Store, sinks: Sequence[str], message: Message) -> None:
    """Call inside the transaction that stores what the message is about."""
    text = json.dumps(message, allow_nan=False)
    for sink in sinks:
        store.execute("INSERT INTO outbox (sink, message) VALUES (?, ?)", sink, text)


def waiting(
    store: Store, sink: str, most: int = _BATCH, most_bytes: int = _BATCH_BYTES
) -> list[Entry]:
    """What has reached none of the sink's recipients and was not refused, oldest first."""
    untaken = f"coalesce(json_array_length(message, '$.{_PROGRESS}.taken_by'), 0) = 0"
    return _oldest(store, sink, untaken, most, most_bytes)


def waiting_data(store: Store, sink: str) -> list[Entry]:
    """The next batch of measurements and profiles."""
    return _oldest(store, sink, f"NOT ({_IS_ALERT})", _BATCH, _BATCH_BYTES)


def refused_data(store: Store, sink: str, after_id: int, most: int) -> list[Entry]:
    # The index has no order by id across reasons, so only ids are sorted, not whole messages.
    ids = store.execute(
        "SELECT id FROM outbox WHERE sink = ? AND refusal NOT NULL AND id > ? ORDER BY id",
        *(sink, after_id),
    )
    one = f"SELECT id, message FROM outbox WHERE id = ? AND NOT ({_IS_ALERT})"
    with closing(ids):
        rows = (row for (each,) in ids for row in store.execute(one, each).fetchall())
        return _entries(islice(rows, most), _BATCH_BYTES)


def alerts_after(store: Store, sink: str, after_id: int) -> tuple[list[Entry], int]:
    """The alerts among the newer rows, refused or not, and the id to ask from next time."""
    last_id = store.execute("SELECT max(id) FROM outbox").fetchone()[0] or 0
    rows = store.execute(
        "SELECT id, message FROM outbox NOT INDEXED "
        f"WHERE id > ? AND id <= ? AND sink = ? AND {_IS_ALERT} ORDER BY id",
        *(after_id, last_id, sink),
    )
    return _entries(rows, math.inf), max(last_id, after_id)


def _oldest(store: Store, sink: str, which: str, most: int, most_bytes: int) -> list[Entry]:
    rows = store.execute(
        f"SELECT id, message FROM outbox WHERE sink = ? AND refusal IS NULL AND {which} "
        "ORDER BY id LIMIT ?",
        *(sink, most),
    )
    with closing(rows):
        return _entries(rows, most_bytes)


def _entries(rows: Iterable[tuple[int, str]], most_bytes: float) -> list[Entry]:
    entries, size = [], 0
    for row_id, text in rows:
        message = json.loads(text)
        progress = {key: set(who) for key, who in message.pop(_PROGRESS, {}).items()}
        entries.append(Entry(row_id, message, **progress))
        size += len(text)
        if size > most_bytes:
            break
    return entries


def mark_sent(store: Store, entries: Iterable[Entry]) -> None:
    with store.transaction():
        for entry in entries:
            store.execute("DELETE FROM outbox WHERE id = ?", entry.id)


def mark_refused(store: Store, entry: Entry, reason: str) -> None:
    store.execute(
        "UPDATE outbox SET refusal = ? WHERE id = ? AND refusal IS NOT ?", reason, entry.id, reason
    )


def save_progress(store: Store, entry: Entry, refusal: str | None) -> None:
    """`refusal` is for an alert that everyone who lacks it has refused."""
    progress = {"taken_by": sorted(entry.taken_by), "overtaken_for": sorted(entry.overtaken_for)}
    text = json.dumps(entry.message | {_PROGRESS: progress})
    store.execute(
        "UPDATE outbox SET message = ?, refusal = ? WHERE id = ?", text, refusal, entry.id
    )


def retry_refused(store: Store, sink: str) -> None:
    store.execute("UPDATE outbox SET refusal = NULL WHERE sink = ? AND refusal NOT NULL", sink)


def backlog(store: Store) -> dict[str, dict[str, int]]:
    rows = store.execute("SELECT sink, count(*), count(refusal) FROM outbox GROUP BY sink")
    counts = {
        sink: {"waiting": total - refused, "refused": refused} for sink, total, refused in rows
    }
    return {sink: {"waiting": 0, "refused": 0} for sink in store.sinks} | counts
