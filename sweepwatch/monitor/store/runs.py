"""Reprocessing runs. They stand beside the live record and never change it."""

import json
import time
from dataclasses import dataclass
from typing import Any

from sweepwatch.monitor.store.database import Store


@dataclass(frozen=True)
class ReprocessingRun:
    id: int
    created_ns: int
    request: dict[str, Any]
    settings: dict[str, Any]
    finished: bool


def every(store: Store) -> list[ReprocessingRun]:
    return [
        ReprocessingRun(
            number, created_ns, json.loads(request), json.loads(settings), bool(finished)
        )
        for number, created_ns, request, settings, finished in store.execute("SELECT * FROM runs")
    ]


def resume_or_begin(store: Store, request: dict[str, Any], settings: dict[str, Any]) -> int:
    with store.transaction():
        for run in every(store):
            if run.request == request and not run.finished:
                return run.id
        values = time.time_ns(), json.dumps(request), json.dumps(settings)
        return store.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, 0)", *values).lastrowid or 0


def finish(store: Store, run: int) -> None:
    store.execute("UPDATE runs SET finished = 1 WHERE id = ?", run)


def shot_counts(store: Store, run: int) -> dict[str, int]:
    query = "SELECT status, count(*) FROM shots WHERE run = ? GROUP BY status"
    return dict(map(tuple, store.execute(query, run)))
