"""Keeps the data folder within its limits, and holds sweeps that would not fit."""

import asyncio
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from sweepwatch.monitor.acquisition.archives import record_s
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.acquisition.vibrator import Vibrator
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.retention import Keeper, Usage
from sweepwatch.monitor.workers.shot_queue import ShotQueue

_EVERY_S = 60.0
_WHILE_FULL_S = 2.0
_POLL_S = 0.1
_MOST_BUSY = 0.05  # of the time, however fast shots come
_WITH_GATHERS = 1.5  # times a shot's raw size


class Disk:
    def __init__(
        self,
        site: Site,
        store: Store,
        streams: Streams,
        shots: ShotQueue,
        vibrators: Mapping[str, Vibrator],
    ) -> None:
        self._site, self._store, self._keeper = site, store, Keeper(site, store)
        self._streams, self._shots, self._vibrators = streams, shots, vibrators
        self._usage: Usage | None = None
        self._grown_bytes = 0  # by the shots finished since the last count
        self._due = asyncio.Event()

    async def run(self) -> None:
        while True:
            self._due.clear()
            grown_bytes, started = self._grown_bytes, time.monotonic()
            room_bytes = self._shot_bytes() * (2 + len(self._shots))
            self._usage = await asyncio.to_thread(self._keeper.tidy, time.time_ns(), room_bytes)
            self._grown_bytes -= grown_bytes
            rested_at = started + (time.monotonic() - started) / _MOST_BUSY
            while not (full := self.hold()) and time.monotonic() < rested_at:
                await asyncio.sleep(_POLL_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(_WHILE_FULL_S if full else _EVERY_S):
                    await self._due.wait()

    def full(self) -> str | None:
        policy, wanted_bytes = self._site.retention, self._shot_bytes()
        free_bytes = shutil.disk_usage(self._store.folder).free
        if free_bytes - wanted_bytes < policy.min_free_bytes:
            return (
                f"the disk is full: {free_bytes / 1e9:.3g} GB is free, a shot takes "
                f"{wanted_bytes / 1e9:.3g} GB and min_free_gb is {policy.min_free_gb:g}"
            )
        return None

    def hold(self) -> str | None:
        policy, usage, wanted_bytes = self._site.retention, self._usage, self._shot_bytes()
        if (full := self.full()) or policy.budget_bytes is None:
            return full
        if usage is None:
            return "the data folder has not been measured yet"
        used_bytes = usage.used_bytes + self._grown_bytes
        if used_bytes + wanted_bytes * (1 + len(self._shots)) > policy.budget_bytes:
            return (
                f"the disk budget is spent: {used_bytes / 1e9:.3g} GB is used, a shot takes "
                f"{wanted_bytes / 1e9:.3g} GB and budget_gb is {policy.budget_gb:g}"
            )
        return None

    def status(self) -> dict[str, Any]:
        free_bytes = shutil.disk_usage(self._store.folder).free
        return asdict(self._usage or self._keeper.usage()) | {"free_bytes": free_bytes}

    def note_shot(self) -> None:
        self._grown_bytes += self._shot_bytes()
        self._due.set()

    def _shot_bytes(self) -> int:
        """What the longest shot would take, at the rates the streams last had."""
        statuses = (driver.status for driver in self._streams.drivers.values())
        bytes_s = sum(4 * (each.channels or 0) * (each.rate_hz or 0) for each in statuses)
        listened_s = (record_s(self._site, name) for name in self._site.listen)
        run_s = max((each.run_s for each in self._vibrators.values()), default=0)
        longest_s = max([run_s + self._site.processing.length_s, *listened_s])
        return round(_WITH_GATHERS * bytes_s * longest_s)
