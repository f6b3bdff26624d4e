"""One sink's alerts, sent to each of its recipients independently.

Critical alerts go first, and one that fails holds up no other. Who has an alert is stored with
it, so that nobody gets it again for another's sake.
"""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, replace

import structlog

from sweepwatch.monitor.acquisition.shield import shielded
from sweepwatch.monitor.publish.sink import (
    POLL_S,
    Backoff,
    DeliveryError,
    Recipient,
    RefusedError,
    Sink,
    subject_of,
)
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.outbox import Entry

log = structlog.get_logger()

_OUTAGE_PAUSES_S = 0.5, 30.0
_REFUSAL_PAUSES_S = 2.0, 300.0  # mail servers hold many tries of a dead address against a sender
_CHANCE_FAILURES = 2  # so many may be bad luck; more are put down to the message or to an outage


@dataclass(frozen=True)
class _Failure:
    reason: str
    refused: bool
    count: int
    taken_before: int  # how many alerts the recipient had taken by then


class _Lane:
    """What is known of one recipient's failures, and so what to send it next."""

    def __init__(self, key: str, recipient: Recipient) -> None:
        self.key, self.recipient = key, recipient
        self.failures: dict[int, _Failure] = {}  # by entry
        self.taken = 0

    def refuses(self, entry: Entry) -> bool:
        return entry.id in self.failures and self.failures[entry.id].refused

    def note_failure(self, entry: Entry, error: DeliveryError) -> None:
        last = self.failures.get(entry.id, _Failure("", False, 0, self.taken))
        # Most services give no reason. One that takes other alerts meanwhile is refusing this one.
        singled_out = last.count >= _CHANCE_FAILURES and self.taken > last.taken_before
        refused = isinstance(error, RefusedError) or last.refused or singled_out
        reason = self.recipient.blamed(error)
        self.failures[entry.id] = _Failure(reason, refused, last.count + 1, self.taken)

    def next_of(self, owed: list[Entry], tried: set[int], with_refused: bool) -> Entry | None:
        """Critical before the rest, and new before failed. Each place's news keeps its order."""
        places: dict[object, list[Entry]] = defaultdict(list)
        for entry in owed:
            overtaken = self.key in entry.overtaken_for
            places[entry.id if overtaken else subject_of(entry.message)].append(entry)
        ranked = {}
        for news in places.values():
            untried = [entry for entry in news if entry.id not in tried]
            if not untried or (not with_refused and all(map(self.refuses, untried))):
                continue
            critical = any(map(_is_critical, untried))
            if any(self._holds_back(entry, critical) for entry in news if entry.id in tried):
                continue
            new = any(entry.id not in self.failures for entry in untried)
            ranked[not critical, not new, untried[0].id] = untried[0]
        return ranked[min(ranked)] if ranked else None

    def _holds_back(self, entry: Entry, critical: bool) -> bool:
        """Whether later news of its place should wait for this entry's next try."""
        failure = self.failures[entry.id]
        by_chance = not failure.refused and failure.count <= _CHANCE_FAILURES
        return by_chance and (_is_critical(entry) or not critical)


