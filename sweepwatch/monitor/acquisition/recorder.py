"""Writes every live stream to the spool for as long as a shot lasts, off the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.acquisition.shield import shielded
from sweepwatch.monitor.acquisition.spool import Manifest, ShotWriter, Spool, SpooledShot
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.settings.sources import Sweep
from sweepwatch.timebase import to_ns

MOST_QUEUED_BYTES = 400 * 2**20


@dataclass
class _Take:
    writer: ShotWriter
    failure: Exception | None = None
    end_ns: int | None = None
    passed: set[str] = field(default_factory=set)  # streams that are well past the end


class Recorder:
    def __init__(
        self,
        spool: Spool,
        streams: Streams,
        deliver: Callable[[SpooledShot], None],
        awaited: Collection[str] = (),
    ) -> None:
        """`awaited` are the streams that come as files, and are added to a shot afterwards."""
        self._spool, self._streams, self._deliver = spool, streams, deliver
        self._disk = ThreadPoolExecutor(1, "spool")
        self._take: _Take | None = None
        # Each is written by one thread only.
        self._offered_bytes = self._written_bytes = 0
        self.frames_dropped = 0
        self._awaited = awaited

    @asynccontextmanager
    async def recording(self, source: str, direction: int, sweep: Sweep) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        manifest = Manifest(source, time.time_ns(), direction, sweep.points)
        try:
            take = _Take(await loop.run_in_executor(self._disk, self._spool.begin, manifest))
        except OSError as error:
            raise SweepwatchError(f"the shot could not be written: {error}") from error
        self._take = take
        try:
            yield
            take.end_ns = end_ns = time.time_ns()
            await self._await_stragglers(end_ns)
        except BaseException as error:
            reason = str(error) or "the daemon was stopped"
            await shielded(self._close(lambda: take.writer.abandon(reason)))
            raise
        awaited = dict.fromkeys(self._awaited, (manifest.time_ns, end_ns))
        await shielded(self._close(lambda: _finish(take, awaited)))

    def close(self) -> None:
        self._disk.shutdown()

    async def _close(self, ending: Callable[[], SpooledShot]) -> None:
        self._take = None
        self._deliver(await asyncio.get_running_loop().run_in_executor(self._disk, ending))

    def offer(self, stream: str, frame: Frame) -> None:
        if self._take is None or stream in self._awaited:
            return
        driver, end_ns = self._streams.drivers[stream], self._take.end_ns
        if stream in self._take.passed:
            return
        if end_ns and frame.end_ns > end_ns + to_ns(driver.silence_s):
            self._take.passed.add(stream)  # it need not fill the disk while a slow one is awaited
        if self._offered_bytes - self._written_bytes > MOST_QUEUED_BYTES:
            self.frames_dropped += 1  # the hole shows in the timestamps, and flags the shot
            return
        self._offered_bytes += frame.data.nbytes
        self._disk.submit(self._write, self._take, stream, frame, driver.channel_map)

    def _write(self, take: _Take, stream: str, frame: Frame, channel_map: str | None) -> None:
        try:
            if take.failure is None:
                take.writer.add(stream, frame, channel_map)
        except Exception as error:
            take.failure = error
        finally:
            self._written_bytes += frame.data.nbytes

    async def _await_stragglers(self, end_ns: int) -> None:
        """Data comes late. Wait until each stream has reached the end, or its patience has."""
        started = time.monotonic()
        live = [each for name, each in self._streams.drivers.items() if name not in self._awaited]
        # One that has only just dropped out may yet come back, and resume where it was.
        while any(
            end_ns - (driver.status.last_sample_ns or end_ns) > 0
            and max(driver.silent_for_s, time.monotonic() - started) < driver.longest_wait_s
            for driver in live
        ):
            await asyncio.sleep(0.05)


def _finish(take: _Take, awaited: dict[str, tuple[int, int]]) -> SpooledShot:
    if take.failure is None:
        try:
            return take.writer.finish(awaited)
        except OSError as error:
            take.failure = error
    return take.writer.abandon(f"the shot could not be written: {take.failure}")
