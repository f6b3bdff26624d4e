"""The store's format: `schema/` is format 1, and `schema/upgrades/N.sql` makes N of N - 1."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sweepwatch.errors import InputError
from sweepwatch.monitor.store.files import sync

_SCHEMA = Path(__file__).parent / "schema"
UPGRADES = _SCHEMA / "upgrades"


def newest() -> int:
    return 1 + len(list(UPGRADES.glob("*.sql")))


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def prepare(connection: sqlite3.Connection, folder: Path, upgrade: bool) -> None:
    """A new store takes the same steps as an old one, so the two cannot come to differ."""
    found, wanted = version_of(connection), newest()
    if found > wanted:
        raise InputError(
            f"{folder} is in format {found}, from a newer Sweepwatch; this one reads up to {wanted}"
        )
    if found == 0:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
    elif found < wanted:
        if not upgrade:  # an older daemon may still be running on it
            raise InputError(
                f"{folder} is in format {found}; start the daemon once to upgrade it to {wanted}"
            )
        copy_database(connection, folder / f"format-{found}.sqlite")
    for version in range(found + 1, wanted + 1):
        _step(connection, version)


def copy_database(connection: sqlite3.Connection, target: Path) -> None:
    """One consistent moment of a database that others may be writing."""
    partial = target.with_name(f"{target.name}.partial")
    partial.unlink(missing_ok=True)
    with closing(sqlite3.connect(partial)) as copy:
        connection.backup(copy)
    sync(partial)
    partial.replace(target)


def _step(connection: sqlite3.Connection, version: int) -> None:
    paths = sorted(_SCHEMA.glob("*.sql")) if version == 1 else [UPGRADES / f"{version}.sql"]
    script = "\n".join(path.read_text("utf-8") for path in paths)
    try:
        connection.executescript(
            f"BEGIN IMMEDIATE; {script}\n PRAGMA user_version = {version}; COMMIT;"
        )
    except sqlite3.DatabaseError:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
        if version_of(connection) < version:  # else another process took the step first
            raise
