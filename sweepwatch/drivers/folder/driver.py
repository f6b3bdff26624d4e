"""Takes each finished file into the ledger once, and gives its samples as frames."""

import asyncio
import shutil
import sqlite3
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import structlog

from sweepwatch.drivers.folder import reading
from sweepwatch.drivers.folder.ledger import ArrivedFile, Contents, FileLedger
from sweepwatch.drivers.folder.scan import Pending, Scanner, Watch
from sweepwatch.drivers.formats.recording import UnreachableError
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.isolation import Isolated, ReaderDiedError, deadline_for
from sweepwatch.drivers.stream import StreamDriver, StreamStatus
from sweepwatch.errors import InputError
from sweepwatch.timebase import SECOND_NS

log = structlog.get_logger()

_POLL_S = 0.5
_MOST_TIME_SCANNING = 0.1
_BATCH_FILES, _BATCH_BYTES = 200, 2**30  # examined together, and put in order of time
_FASTEST_REPLAY = 50  # times real time, so that a backlog does not flood the listeners
_FRAME_DEADLINE_S = 300.0
_FAR_AHEAD_NS = 3600 * SECOND_NS


@dataclass
class FolderStatus(StreamStatus):
    files: int = 0
    waiting: int = 0
    set_aside: int = 0
    last_set_aside: str | None = None


class FolderDriver(StreamDriver):
    status: FolderStatus

    def __init__(self, name: str, watch: Watch, ledger: Path, silence_s: float) -> None:
        super().__init__(name, silence_s)
        self.status, self.ledger = FolderStatus(), FileLedger(ledger, watch.path)
        self._watch, self._scratch = watch, ledger.with_suffix(".scratch")
        self._reader = Isolated(self._scratch)
        self._scanner = Scanner(watch, self.ledger)
        self._waiting_since = time.monotonic()

    async def frames(self) -> AsyncGenerator[Frame, None]:
        """Silence ends nothing here: a long examination must not be cut short and begun again."""
        with closing(self.ledger), closing(self._reader):
            while True:
                try:
                    async with aclosing(self._connection()) as connection:
                        async for frame in connection:
                            yield frame
                except (OSError, sqlite3.OperationalError) as error:
                    self._lost(str(error))
                await asyncio.sleep(min(self._watch.settle_s, 5))
                self.status.reconnects += 1

    async def _connection(self) -> AsyncGenerator[Frame, None]:
        await asyncio.to_thread(self._prepare)
        while True:
            while arrivals := await asyncio.to_thread(self._undelivered):
                for arrival in arrivals:
                    async with aclosing(self._deliver(arrival)) as frames:
                        async for frame in frames:
                            yield frame
            started = time.monotonic()
            ready = await asyncio.to_thread(self._scanner.ready, _BATCH_FILES)
            scan_s = time.monotonic() - started
            await self._take(ready)
            self.status.waiting = len(self._scanner.pending)
            if not ready:
                if time.monotonic() - self._waiting_since > self.silence_s:
                    self._lost(f"no new file in {self._watch.path} for {self.silence_s:g} s")
                poll_s = min(_POLL_S, self._watch.settle_s / 2)
                await asyncio.sleep(max(poll_s, min(scan_s / _MOST_TIME_SCANNING, 5)))

    def _prepare(self) -> None:
        self._reader.close()
        shutil.rmtree(self._scratch, ignore_errors=True)  # left by a reader that was killed
        self._scratch.mkdir(parents=True, exist_ok=True)
        self._count_set_aside()

    def _undelivered(self) -> list[ArrivedFile]:
        self.status.files = self.ledger.fact("delivered", 0)
        return self.ledger.arrivals(self.status.files)

    async def _take(self, ready: list[tuple[PurePosixPath, Pending]]) -> None:
        good, total = [], 0
        for file, pending in ready:
            if total > _BATCH_BYTES:
                break
            total += pending.signature.size
            if contents := await asyncio.to_thread(self._examine, file, pending):
                good.append((file, pending, contents))
        for file, pending, contents in sorted(good, key=lambda each: each[2].start_ns):
            await asyncio.to_thread(self.ledger.accept, file, pending.signature, contents)
            del self._scanner.pending[file]

    def _examine(self, file: PurePosixPath, pending: Pending) -> Contents | None:
        """None while the file is waited for, and when it is set aside."""
        watch, path = self._watch, self._watch.path / file
        given_up_at = pending.still_since + watch.patience_s
        last_try = time.monotonic() >= given_up_at
        try:
            contents = self._reader.call(
                deadline_for(pending.signature.size),
                reading.examine,
                *(path, watch.rate_hz, watch.channels, self.ledger.fact("names", ())),
            )
        except UnreachableError as error:
            log.warning("a file cannot be read for now", stream=self.name, reason=str(error))
            pending.due = time.monotonic() + watch.patience_s
            return None
        except InputError as error:
            reason = f"{path}: {error}" if isinstance(error, ReaderDiedError) else str(error)
            if self._scanner.unchanged(file) and last_try:
                self.ledger.mark(file, pending.signature, reason)
                del self._scanner.pending[file]
                log.warning("file set aside", stream=self.name, reason=reason)
                self._count_set_aside()
        else:
            # A file cut off between two channels opens like a whole one.
            whole = not contents.unfinished and contents.channels >= self.ledger.fact("channels", 0)
            if self._scanner.unchanged(file) and (whole or last_try):
                return contents
        pending.due = given_up_at
        return None

    async def _deliver(self, arrival: ArrivedFile) -> AsyncGenerator[Frame, None]:
        newest_ns = self.status.last_sample_ns or 0
        # One file from a clock far ahead must not make all that follow late.
        late = arrival.end_ns <= newest_ns < time.time_ns() + _FAR_AHEAD_NS
        try:
            frame = await asyncio.to_thread(self._first_frame, arrival)
            while frame:
                self._waiting_since = time.monotonic()
                if not late:
                    self._account_for(frame)
                yield replace(frame, late=late)
                await asyncio.sleep(
                    min(float(frame.samples / frame.rate_hz) / _FASTEST_REPLAY, 0.2)
                )
                frame = await asyncio.to_thread(
                    self._reader.call, _FRAME_DEADLINE_S, reading.next_frame
                )
        except InputError as error:
            # With the whole folder away, as when a share is down, the file is not lost.
            if isinstance(error, UnreachableError) and not any(self._watch.path.iterdir()):
                raise OSError(str(error)) from error
            self.status.dropped += 1
            log.warning("a file went before it was read", stream=self.name, reason=str(error))
        await asyncio.to_thread(self.ledger.note, "delivered", arrival.number)
        self.status.files = arrival.number
        if self.status.set_aside:
            await asyncio.to_thread(self._count_set_aside)

    def _first_frame(self, arrival: ArrivedFile) -> Frame | None:
        covering = self.ledger.covering(arrival.start_ns, arrival.end_ns)
        before = [each for each in covering if each.number <= arrival.number]
        return self._reader.call(_FRAME_DEADLINE_S, reading.first_frame, arrival, before)

    def _count_set_aside(self) -> None:
        aside = self.ledger.set_aside()
        self.status.set_aside = len(aside)
        self.status.last_set_aside = aside[0][1] if aside else None
