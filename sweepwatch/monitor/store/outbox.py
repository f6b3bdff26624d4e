"""Messages that wait, across restarts, until their sink has taken them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sweepwatch.monitor.store.database import Store

Message = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    id: int
    message: Message


def enqueue(store: Store, sinks: Sequence[str], message: Message) -> None:
    """Call inside the transaction that stores what the message is about."""
    text = json.dumps(message, allow_nan=False)
    for sink in sinks:
        store.execute("INSERT INTO outbox (sink, message) VALUES (?, ?)", sink, text)


def waiting(store: Store, sink: str, most: int = 500, most_bytes: int = 500_000) -> list[Entry]:
    entries, size = [], 0
    rows = store.execute(
        "SELECT id, message FROM outbox WHERE sink = ? AND refusal IS NULL ORDER BY id LIMIT ?",
        sink,
        most,
    )
    for row in rows:
        entries.append(Entry(row["id"], json.loads(row["message"])))
        size += len(row["message"])
        if size > most_bytes:
            break
    rows.close()
    return entries


def mark_sent(store: Store, entries: Iterable[Entry]) -> None:
    with store.transaction():
        for entry in entries:
            store.execute("DELETE FROM outbox WHERE id = ?", entry.id)


def mark_refused(store: Store, entry: Entry, reason: str) -> None:
    store.execute("UPDATE outbox SET refusal = ? WHERE id = ?", reason, entry.id)


def retry_refused(store: Store, sink: str) -> None:
    store.execute("UPDATE outbox SET refusal = NULL WHERE sink = ? AND refusal NOT NULL", sink)


def backlog(store: Store) -> dict[str, dict[str, int]]:
    rows = store.execute("SELECT sink, count(*), count(refusal) FROM outbox GROUP BY sink")
    counts = {
        sink: {"waiting": total - refused, "refused": refused} for sink, total, refused in rows
    }
    return {sink: {"waiting": 0, "refused": 0} for sink in store.sinks} | counts
