"""Which files of a folder have been dealt with. It outlasts a crash, and any thread may use it."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sweepwatch.errors import InputError
from sweepwatch.timebase import DAY_NS

_FORMAT_VERSION = 1
_REMEMBERED_NS = 90 * DAY_NS  # of files that are gone, in case they come back
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS files (
    folder TEXT NOT NULL,
    name TEXT NOT NULL,
    size INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    reason TEXT,  -- why it is set aside
    PRIMARY KEY (folder, name)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS files_by_time ON files (modified_ns);
CREATE INDEX IF NOT EXISTS files_aside ON files (modified_ns) WHERE reason IS NOT NULL;
CREATE TABLE IF NOT EXISTS arrivals (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    folder TEXT NOT NULL,
    name TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL,
    reach_ns INTEGER NOT NULL,  -- where its longest channel ends
    delay_s REAL NOT NULL,
    first_ns INTEGER NOT NULL,
    opening TEXT NOT NULL,      -- JSON: the rate and the order of channels, where they are given
    gone_ns INTEGER             -- when its file was found to be gone
);
CREATE INDEX IF NOT EXISTS arrivals_by_time ON arrivals (reach_ns);
CREATE INDEX IF NOT EXISTS arrivals_by_content ON arrivals (fingerprint);
CREATE TABLE IF NOT EXISTS facts (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {_FORMAT_VERSION};
COMMIT;
"""
# A release that does not know this table loses nothing by it, so the format is the same.
_AWAITED = """
CREATE TABLE IF NOT EXISTS awaited (
    shot TEXT PRIMARY KEY,
    start_ns INTEGER NOT NULL,
    stop_ns INTEGER NOT NULL,
    noted_ns INTEGER NOT NULL,
    news INTEGER NOT NULL,  -- files that have come for it and were not yet looked at
    about TEXT NOT NULL     -- JSON
);
CREATE INDEX IF NOT EXISTS awaited_by_time ON awaited (stop_ns, start_ns);
CREATE INDEX IF NOT EXISTS awaited_with_news ON awaited (start_ns) WHERE news > 0;
"""


class Signature(NamedTuple):
    size: int
    modified_ns: int


@dataclass(frozen=True)
class ArrivedFile:
    """A file's samples or, when a file has grown, the samples it gained."""

    number: int
    path: Path
    start_ns: int
    end_ns: int
    delay_s: float
    first_ns: int | None = None  # of the file's first sample, if not `start_ns`
    rate_hz: float | None = None
    order: tuple[str, ...] = ()
    shot: int | None = None  # which, in a file that holds several
    layout: str | None = None


@dataclass(frozen=True)
class Contents:
    fingerprint: str  # of its start and first samples: a copy under any name has the same
    start_ns: int
    end_ns: int
    reach_ns: int
    delay_s: float
    channels: int
    unfinished: bool
    names: tuple[str, ...]
    rate_hz: float | None
    order: tuple[str, ...]
    shot: int | None = None
    layout: str | None = None


@dataclass(frozen=True)
class AwaitedShot:
    """A shot that went ahead without this folder's files, and what it takes to spool it again."""

    shot: str
    manifest: dict[str, Any]
    spans: dict[str, tuple[int, int]]  # of each stream that is read back
    live: list[str]  # the streams that cannot be
    news: int = 1


