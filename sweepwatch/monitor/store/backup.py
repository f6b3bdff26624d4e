"""A copy of the data folder, consistent even while the daemon writes."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from sweepwatch.errors import InputError
from sweepwatch.monitor.store.database import DATABASE_FILE, Store
from sweepwatch.monitor.store.files import DISCARDED, discard, sync
from sweepwatch.monitor.store.formats import copy_database, disarm

# Raw shots, and what a daemon makes afresh.
_LEFT_OUT = ("spool", "daemon.lock", "control.sock")
_UNFINISHED = shutil.ignore_patterns("*.partial", "*.sqlite-*", "*.scratch", f"*{DISCARDED}")


def back_up(store: Store, target: Path, raw: bool = False) -> None:
    """`target` appears only when whole, and can be used as a data folder as it is."""
    folder, target = store.folder.resolve(), target.resolve()
    if target.is_relative_to(folder):
        raise InputError(f"{target} is inside the data folder; back up to another place")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} already exists; name a new or empty folder")
    partial = target.with_name(f"{target.name}.partial")
    if partial.exists():
        raise InputError(f"{partial} is left from a backup that did not finish; remove it")
    partial.mkdir(parents=True)
    try:
        # The database goes first: every file that it names was whole before it was named.
        _copy(folder / DATABASE_FILE, partial / DATABASE_FILE)
        _check(partial / DATABASE_FILE)
        disarm(partial / DATABASE_FILE)
        names = {path.name for path in folder.iterdir()} - {DATABASE_FILE, *_LEFT_OUT}
        for name in sorted(names - _UNFINISHED(str(folder), list(names))):
            _copy(folder / name, partial / name)
        if raw:
            _copy_raw(store.spool, partial / "spool")
        partial.rename(target)
        sync(target.parent)
    except BaseException as error:
        discard(partial)
        if isinstance(error, sqlite3.DatabaseError):
            raise InputError(f"the backup of {folder} failed: {error}") from error
        raise


def _copy(source: Path, target: Path) -> bool:
    """False if retention or the daemon took it away meanwhile."""
    try:
        if source.is_dir():
            names = [path.name for path in source.iterdir()]
            target.mkdir(parents=True, exist_ok=True)
            # A gather's about.npz marks it whole, so it is read before the samples.
            for name in sorted(set(names) - _UNFINISHED(str(source), names)):
                _copy(source / name, target / name)
            if not source.exists():
                raise FileNotFoundError(source)
        elif source.suffix == ".sqlite":
            with closing(sqlite3.connect(source, 30)) as connection:
                copy_database(connection, target)
        else:
            shutil.copy(source, target)  # with its mode, as web.token is a secret
        sync(target)
    except FileNotFoundError:
        if source.exists():
            raise
        discard(target)
        return False
    return True


def _copy_raw(spool: Path, target: Path) -> None:
    """All go to incoming: the daemon puts away those the copy's store has, and does the rest."""
    for state in ("incoming", "done"):
        for shot in sorted((spool / state).glob("*")):
            copy = target / "incoming" / shot.name
            if not copy.exists() and not shot.name.endswith(DISCARDED):
                _copy(shot, copy)


def _check(path: Path) -> None:
    with closing(sqlite3.connect(path)) as copy:
        if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
