"""Writes every stream to the spool for as long as a shot lasts, off the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager

from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.acquisition.spool import Manifest, ShotWriter, Spool, SpooledShot
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.settings.sources import Sweep

_MOST_QUEUED_BYTES = 400 * 2**20


class Recorder:
    def __init__(
        self, spool: Spool, streams: Streams, deliver: Callable[[SpooledShot], None]
    ) -> None:
        self._spool, self._streams, self._deliver = spool, streams, deliver
        self._disk = ThreadPoolExecutor(1, "spool")
        self._writer: ShotWriter | None = None
        self._failure: BaseException | None = None
        # Each is written by one thread only.
        self._offered_bytes = self._written_bytes = 0
        self.frames_dropped = 0
        streams.listeners.append(self._offer)

    @asynccontextmanager
    async def recording(self, source: str, direction: int, sweep: Sweep) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        manifest = Manifest(source, time.time_ns(), direction, sweep.points)
        writer = await loop.run_in_executor(self._disk, self._spool.begin, manifest)
        self._writer, self._failure = writer, None
        try:
            yield
            await self._await_stragglers(time.time_ns())
            self._writer = None
            shot = await loop.run_in_executor(self._disk, self._finish, writer)
        except BaseException as error:
            self._writer = None
            reason = str(error) or "the daemon was stopped"
            self._deliver(await loop.run_in_executor(self._disk, writer.abandon, reason))
            raise
        self._deliver(shot)

    def close(self) -> None:
        self._disk.shutdown()

    def _offer(self, stream: str, frame: Frame) -> None:
        if self._writer is None:
            return
        size = frame.data.nbytes
        if self._offered_bytes - self._written_bytes > _MOST_QUEUED_BYTES:
            self.frames_dropped += 1  # the hole shows in the timestamps, and flags the shot
            return
        self._offered_bytes += size

        def written(write: Future[None]) -> None:
            self._failure = self._failure or write.exception()

        self._disk.submit(self._write, self._writer, stream, frame).add_done_callback(written)

    def _write(self, writer: ShotWriter, stream: str, frame: Frame) -> None:
        try:
            writer.add(stream, frame)
        finally:
            self._written_bytes += frame.data.nbytes

    def _finish(self, writer: ShotWriter) -> SpooledShot:
        if self._failure:
            raise SweepwatchError(f"the shot could not be written: {self._failure}")
        return writer.finish()

    async def _await_stragglers(self, end_ns: int) -> None:
        """Data comes late. Wait until each stream has reached the end, or its patience has."""
        started = time.monotonic()
        while any(
            driver.status.connected
            and (driver.status.last_sample_ns or 0) < end_ns
            and time.monotonic() - started < driver.silence_s
            for driver in self._streams.drivers.values()
        ):
            await asyncio.sleep(0.05)
