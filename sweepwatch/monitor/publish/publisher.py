"""Empties the outbox into one sink, at least once. Alerts and data travel apart."""

import asyncio
from collections.abc import Sequence

import structlog

from sweepwatch.monitor.publish.alert_queue import AlertQueue
from sweepwatch.monitor.publish.sink import (
    POLL_S,
    Backoff,
    DataSink,
    DeliveryError,
    RefusedError,
    Send,
    Sink,
    UnavailableError,
    subject_of,
)
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.outbox import Entry

log = structlog.get_logger()

_OUTAGE_PAUSES_S = 0.5, 30.0
_REFUSAL_PAUSES_S = 2.0, 60.0
_LONGEST_RETRY_AFTER_S = 3600.0
_REFUSED_AT_ONCE = 20  # so that trying them again costs little while the cause stands


class OutboxPublisher:
    def __init__(self, store: Store, sink: Sink) -> None:
        self.sink = sink
        self._queues: list[AlertQueue | DataQueue] = []
        if sink.recipients:
            self._queues.append(AlertQueue(store, sink))
        if isinstance(sink, DataSink):
            self._queues.append(DataQueue(store, sink))

    @property
    def sent(self) -> int:
        return sum(queue.sent for queue in self._queues)

    @property
    def error(self) -> str | None:
        errors = [*(queue.error for queue in self._queues), self.sink.trouble]
        return "; ".join(dict.fromkeys(filter(None, errors))) or None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for queue in self._queues:
                group.create_task(queue.run())


class DataQueue:
    """Measurements and profiles, in batches and in order. What is refused is set aside."""

    def __init__(self, store: Store, sink: DataSink) -> None:
        self._store, self._sink = store, sink
        self.sent = 0
        self.error: str | None = None
        self._refusals: dict[str, str] = {}  # of each series whose newest message was refused
        self._refusal_pause = Backoff(*_REFUSAL_PAUSES_S)
        self._retried_id = 0
        self._first_round = True  # it has no pauses, since the site file may have been mended

    async def run(self) -> None:
        pause = Backoff(*_OUTAGE_PAUSES_S)
        while True:
            try:
                async with self._sink.connect() as send:
                    while True:
                        busy = await self._step(send)
                        self.error = next(iter(self._refusals.values()), None)
                        pause.reset()
                        if not busy:
                            await asyncio.sleep(POLL_S)
            except UnavailableError as error:
                if str(error) != self.error:
                    log.warning("output unavailable", sink=self._sink.name, reason=str(error))
                self.error, pause_s = str(error), pause.lengthen()
                await asyncio.sleep(min(error.retry_after_s or pause_s, _LONGEST_RETRY_AFTER_S))

    async def _step(self, send: Send) -> bool:
        """Say whether there may be more to send at once."""
        entries = await asyncio.to_thread(outbox.waiting_data, self._store, self._sink.name)
        if entries:
            await self._deliver(send, entries, fresh=True)
            return True
        await send([])
        return self._refusal_pause.due() and await self._retry_refused(send)

    async def _retry_refused(self, send: Send) -> bool:
        """Go round what was refused, a few at a time, since a server can be mended at any time."""
        entries = await asyncio.to_thread(
            outbox.refused_data, self._store, self._sink.name, self._retried_id, _REFUSED_AT_ONCE
        )
        sent_before = self.sent
        await self._deliver(send, entries, fresh=False)
        self._retried_id = entries[-1].id if entries else 0
        self._first_round &= bool(entries)
        go_on = self._first_round or self.sent > sent_before
        if go_on:
            self._refusal_pause.reset()
        else:
            self._refusal_pause.lengthen()
        return go_on

    async def _deliver(self, send: Send, entries: Sequence[Entry], fresh: bool) -> None:
        while entries:
            try:
                await send([entry.message for entry in entries])
            except DeliveryError as error:
                taken = error.taken or 0
                await self._mark_sent(entries[:taken])
                if not isinstance(error, RefusedError):
                    raise
                if error.taken is None and len(entries) > 1:  # halve until the culprit is alone
                    taken = len(entries) // 2
                    await self._deliver(send, entries[:taken], fresh)
                    entries = entries[taken:]
                else:
                    await self._mark_refused(entries[taken], str(error), fresh)
                    entries = entries[taken + 1 :]
            else:
                await self._mark_sent(entries)
                return

    async def _mark_sent(self, entries: Sequence[Entry]) -> None:
        if entries:
            await asyncio.to_thread(outbox.mark_sent, self._store, entries)
            self.sent += len(entries)
        for entry in entries if self._refusals else ():
            self._refusals.pop(subject_of(entry.message), None)

    async def _mark_refused(self, entry: Entry, reason: str, fresh: bool) -> None:
        if fresh:
            if (series := subject_of(entry.message)) not in self._refusals:
                log.error("message refused", sink=self._sink.name, reason=reason)
            self.error = self._refusals[series] = reason
        await asyncio.to_thread(outbox.mark_refused, self._store, entry, reason)
