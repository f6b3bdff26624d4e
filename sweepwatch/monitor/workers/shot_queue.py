"""Takes finished shots through the pipeline, in order, once each."""

import asyncio
import errno
import sqlite3
import time
from collections import deque
from collections.abc import Awaitable, Callable

import structlog

from sweepwatch.monitor.acquisition.spool import Spool, SpooledShot
from sweepwatch.monitor.workers.shot_processor import ShotProcessor

log = structlog.get_logger()

_ATTEMPTS = 4
_MOST_WAITING = 3
_MACHINE_TROUBLE = (
    errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EMFILE, errno.ENFILE, errno.ENOMEM,
    errno.EAGAIN, errno.EACCES,
)  # fmt: skip


class ShotQueue:
    """It holds only names; the shots are in the spool, and `hold` keeps their number bounded."""

    def __init__(
        self,
        spool: Spool,
        processor: ShotProcessor,
        complete: Callable[[SpooledShot], Awaitable[SpooledShot]] | None = None,
    ) -> None:
        """`complete` adds the streams that a shot's manifest still awaits."""
        self._complete = complete
        self._spool, self._processor = spool, processor
        self._waiting = deque(spool.unfinished())
        self._arrived = asyncio.Event()
        self._failures = 0
        self._stopping = False
        self._awaiting = False  # files, and not a processor
        self._was_behind = False

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def behind(self) -> bool:
        return len(self._waiting) > 1 and not self._awaiting

    def add(self, shot: SpooledShot) -> None:
        self._waiting.append(shot)
        self._report_lag()
        self._arrived.set()

    def hold(self) -> str | None:
        behind = len(self._waiting) >= _MOST_WAITING
        if behind and self._awaiting:
            return f"{len(self._waiting)} shots are waiting for their files"
        return f"processing is {len(self._waiting)} shots behind" if behind else None

    async def drain(self, deadline_s: float) -> None:
        deadline = time.monotonic() + deadline_s
        while self._waiting and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def run(self, finished: Callable[[], None] = lambda: None) -> None:
        try:
            while True:
                self._arrived.clear()
                while self._waiting:
                    if self._complete and self._waiting[0].manifest.awaited:
                        self._awaiting = True
                        self._waiting[0] = await self._complete(self._waiting[0])
                        self._awaiting = False
                    await asyncio.to_thread(self._finish, self._waiting[0])
                    self._waiting.popleft()
                    self._report_lag()
                    finished()
                await self._arrived.wait()
        except asyncio.CancelledError:
            self._stopping = True
            raise

    def _report_lag(self) -> None:
        if self.behind and not self._was_behind:
            log.warning("shots are queueing: other work gives way", waiting=len(self))
        elif self._was_behind and not self.behind:
            log.info("processing has caught up")
        self._was_behind = self.behind

    def _finish(self, shot: SpooledShot) -> None:
        try:
            row = self._processor.process(shot)
        except Exception as error:
            if self._stopping or _is_the_machines(error):
                raise  # not the shot's fault: it waits its turn again
            self._failures += 1
            if self._failures < _ATTEMPTS:
                raise
            log.exception("shot given up", shot=shot.manifest.id)
            row = self._processor.give_up(shot.manifest, f"processing failed: {error!r}")
        self._failures = 0
        self._spool.put_away(shot)
        if row:
            log.info(f"shot {row.status}", shot=row.id, pilot=row.pilot, reason=row.reason)


def _is_the_machines(error: Exception) -> bool:
    if isinstance(error, ConnectionError):  # a cluster that is away
        return True
    if isinstance(error, OSError):
        # NumPy reports a short write without its error number.
        return error.errno in _MACHINE_TROUBLE or (type(error) is OSError and error.errno is None)
    return isinstance(error, sqlite3.OperationalError)