class AlertQueue:
    def __init__(self, store: Store, sink: Sink) -> None:
        self._store, self._name = store, sink.name
        self._lanes = [_Lane(*each) for each in sink.recipients.items()]
        # These outlive a failure of the store, so that a full disk does not repeat an alert.
        self._entries: dict[int, Entry] = {}
        self._unsaved: dict[int, Entry] = {}
        self._read_id = 0
        self._saving = asyncio.Lock()
        self.sent = 0

    @property
    def error(self) -> str | None:
        # The status is read in another thread, hence the copies.
        failures = [list(lane.failures.values()) for lane in self._lanes]
        return "; ".join(each[-1].reason for each in failures if each) or None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for lane in self._lanes:
                group.create_task(self._serve(lane))
            while True:
                entries, self._read_id = await asyncio.to_thread(
                    outbox.alerts_after, self._store, self._name, self._read_id
                )
                for entry in entries:
                    self._admit(entry)
                await shielded(self._save())
                await asyncio.sleep(POLL_S)

    def _admit(self, entry: Entry) -> None:
        if _is_heartbeat(entry):  # an older one says nothing about the present
            for stale in list(filter(_is_heartbeat, self._entries.values())):
                self._finish(stale)
        self._entries[entry.id] = entry
        if not self._lacking(entry):  # the recipient it waited for has been taken off the list
            self._finish(entry)

    def _lacking(self, entry: Entry) -> list[_Lane]:
        return [lane for lane in self._lanes if lane.key not in entry.taken_by]

    def _owed(self, lane: _Lane) -> list[Entry]:
        return [entry for entry in self._entries.values() if lane.key not in entry.taken_by]

    def _finish(self, entry: Entry) -> None:
        self._unsaved[entry.id] = self._entries.pop(entry.id)
        for lane in self._lanes:
            lane.failures.pop(entry.id, None)

    async def _serve(self, lane: _Lane) -> None:
        pause, refusal_pause = Backoff(*_OUTAGE_PAUSES_S), Backoff(*_REFUSAL_PAUSES_S)
        while True:
            owed, taken_before = self._owed(lane), lane.taken
            if any(entry.id not in lane.failures for entry in owed):
                pause.reset()
            if owed and pause.due():
                with_refused = refusal_pause.due()
                await self._try_each(lane, with_refused)
                pause.lengthen()
                if lane.taken > taken_before:  # whatever was wrong may have been mended
                    pause.reset()
                    refusal_pause.reset()
                elif with_refused:
                    refusal_pause.lengthen()
            await asyncio.sleep(POLL_S)

    async def _try_each(self, lane: _Lane, with_refused: bool) -> None:
        tried: set[int] = set()
        while entry := lane.next_of(self._owed(lane), tried, with_refused):
            tried.add(entry.id)
            # A stop between sending and recording it would repeat the alert.
            await shielded(self._try(lane, entry))

    async def _try(self, lane: _Lane, entry: Entry) -> None:
        late = {"superseded": True} if lane.key in entry.overtaken_for else {}
        failure = None
        try:
            await lane.recipient.send(entry.message | late)
        except DeliveryError as error:
            failure = error
        except Exception as error:  # only its type, since its text may quote a secret
            failure = RefusedError(f"it could not be sent ({type(error).__name__})")
        if entry.id not in self._entries:  # a heartbeat that went stale meanwhile
            return
        if failure is None:
            self._note_taken(lane, entry)
        else:
            self._note_failure(lane, entry, failure)
        await self._save()

    def _note_failure(self, lane: _Lane, entry: Entry, error: DeliveryError) -> None:
        if entry.id not in lane.failures:
            log.warning("alert not delivered", sink=self._name, reason=lane.recipient.blamed(error))
        lane.note_failure(entry, error)
        if lane.refuses(entry):
            self._unsaved[entry.id] = entry

    def _note_taken(self, lane: _Lane, entry: Entry) -> None:
        lane.taken += 1
        lane.failures.pop(entry.id, None)
        entry.taken_by.add(lane.key)
        self._unsaved[entry.id] = entry
        subject = subject_of(entry.message)
        for older in self._owed(lane):
            if older.id < entry.id and subject_of(older.message) == subject:
                older.overtaken_for.add(lane.key)
                self._unsaved[older.id] = older
        if not self._lacking(entry):
            self._finish(entry)
            self.sent += 1

    async def _save(self) -> None:
        async with self._saving:
            if not self._unsaved:
                return
            changed, self._unsaved = self._unsaved, {}
            done = [entry for entry in changed.values() if entry.id not in self._entries]
            kept = [self._state_of(each) for each in changed.values() if each.id in self._entries]
            try:
                await asyncio.to_thread(self._write, done, kept)
            except BaseException:
                self._unsaved |= changed
                raise

    def _state_of(self, entry: Entry) -> tuple[Entry, str | None]:
        """A copy for another thread, and its refusal if all who lack it have refused it."""
        lacking = self._lacking(entry)
        refused = all(lane.refuses(entry) for lane in lacking)
        return (
            replace(entry, taken_by={*entry.taken_by}, overtaken_for={*entry.overtaken_for}),
            lacking[0].failures[entry.id].reason if refused else None,
        )

    def _write(self, done: list[Entry], kept: list[tuple[Entry, str | None]]) -> None:
        with self._store.transaction():
            outbox.mark_sent(self._store, done)
            for entry, refusal in kept:
                outbox.save_progress(self._store, entry, refusal)


def _is_critical(entry: Entry) -> bool:
    return entry.message.get("severity") == "critical"


def _is_heartbeat(entry: Entry) -> bool:
    return entry.message.get("state") == "heartbeat"
