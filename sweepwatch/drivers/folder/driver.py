"""Takes each finished file into the ledger once, and gives its samples as frames."""

import asyncio
import shutil
import sqlite3
import statistics
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import structlog

from sweepwatch.drivers.folder import reading
from sweepwatch.drivers.folder.ledger import ArrivedFile, Contents, FileLedger
from sweepwatch.drivers.folder.order import CopyWatch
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
_BATCH_FILES, _BATCH_BYTES = 200, 2**30  # examined between two looks at the folder
_FASTEST_REPLAY = 50  # times real time, so that a backlog does not flood the listeners
_FRAME_DEADLINE_S = 300.0
_FAR_AHEAD_NS = 3600 * SECOND_NS
_CONTINUOUS_FILES = 4  # chosen: more than one shot is cut into, so a gap after them is a loss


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
        self._copy = CopyWatch(watch.lull_s, silence_s)
        self._joined_files = 0
        self._shot_intervals_ns = deque[int](maxlen=5)
        # Where the data end that are in the folder and not yet taken; unknown while they are dated.
        self.backlog_end_ns: float = 0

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
            due = await asyncio.to_thread(self._scanner.ready)
            scan_s = time.monotonic() - started
            pending = self._scanner.pending
            self.status.waiting = len(pending)
            await self._date([(file, each) for file, each in due if not each.dated])
            due = [(file, each) for file, each in due if pending.get(file) is each]
            ready = await asyncio.to_thread(
                self._copy.in_order,
                due,
                pending,
                self.status.files > 0,
                self._scanner.writing_since,
            )
            await self._take(ready[:_BATCH_FILES])
            self.status.waiting = len(pending)
            spans = (each.span_ns for file, each in due if file in pending)
            self.backlog_end_ns = max((span[1] for span in spans if span), default=0)
            if not ready:
                self._check_silence(len(due))
                poll_s = min(_POLL_S, self._watch.settle_s / 2)
                await asyncio.sleep(max(poll_s, min(scan_s / _MOST_TIME_SCANNING, 5)))

    def _check_silence(self, held: int) -> None:
        if time.monotonic() - self._waiting_since <= self.silence_s:
            return
        if held:
            self._lost(f"the files in {self._watch.path} wait while older ones are still coming")
            return
        age_ns = time.time_ns() - (self.status.last_sample_ns or 0)
        usual_ns = statistics.median_low(self._shot_intervals_ns or [0])
        if not (usual_ns and 0 < age_ns < usual_ns + self.silence_s * SECOND_NS):
            self._lost(f"no new file in {self._watch.path} for {self.silence_s:g} s")

    async def _date(self, files: list[tuple[PurePosixPath, Pending]]) -> None:
        if len(files) > 1:
            self.backlog_end_ns = float("inf")
        for file, pending in files:
            if not await asyncio.to_thread(self._scanner.unchanged, file):
                continue
            with suppress(InputError):  # examining it will tell why
                pending.span_ns = await asyncio.to_thread(
                    self._reader.call,
                    deadline_for(pending.signature.size),
                    reading.span_of,
                    self._watch.path / file,
                    self._watch,
                )
            pending.dated = True
        self._copy.note(pending for _, pending in files)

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
        for file, pending, contents in sorted(good, key=lambda each: each[2][0].start_ns):
            await asyncio.to_thread(self.ledger.accept, file, pending.signature, *contents)
            del self._scanner.pending[file]

    def _examine(self, file: PurePosixPath, pending: Pending) -> list[Contents] | None:
        """None while the file is waited for, and when it is set aside."""
        watch, path = self._watch, self._watch.path / file
        given_up_at = pending.still_since + watch.patience_s
        last_try = time.monotonic() >= given_up_at
        try:
            contents = self._reader.call(
                deadline_for(pending.signature.size),
                reading.examine,
                *(path, watch, self.ledger.fact("names", ())),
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
            last = contents[-1]
            whole = not last.unfinished and last.channels >= self.ledger.fact("channels", 0)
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
            if frame and not late:
                self._allow_for_shot_files(frame, arrival)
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

    def _allow_for_shot_files(self, frame: Frame, arrival: ArrivedFile) -> None:
        """Nothing is missing between the files of a recorder that writes only its shots."""
        last_ns = self.status.last_sample_ns
        if last_ns is None or (frame.start_ns - last_ns) * frame.rate_hz <= SECOND_NS / 2:
            self._joined_files += 1
            if self._joined_files >= _CONTINUOUS_FILES:
                self._shot_intervals_ns.clear()
            return
        if self._joined_files < _CONTINUOUS_FILES:
            self._shot_intervals_ns.append(arrival.end_ns - last_ns)
            self.status.last_sample_ns = frame.start_ns
        self._joined_files = 1

    def _first_frame(self, arrival: ArrivedFile) -> Frame | None:
        covering = self.ledger.covering(arrival.start_ns, arrival.end_ns)
        before = [each for each in covering if each.number <= arrival.number]
        return self._reader.call(_FRAME_DEADLINE_S, reading.first_frame, arrival, before)

    def _count_set_aside(self) -> None:
        aside = self.ledger.set_aside()
        self.status.set_aside = len(aside)
        self.status.last_set_aside = aside[0][1] if aside else None
