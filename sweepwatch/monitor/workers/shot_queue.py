"""Takes finished shots through the pipeline, in order, once each."""

import asyncio
import sqlite3
import time
from collections import deque

import structlog

from sweepwatch.monitor.acquisition.spool import Spool, SpooledShot
from sweepwatch.monitor.workers.pipeline import Pipeline

log = structlog.get_logger()

_ATTEMPTS = 3
_MOST_WAITING = 3


class ShotQueue:
    """It holds only names; the shots are in the spool, and `hold` keeps their number bounded."""

    def __init__(self, spool: Spool, pipeline: Pipeline) -> None:
        self._spool, self._pipeline = spool, pipeline
        self._waiting = deque(spool.unfinished())
        self._arrived = asyncio.Event()
        self._failures = 0
        self.last_duration_s: float | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, shot: SpooledShot) -> None:
        self._waiting.append(shot)
        self._arrived.set()

    def hold(self) -> str | None:
        behind = len(self._waiting) >= _MOST_WAITING
        return f"processing is {len(self._waiting)} shots behind" if behind else None

    async def run(self) -> None:
        while True:
            self._arrived.clear()
            while self._waiting:
                await asyncio.to_thread(self._finish, self._waiting[0])
                self._waiting.popleft()
            await self._arrived.wait()

    def _finish(self, shot: SpooledShot) -> None:
        started = time.monotonic()
        try:
            row = self._pipeline.process(shot)
        except (OSError, sqlite3.OperationalError):
            raise  # the machine's trouble, not the shot's: it waits its turn again
        except Exception as error:
            self._failures += 1
            if self._failures < _ATTEMPTS:
                raise
            log.exception("shot given up", shot=shot.manifest.id)
            row = self._pipeline.give_up(shot.manifest, f"processing failed: {error!r}")
        self._failures = 0
        self._spool.put_away(shot)
        self.last_duration_s = time.monotonic() - started
        if row:
            log.info(f"shot {row.status}", shot=row.id, pilot=row.pilot, reason=row.reason)
