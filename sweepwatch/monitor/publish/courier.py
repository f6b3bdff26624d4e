"""Empties the outbox into one sink, at least once and in order."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

import structlog

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.outbox import Entry, Message

log = structlog.get_logger()

Send = Callable[[Sequence[Message]], Awaitable[None]]
_POLL_S = 0.25
_LONGEST_PAUSE_S = 30.0


class UnavailableError(SweepwatchError):
    """The sink cannot take anything now, but may later."""

    def __init__(self, reason: str, retry_after_s: float | None = None) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


class RefusedError(SweepwatchError):
    """The sink will never take one of these messages."""


class Sink(Protocol):
    name: str

    def connect(self) -> AbstractAsyncContextManager[Send]:
        """`Send` is also called with nothing while idle, so that a sink can tend its connection."""
        ...


class Courier:
    def __init__(self, store: Store, sink: Sink) -> None:
        self._store, self.sink = store, sink
        self.error: str | None = None
        self.sent = 0

    async def run(self) -> None:
        pause_s = _POLL_S
        while True:
            try:
                async with self.sink.connect() as send:
                    while True:
                        entries = await asyncio.to_thread(
                            outbox.waiting, self._store, self.sink.name
                        )
                        await self._deliver(send, entries)
                        self.error, pause_s = None, _POLL_S
                        if not entries:
                            await asyncio.sleep(_POLL_S)
            except UnavailableError as error:
                if str(error) != self.error:
                    log.warning("output unavailable", sink=self.sink.name, reason=str(error))
                self.error, pause_s = str(error), min(2 * pause_s, _LONGEST_PAUSE_S)
                await asyncio.sleep(min(error.retry_after_s or pause_s, 3600))

    async def _deliver(self, send: Send, entries: Sequence[Entry]) -> None:
        try:
            await send([entry.message for entry in entries])
        except RefusedError as error:
            if len(entries) > 1:  # halve until the culprit is alone, so that it blocks nothing
                await self._deliver(send, entries[: len(entries) // 2])
                await self._deliver(send, entries[len(entries) // 2 :])
                return
            log.error("message refused", sink=self.sink.name, reason=str(error))
            await asyncio.to_thread(outbox.mark_refused, self._store, entries[0], str(error))
        else:
            if entries:
                await asyncio.to_thread(outbox.mark_sent, self._store, entries)
                self.sent += len(entries)
