"""Designed sweeps that a person has accepted in place of the site file's."""

from sweepwatch.monitor.settings.sources import Sweep
from sweepwatch.monitor.store.database import Store


def accepted(store: Store, source: str) -> tuple[Sweep, Sweep] | None:
    """The sweep, and the site file's when it was accepted."""
    query = "SELECT sweep, replaces FROM accepted_sweeps WHERE source = ?"
    row = store.execute(query, source).fetchone()
    return (Sweep.model_validate_json(row[0]), Sweep.model_validate_json(row[1])) if row else None


def save(store: Store, source: str, sweep: Sweep, replaces: Sweep) -> None:
    values = source, sweep.model_dump_json(), replaces.model_dump_json()
    store.execute("REPLACE INTO accepted_sweeps VALUES (?, ?, ?)", *values)


def forget(store: Store, source: str) -> None:
    store.execute("DELETE FROM accepted_sweeps WHERE source = ?", source)
