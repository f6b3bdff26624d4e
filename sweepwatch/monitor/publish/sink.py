"""What the publishers, `check` and `test-alert` ask of an output, and the ways it can fail."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.settings.base import Secret
from sweepwatch.monitor.store.outbox import Message

T = TypeVar("T")
Send = Callable[[Sequence[Message]], Awaitable[None]]

POLL_S = 0.25  # between looks at the outbox


class DeliveryError(SweepwatchError):
    # How many of a batch went out before the one that failed; None if the sink cannot tell.
    taken: int | None = None


class UnavailableError(DeliveryError):
    """The sink cannot take anything now, but may later."""

    def __init__(self, reason: str, retry_after_s: float | None = None) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


class RefusedError(DeliveryError):
    """The sink will not take one of these messages until someone mends the cause."""


class SecretError(InputError):
    """This process cannot read a secret or a key. The daemon may still be able to."""


class Probed(NamedTuple):
    """What a probe found, short of a failure, which it raises."""

    detail: str
    doubtful: bool = False


@dataclass(frozen=True)
class Recipient:
    """One person or service, who is sent alerts whatever becomes of the others."""

    label: str  # for messages; empty for a sink's only recipient
    send: Callable[[Message], Awaitable[object]]

    def blamed(self, reason: object) -> str:
        return f"{self.label}: {reason}" if self.label else str(reason)


class Sink:
    name: str
    # Who gets its alerts, by keys that stay the same across restarts and hold no secret.
    recipients: Mapping[str, Recipient] = MappingProxyType({})
    # Something that is wrong although messages may be getting through.
    trouble: str | None = None


class DataSink(Sink):
    """One that also takes measurements and profiles."""

    def connect(self) -> AbstractAsyncContextManager[Send]:
        """`Send` is also called with nothing while idle, so that a sink can tend its connection."""
        raise NotImplementedError


class Backoff:
    """When to try again: at once to begin with, and then after pauses that double."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.reset()

    def reset(self) -> None:
        self._pause_s, self._due_s = self._first_s, -float("inf")

    def due(self) -> bool:
        return asyncio.get_running_loop().time() >= self._due_s

    def lengthen(self) -> float:
        """Begin the next pause, and give its length."""
        pause_s, self._pause_s = self._pause_s, min(2 * self._pause_s, self._longest_s)
        self._due_s = asyncio.get_running_loop().time() + pause_s
        return pause_s


def revealed(secret: Secret) -> str:
    try:
        return secret.reveal()
    except InputError as error:
        raise SecretError(str(error)) from None


def subject_of(message: Message) -> str:
    """The same for every message of one series, or of one rule at one place."""
    return json.dumps([message.get(key) for key in ("type", "kind", "tags")], sort_keys=True)


async def in_own_thread(work: Callable[[], T]) -> T:
    """Outside the daemon's pool, which many recipients of a silent server could otherwise fill."""
    thread = ThreadPoolExecutor(1, "delivery")
    try:
        return await asyncio.get_running_loop().run_in_executor(thread, work)
    finally:
        thread.shutdown(wait=False)
