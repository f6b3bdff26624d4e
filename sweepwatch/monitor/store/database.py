"""The data folder and its SQLite file, usable from any thread."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweepwatch.errors import InputError

FORMAT_VERSION = 1
LIVE_RUN = 0
DATABASE_FILE = "sweepwatch.sqlite"
_SCHEMA = Path(__file__).parent / "schema"


class Store:
    def __init__(self, folder: Path, sinks: Sequence[str] = (), create: bool = True) -> None:
        """`sinks` are the outputs that get an outbox entry for each measurement."""
        self.folder, self.sinks = folder, tuple(sinks)
        self._local = threading.local()
        self._connections: list[sqlite3.Connection] = []
        if not create and not (folder / DATABASE_FILE).exists():
            raise InputError(f"{folder} holds no store yet: the daemon has not run there")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._prepare()
        except (OSError, sqlite3.DatabaseError) as error:
            raise InputError(f"cannot open the store in {folder}: {error}") from error

    @property
    def spool(self) -> Path:
        return self.folder / "spool"

    def gather_path(self, run: int, shot: str, stream: str) -> Path:
        return self.folder / "gathers" / str(run) / shot / stream

    def baseline_path(self, baseline: int) -> Path:
        return self.folder / "baselines" / str(baseline)

    def link_path(self, run: int, source: str, direction: int) -> Path:
        return self.folder / "links" / str(run) / f"{source}{direction:+d}.npz"

    def execute(self, statement: str, *values: Any) -> sqlite3.Cursor:
        return self._connection().execute(statement, values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. One inside another joins it."""
        connection = self._connection()
        if connection.in_transaction:
            yield
            return
        connection.execute("BEGIN IMMEDIATE")
        try:
            yield
            connection.execute("COMMIT")
        finally:
            if connection.in_transaction:
                connection.execute("ROLLBACK")

    def close(self) -> None:
        while self._connections:
            self._connections.pop().close()

    def _connection(self) -> sqlite3.Connection:
        connection: sqlite3.Connection | None = getattr(self._local, "connection", None)
        if connection is None:
            connection = sqlite3.connect(
                self.folder / DATABASE_FILE, 30, isolation_level=None, check_same_thread=False
            )
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA synchronous = FULL")
            self._local.connection = connection
            self._connections.append(connection)
        return connection

    def _prepare(self) -> None:
        version = self.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder} is in format {version}, from a newer Sweepwatch; "
                f"this one reads up to {FORMAT_VERSION}"
            )
        if version == 0:
            self.execute("PRAGMA journal_mode = WAL")
            tables = "".join(path.read_text("utf-8") for path in sorted(_SCHEMA.glob("*.sql")))
            self._connection().executescript(
                f"BEGIN IMMEDIATE; {tables} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
            )
