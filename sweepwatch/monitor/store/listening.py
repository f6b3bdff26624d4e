"""How far each listen-only source's search has come."""

from sweepwatch.monitor.store.database import Store


def load_place(store: Store, source: str, stream: str) -> int:
    """The arrival number at which the search resumes, or 0."""
    query = "SELECT arrival FROM listening WHERE source = ? AND stream = ?"
    row = store.execute(query, source, stream).fetchone()
    return int(row[0]) if row else 0


def save_place(store: Store, source: str, stream: str, arrival: int) -> None:
    store.execute("REPLACE INTO listening VALUES (?, ?, ?)", source, stream, arrival)
