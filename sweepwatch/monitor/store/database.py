"""The data folder and its SQLite file, usable from any thread."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.store import formats

LIVE_RUN = 0
DATABASE_FILE = "sweepwatch.sqlite"
_LOG_BYTES = 4 * 2**20


class Store:
    def __init__(
        self,
        folder: Path,
        sinks: Sequence[str] = (),
        create: bool = True,
        upgrade: bool = True,
        read_only: bool = False,
    ) -> None:
        """`sinks` are the outputs that get an outbox entry for each measurement.

        Only an opener that may `create` a store, and has the folder to itself, may `upgrade` it.
        """
        self.folder, self.sinks = folder, tuple(sinks)
        self._read_only, create = read_only, create and not read_only
        self._opening = threading.Lock()
        self._connections: dict[threading.Thread, sqlite3.Connection] = {}
        if not create and not (folder / DATABASE_FILE).exists():
            raise InputError(f"{folder} holds no store yet: the daemon has not run there")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            formats.prepare(self._connection(), folder, upgrade=create and upgrade)
        except (OSError, sqlite3.DatabaseError) as error:
            raise InputError(f"cannot open the store in {folder}: {error}") from error

    @property
    def spool(self) -> Path:
        return self.folder / "spool"

    def gather_path(self, run: int, shot: str, stream: str) -> Path:
        return self.folder / "gathers" / str(run) / shot / stream

    def baseline_path(self, baseline: int) -> Path:
        return self.folder / "baselines" / str(baseline)

    def transfer_path(
        self, run: int, source: str, direction: int, stream: str, channel: int
    ) -> Path:
        """Of one fallback pilot's transfer function. With another's, its delay would be a shift."""
        name = f"{source}{direction:+d}.{stream}.{channel}.npz"
        return self.folder / "links" / str(run) / name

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

    def size_bytes(self) -> int:
        return (self.folder / DATABASE_FILE).stat().st_size

    def shrink(self) -> None:
        """Give the pages of deleted rows back to the file system, in short writes."""
        connection = self._connection()
        free = connection.execute("PRAGMA freelist_count").fetchone()[0]
        for _ in range(0, free, 1000):
            connection.executescript("PRAGMA incremental_vacuum(1000)")
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        with self._opening:
            while self._connections:
                self._connections.popitem()[1].close()

    def _connection(self) -> sqlite3.Connection:
        thread = threading.current_thread()
        if thread not in self._connections:
            with self._opening:
                # A web server retires threads all day; their connections are handed on.
                ended = next((each for each in self._connections if not each.is_alive()), None)
                self._connections[thread] = self._connections.pop(ended) if ended else self._open()
        return self._connections[thread]

    def _open(self) -> sqlite3.Connection:
        address = (self.folder / DATABASE_FILE).absolute().as_uri()
        if self._read_only:
            # Reading a WAL database makes files beside it. Where it cannot, nobody is writing it.
            sealed = not os.access(self.folder, os.W_OK)
            sealed &= not (self.folder / f"{DATABASE_FILE}-wal").exists()
            address += "?immutable=1" if sealed else "?mode=ro"
        connection = sqlite3.connect(
            address, 30, isolation_level=None, check_same_thread=False, uri=True
        )
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        return connection
