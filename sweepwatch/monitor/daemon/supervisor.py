"""Restarts a part that fails, with back-off, while the others carry on."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import structlog

log = structlog.get_logger()

PartRunner = Callable[[], Awaitable[None]]
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 60.0
_ASK_AGAIN_S = 2.5  # a part may take this long over its farewells


@dataclass
class _Health:
    running: bool = False
    restarts: int = 0
    error: str | None = None


class Supervisor:
    def __init__(self, parts: Mapping[str, PartRunner]) -> None:
        self._parts, self._health = parts, {name: _Health() for name in parts}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def start(self) -> None:
        self._tasks = {
            name: asyncio.create_task(self._keep(name), name=name) for name in self._parts
        }

    async def stop(self, *names: str, deadline_s: float) -> None:
        """Stop the named parts, or all of them."""
        tasks = {self._tasks.pop(name) for name in names or list(self._tasks)}
        deadline = time.monotonic() + deadline_s
        # Asked again and again, because Python 3.11's wait_for can swallow a cancellation.
        while tasks and (left_s := deadline - time.monotonic()) > 0:
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=min(left_s, _ASK_AGAIN_S))
        for task in tasks:
            log.error("part did not stop in time", part=task.get_name())

    def status(self) -> dict[str, Any]:
        return {name: asdict(health) for name, health in self._health.items()}

    async def _keep(self, name: str) -> None:
        health, pause_s = self._health[name], _FIRST_PAUSE_S
        while True:
            started, health.running = time.monotonic(), True
            try:
                await self._parts[name]()
                health.error = "it ended by itself"
            except (Exception, asyncio.CancelledError) as error:
                task = asyncio.current_task()
                # A part that awaited something cancelled has failed; it was not told to stop.
                if isinstance(error, asyncio.CancelledError) and task and task.cancelling():
                    raise
                health.error = repr(error)
                with suppress(OSError):  # the log may be on the very disk that is full
                    log.exception("part failed", part=name)
            finally:
                health.running = False
            if name not in self._tasks:  # it failed while being stopped
                return
            if time.monotonic() - started > _LONGEST_PAUSE_S:
                pause_s = _FIRST_PAUSE_S
            await asyncio.sleep(pause_s)
            pause_s, health.restarts = min(2 * pause_s, _LONGEST_PAUSE_S), health.restarts + 1