class FileLedger:
    def __init__(self, path: Path, root: Path) -> None:
        self._path, self._root = path, root
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None

    def arrivals(self, after: int, most: int = 100) -> list[ArrivedFile]:
        """In order of arrival."""
        return self._select("number > ? ORDER BY number LIMIT ?", after, most)

    def covering(self, start_ns: int, stop_ns: int) -> list[ArrivedFile]:
        """In order of time."""
        longest_ns = self.fact("longest_ns", 0)
        return self._select(
            "reach_ns > ? AND reach_ns <= ? AND start_ns < ? ORDER BY start_ns, number",
            *(start_ns, min(stop_ns + longest_ns, 2**63 - 1), stop_ns),
        )

    def accept(self, file: PurePosixPath, signature: Signature, *parts: Contents) -> None:
        """Whatever in the file has not arrived before, under this name or another, arrives."""
        with self._transaction():
            self.mark(file, signature)
            for contents in parts:
                self._arrive((str(file.parent), file.name), contents)

    def _arrive(self, place: tuple[str, str], contents: Contents) -> None:
        start_ns = contents.start_ns
        earlier = self._rows(
            "SELECT end_ns, folder, name FROM arrivals WHERE fingerprint = ? ORDER BY end_ns",
            contents.fingerprint,
        )
        if earlier:
            start_ns, folder, name = earlier[-1]
            if (folder, name) == place or not (self._root / folder / name).exists():
                self._rows(
                    "UPDATE arrivals SET folder = ?, name = ?, gone_ns = NULL "
                    "WHERE fingerprint = ?",
                    *(*place, contents.fingerprint),
                )
        if start_ns >= contents.end_ns:
            return
        self._rows(
            "INSERT INTO arrivals VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)",
            *(*place, contents.fingerprint, start_ns, contents.end_ns, contents.reach_ns),
            contents.delay_s + (start_ns - contents.start_ns) / 1e9,
            contents.start_ns,
            json.dumps([contents.rate_hz, contents.order, contents.shot, contents.layout]),
        )
        self.note("longest_ns", max(self.fact("longest_ns", 0), contents.reach_ns - start_ns))
        self.note("channels", contents.channels)
        self.note("names", contents.names)
        self._rows(
            "UPDATE awaited SET news = news + 1 WHERE stop_ns > ? AND start_ns < ?",
            *(start_ns, contents.end_ns),
        )

    def await_files(self, shot: AwaitedShot, span_ns: tuple[int, int]) -> None:
        about = json.dumps([shot.manifest, shot.spans, shot.live])
        self._rows(
            "REPLACE INTO awaited VALUES (?, ?, ?, ?, ?, ?)",
            *(shot.shot, *span_ns, time.time_ns(), shot.news, about),
        )

    def awaited_with_news(self, most: int = 20) -> list[AwaitedShot]:
        """In order of time."""
        query = "SELECT shot, about, news FROM awaited WHERE news > 0 ORDER BY start_ns LIMIT ?"
        found = ((shot, json.loads(about), news) for shot, about, news in self._rows(query, most))
        return [AwaitedShot(shot, each[0], each[1], each[2], news) for shot, each, news in found]

    def keep_awaiting(self, shot: AwaitedShot) -> None:
        self._rows("UPDATE awaited SET news = news - ? WHERE shot = ?", shot.news, shot.shot)

    def stop_awaiting(self, shot: AwaitedShot) -> None:
        self._rows("DELETE FROM awaited WHERE shot = ?", shot.shot)

    def mark(self, file: PurePosixPath, signature: Signature, reason: str | None = None) -> None:
        self._rows(
            "REPLACE INTO files VALUES (?, ?, ?, ?, ?)",
            *(str(file.parent), file.name, *signature, reason),
        )

    def known(self, folder: PurePosixPath) -> dict[str, Signature]:
        rows = self._rows("SELECT name, size, modified_ns FROM files WHERE folder = ?", str(folder))
        return {name: Signature(size, modified_ns) for name, size, modified_ns in rows}

    def newest(self, count: int) -> dict[PurePosixPath, Signature]:
        rows = self._rows("SELECT * FROM files ORDER BY modified_ns DESC LIMIT ?", count)
        return {PurePosixPath(*row[:2]): Signature(*row[2:4]) for row in rows}

    def set_aside(self, most: int = 10_000) -> list[tuple[Path, str]]:
        """Each with its reason, the newest first."""
        rows = self._rows(
            "SELECT folder, name, reason FROM files WHERE reason IS NOT NULL "
            "ORDER BY modified_ns DESC LIMIT ?",
            most,
        )
        return [(self._root / folder / name, reason) for folder, name, reason in rows]

    def forget(self, folder: PurePosixPath, names: Iterable[str]) -> None:
        with self._transaction():
            for name in names:
                self._rows("DELETE FROM files WHERE folder = ? AND name = ?", str(folder), name)

    def prune(self, folders: Iterable[PurePosixPath], now_ns: int) -> None:
        """`folders` are all that still exist."""
        present = set(map(str, folders))
        with self._transaction():
            for (folder,) in self._rows("SELECT DISTINCT folder FROM files"):
                if folder not in present:
                    self._rows("DELETE FROM files WHERE folder = ?", folder)
            self._rows(
                "UPDATE arrivals SET gone_ns = ? WHERE gone_ns IS NULL AND NOT EXISTS (SELECT 1 "
                "FROM files WHERE files.folder = arrivals.folder AND files.name = arrivals.name)",
                now_ns,
            )
            self._rows("DELETE FROM arrivals WHERE gone_ns < ?", now_ns - _REMEMBERED_NS)
            self._rows("DELETE FROM awaited WHERE noted_ns < ?", now_ns - _REMEMBERED_NS)

    def fact(self, key: str, default: Any) -> Any:
        rows = self._rows("SELECT value FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else default

    def note(self, key: str, value: Any) -> None:
        self._rows("REPLACE INTO facts VALUES (?, ?)", key, json.dumps(value))

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def _select(self, condition: str, *values: Any) -> list[ArrivedFile]:
        rows = self._rows(
            "SELECT number, folder, name, start_ns, end_ns, delay_s, first_ns, opening "
            f"FROM arrivals WHERE {condition}",
            *values,
        )
        arrivals = []
        for number, folder, name, start_ns, end_ns, delay_s, first_ns, opening in rows:
            (rate_hz, order, *more), path = json.loads(opening), self._root / folder / name
            arrivals.append(
                ArrivedFile(
                    number, path, start_ns, end_ns, delay_s, first_ns, rate_hz, tuple(order), *more
                )
            )
        return arrivals

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._connected():
            self._rows("BEGIN IMMEDIATE")
            yield

    def _rows(self, statement: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._connected().execute(statement, values).fetchall()

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            made = sqlite3.connect(self._path, 30, isolation_level=None, check_same_thread=False)
            version = made.execute("PRAGMA user_version").fetchone()[0]
            if version > _FORMAT_VERSION:
                made.close()
                raise InputError(f"{self._path} is in format {version}, from a newer Sweepwatch")
            made.execute("PRAGMA synchronous = FULL")
            if not version:
                made.execute("PRAGMA journal_mode = WAL")
                made.executescript(_SCHEMA)
            made.executescript(_AWAITED)
            self._connection = made
        return self._connection
