"""Each stream's archive: kept up for live streams, and drawn on for the daemon's own shots."""

import asyncio
import shutil
import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import structlog

from sweepwatch.drivers.folder import FolderDriver
from sweepwatch.drivers.folder.ledger import AwaitedShot
from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.archive import Archive, copy, has_reached
from sweepwatch.monitor.acquisition.folder_archive import FolderArchive
from sweepwatch.monitor.acquisition.recorder import MOST_QUEUED_BYTES
from sweepwatch.monitor.acquisition.ring_buffer import Mapped, RingBuffer
from sweepwatch.monitor.acquisition.spool import ShotWriter, SpooledShot
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.files import discard
from sweepwatch.timebase import SECOND_NS

log = structlog.get_logger()

_POLL_S = 0.5
_SPARE_S = 10.0


def record_s(site: Site, source: str) -> float:
    """About how much data one shot of a listened source takes."""
    own = site.listen[source]
    return 1.5 * (own.sweep_s or 0) + 2 * own.processing(site.processing).length_s


class Archives:
    def __init__(self, site: Site, streams: Streams, folder: Path) -> None:
        self._site, self._streams = site, streams
        self._started = time.monotonic()
        self.folders = {
            name: FolderArchive(driver, folder / f"{name}.scratch")
            for name, driver in streams.drivers.items()
            if isinstance(driver, FolderDriver)
        }
        self.buffers = {name: RingBuffer(folder / name, s) for name, s in self._keep_s().items()}
        for path in folder.glob("*"):
            if path.name not in self.buffers:
                discard(path)
        self.by_stream: Mapping[str, Archive] = self.folders | self.buffers
        self.frames_dropped = 0
        self._queued: dict[str, list[Mapped]] = {}
        self._queued_bytes = 0

    def close(self) -> None:
        for archive in self.folders.values():
            archive.close()

    def is_catching_up(self, stream: str, time_ns: int, patient: bool = False) -> bool:
        return stream in self.folders and self.folders[stream].is_catching_up(time_ns, patient)

    def longest_wait_s(self, stream: str) -> float:
        return self._streams.drivers[stream].longest_wait_s

    async def keep_buffering(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            batch, self._queued = self._queued, {}
            size = self._queued_bytes
            try:
                await asyncio.to_thread(self._buffer, batch)
            finally:
                self._queued_bytes -= size

    async def complete(self, shot: SpooledShot) -> SpooledShot:
        """Add the streams that come as files, once they have come or are overdue."""
        measured = streams_of(shot.manifest.source, self._site.listen, self.folders)
        awaited = {name: span for name, span in shot.manifest.awaited.items() if name in measured}
        for name, (start_ns, stop_ns) in awaited.items():
            # A daemon that has just started has not seen the folder yet, however old the shot.
            ended = time.monotonic() - max((time.time_ns() - stop_ns) / SECOND_NS, 0)
            deadline = max(ended, self._started) + self._site.streams[name].silence_s
            while not await asyncio.to_thread(has_reached, self.folders[name], start_ns, stop_ns):
                if time.monotonic() > deadline and not self.is_catching_up(name, stop_ns):
                    break
                await asyncio.sleep(_POLL_S)
        writer = await asyncio.to_thread(ShotWriter, shot.folder, shot.manifest)
        return await asyncio.to_thread(self.fill, writer, awaited)

    def fill(self, writer: ShotWriter, spans: Mapping[str, tuple[int, int]]) -> SpooledShot:
        """A folder that lacks files for its span is told to look out for them."""
        files = {name: span for name, span in spans.items() if name in self.folders}
        try:
            lacking = [name for name in files if not has_reached(self.folders[name], *files[name])]
            for name, (start_ns, stop_ns) in spans.items():
                try:
                    copy(self.by_stream[name], start_ns, stop_ns, writer, name)
                except InputError as error:  # the raw record is left short, and so flagged
                    log.error("stream could not be read back", stream=name, reason=str(error))
            shot = writer.finish()
        finally:
            writer.close()
        live = sorted({path.stem for path in shot.folder.glob("*.json")} - files.keys())
        for name in lacking:
            awaited = AwaitedShot(shot.manifest.id, asdict(shot.manifest), files, live)
            self.folders[name].ledger.await_files(awaited, files[name])
        return shot

    def _keep_s(self) -> dict[str, float]:
        """For each live stream that is listened on, long enough for the slowest other to come."""
        site, keep_s = self._site, dict[str, float]()
        for source, own in site.listen.items():
            names = {own.home, *streams_of(source, site.listen, site.streams)}
            wait_s = max(site.streams[name].silence_s for name in names)
            for name in names - self.folders.keys():
                wanted_s = 1.5 * record_s(site, source) + 2 * wait_s + _SPARE_S
                keep_s[name] = max(keep_s.get(name, 0), wanted_s)
        return keep_s

    def offer(self, stream: str, frame: Frame) -> None:
        if stream not in self.buffers:
            return
        if self._queued_bytes > MOST_QUEUED_BYTES:
            self.frames_dropped += 1
            return
        self._queued_bytes += frame.data.nbytes
        channel_map = self._streams.drivers[stream].channel_map
        self._queued.setdefault(stream, []).append((frame, channel_map))

    def _buffer(self, batch: Mapping[str, list[Mapped]]) -> None:
        drivers = self._streams.drivers.values()
        filling_s = max((each.longest_wait_s - each.silence_s for each in drivers), default=0)
        for buffer in self.buffers.values():
            buffer.forget_old(2 * filling_s)  # as the waits in `_keep_s` are that much longer
        # The store gets the last of the disk.
        if shutil.disk_usage(self._site.data_dir).free < self._site.retention.min_free_bytes / 2:
            self.frames_dropped += sum(map(len, batch.values()))
            return
        for stream, frames in batch.items():
            self.buffers[stream].add(frames)
