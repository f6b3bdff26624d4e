"""Making way for a shot that is processed again, because one of its streams came late."""

from sweepwatch.monitor.store import baselines, measurements
from sweepwatch.monitor.store.database import LIVE_RUN, Store


def is_measured(store: Store, shot: str, stream: str) -> bool:
    return any(baseline.stream == stream for baseline, _ in baselines.of_shot(store, shot))


def withdraw(store: Store, shot: str, stream: str) -> None:
    """The shot's row goes, with the nulls that stood for the stream. Every value stays."""
    with store.transaction():
        for source, time_ns, status in store.execute(
            "DELETE FROM shots WHERE run = ? AND id = ? RETURNING source, time_ns, status",
            *(LIVE_RUN, shot),
        ).fetchall():
            store.execute("UPDATE shot_counts SET count = count - 1 WHERE status = ?", status)
            tags = {"source": source, "stream": stream}
            for series in measurements.find_series(store, tags=tags):
                place = "WHERE series = ? AND time_ns = ?"
                store.execute(f"DELETE FROM profiles {place}", series.id, time_ns)
                store.execute(
                    f"DELETE FROM measurements {place} AND value IS NULL", series.id, time_ns
                )
        # Or a baseline that is still being formed would count the shot twice.
        store.execute(
            "DELETE FROM gathers WHERE shot = ? AND baseline IN "
            "(SELECT id FROM baselines WHERE run = ? AND state = 'collecting')",
            *(shot, LIVE_RUN),
        )
