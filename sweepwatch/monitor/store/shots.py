"""What became of each shot. A row here means the shot is finished with."""

from dataclasses import astuple, dataclass
from typing import Literal

from sweepwatch.monitor.store.database import LIVE_RUN, Store

STATUSES = ("processed", "rejected", "interrupted")


@dataclass(frozen=True)
class ShotRow:
    id: str
    source: str
    time_ns: int
    direction: int
    status: Literal["processed", "rejected", "interrupted"]
    reason: str | None = None
    pilot: str | None = None


def add(store: Store, shot: ShotRow, run: int = LIVE_RUN) -> None:
    store.execute("INSERT INTO shots VALUES (?, ?, ?, ?, ?, ?, ?, ?)", run, *astuple(shot))


def exists(store: Store, shot: str, run: int = LIVE_RUN) -> bool:
    return bool(store.execute("SELECT 1 FROM shots WHERE run = ? AND id = ?", run, shot).fetchone())


def near(store: Store, source: str, time_ns: int, within_ns: int) -> bool:
    query = "SELECT 1 FROM shots WHERE run = 0 AND source = ? AND time_ns > ? AND time_ns < ?"
    return bool(store.execute(query, source, time_ns - within_ns, time_ns + within_ns).fetchone())


def latest(store: Store, source: str, count: int = 1, run: int = LIVE_RUN) -> list[ShotRow]:
    rows = store.execute(
        "SELECT id, source, time_ns, direction, status, reason, pilot FROM shots "
        "WHERE run = ? AND source = ? ORDER BY time_ns DESC LIMIT ?",
        *(run, source, count),
    )
    return [ShotRow(*row) for row in rows]


def counts(store: Store) -> dict[str, int]:
    return dict.fromkeys(STATUSES, 0) | dict(map(tuple, store.execute("SELECT * FROM shot_counts")))
