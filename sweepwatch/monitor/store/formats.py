"""Which format each stored thing is in, and the way from an older database to the newest.

The database has its number in `user_version`: `schema/` is format 1, and `schema/upgrades/N.sql`
makes N of N - 1. A raw shot has its own in its manifest, and the other files in formats.json.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from sweepwatch.errors import InputError
from sweepwatch.monitor.store.files import replacing, sync

_SCHEMA = Path(__file__).parent / "schema"
UPGRADES = _SCHEMA / "upgrades"
FORMATS_FILE = "formats.json"
SHOT_FORMAT = 1
FOLDER_FORMATS = {"baselines": 1, "gathers": 1, "links": 1}


class NewerFormatError(InputError):
    pass


def refuse_newer(path: Path, found: int, newest_known: int) -> None:
    if found > newest_known:
        raise NewerFormatError(
            f"{path} is in format {found}, from a newer Sweepwatch; "
            f"this one reads up to {newest_known}"
        )


def newest() -> int:
    return 1 + len(list(UPGRADES.glob("*.sql")))


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def prepare(connection: sqlite3.Connection, folder: Path, upgrade: bool) -> None:
    """A new store takes the same steps as an old one, so the two cannot come to differ."""
    found, wanted = version_of(connection), newest()
    refuse_newer(folder, found, wanted)
    _check_folders(folder, mark=upgrade)
    if found == 0:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
    elif found < wanted:
        if not upgrade:  # an older daemon may still be running on it
            raise InputError(
                f"{folder} is in format {found}; start the daemon once to upgrade it to {wanted}"
            )
        copy_database(connection, folder / f"format-{found}.sqlite")
        disarm(folder / f"format-{found}.sqlite")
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


def disarm(copy: Path) -> None:
    """A copy that is put back knows of no later stop, so it must not start a motor by itself."""
    with closing(sqlite3.connect(copy)) as database, database:
        database.execute(
            "UPDATE source_states SET state = json_set(state, '$.armed', json('false'))"
        )


def _check_folders(folder: Path, mark: bool) -> None:
    path = folder / FORMATS_FILE
    if not path.exists():
        if mark:
            with replacing(path) as file:
                file.write(json.dumps(FOLDER_FORMATS).encode() + b"\n")
        return
    try:
        stated = json.loads(path.read_bytes())
        found = {name: int(stated[name]) for name in FOLDER_FORMATS}
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from error
    for name, version in found.items():
        refuse_newer(folder / name, version, FOLDER_FORMATS[name])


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
