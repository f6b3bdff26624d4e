"""Shots that were processed without a stream's files are spooled again when those come."""

import asyncio
import shutil
from collections.abc import Callable
from dataclasses import replace

import structlog

from sweepwatch.drivers.folder.ledger import AwaitedShot
from sweepwatch.monitor.acquisition.archive import has_reached
from sweepwatch.monitor.acquisition.archives import Archives
from sweepwatch.monitor.acquisition.spool import Manifest, Spool, SpooledShot
from sweepwatch.monitor.store import late_data
from sweepwatch.monitor.store.database import Store

log = structlog.get_logger()

_POLL_S = 0.5


class LateShots:
    def __init__(self, store: Store, spool: Spool, archives: Archives) -> None:
        self._store, self._spool, self._archives = store, spool, archives

    async def run(
        self, deliver: Callable[[SpooledShot], None], hold: Callable[[], str | None]
    ) -> None:
        while True:
            if not hold() and (shot := await asyncio.to_thread(self.next_shot)):
                deliver(shot)
            else:
                await asyncio.sleep(_POLL_S)

    def next_shot(self) -> SpooledShot | None:
        """The earliest whose files have now come. A crash at any point only repeats the work."""
        for stream, archive in self._archives.folders.items():
            for awaited in archive.ledger.awaited_with_news():
                if not has_reached(archive, *awaited.spans[stream]):
                    archive.ledger.keep_awaiting(awaited)
                    continue
                if (self._spool.incoming / awaited.shot).exists():  # its first turn is not over
                    break
                shot = self._spool_again(stream, awaited)
                archive.ledger.stop_awaiting(awaited)
                if shot:
                    return shot
        return None

    def _spool_again(self, stream: str, awaited: AwaitedShot) -> SpooledShot | None:
        if late_data.is_measured(self._store, awaited.shot, stream):
            return None
        manifest = Manifest(**awaited.manifest)
        spans = {
            name: span for name, span in awaited.spans.items() if name in self._archives.folders
        }
        # A live stream's samples are only in the raw shot.
        kept = self._spool.done / awaited.shot
        files = [kept / f"{name}.{end}" for name in awaited.live for end in ("f32", "json")]
        if not all(file.exists() for file in files):
            log.warning("files came too late: the raw shot is gone", shot=awaited.shot)
            return None
        late_data.withdraw(self._store, awaited.shot, stream)
        points = tuple((time_s, speed_hz) for time_s, speed_hz in manifest.points)
        changed = [name for name in manifest.changed if name not in spans]
        writer = self._spool.begin(
            replace(manifest, state="copying", points=points, changed=changed)
        )
        for file in files:
            shutil.copyfile(file, self._spool.incoming / awaited.shot / file.name)
        log.info("late files complete a shot", shot=awaited.shot, stream=stream)
        return self._archives.fill(writer, spans)
