"""Tells systemd, and a dead man's switch, that the daemon is getting its work done."""

import asyncio
import os
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPException

import structlog
from sdnotify import SystemdNotifier

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.base import Secret

log = structlog.get_logger()

_PING_EVERY_S = 60.0
_PING_TIMEOUT_S = 10.0


class Progress:
    """Work is stalled when some is waiting and none has been finished for too long."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._moved: dict[str, tuple[object, float, float]] = {}

    def note(self, work: str, done: object, patience_s: float, idle: bool = False) -> None:
        """`done` is anything that changes whenever a piece of the work is finished."""
        if idle or work not in self._moved or self._moved[work][0] != done:
            self._moved[work] = done, self._clock(), patience_s

    def stalled(self) -> list[str]:
        now = self._clock()
        return [work for work, (_, at, limit) in list(self._moved.items()) if now - at > limit]


def tell_systemd(message: str) -> None:
    SystemdNotifier().notify(message)


async def feed_systemd(progress: Progress) -> None:
    every_s = min(int(os.environ.get("WATCHDOG_USEC", 30_000_000)) / 3e6, 10)
    tell_systemd("READY=1")
    while True:
        if stalled := progress.stalled():
            log.error("no progress", work=stalled)
            tell_systemd(f"STATUS=Stalled: {', '.join(stalled)}")
        else:
            tell_systemd("WATCHDOG=1\nSTATUS=Watching")
        await asyncio.sleep(every_s)


def heartbeat_address(secret: Secret) -> str:
    if not (url := secret.reveal()).startswith(("http://", "https://")):
        raise InputError("alerts.heartbeat_url must start with http:// or https://")
    return url


async def ping(url: str, progress: Progress) -> None:
    """Never queued: the service at the other end raises the alarm when these stop."""

    def get() -> None:
        with urllib.request.urlopen(url, timeout=_PING_TIMEOUT_S):
            pass

    while True:
        try:
            if not progress.stalled():
                await asyncio.to_thread(get)
        except (OSError, ValueError, HTTPException) as error:  # its text may quote the URL
            log.warning("heartbeat not delivered", reason=type(error).__name__)
        await asyncio.sleep(_PING_EVERY_S)
