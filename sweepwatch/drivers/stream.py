"""What all streaming drivers share: reconnecting, noticing silence and counting gaps."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass

import structlog

from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import DeviceError
from sweepwatch.timebase import SECOND_NS

log = structlog.get_logger()

_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 10.0


@dataclass
class StreamStatus:
    connected: bool = False
    frames: int = 0
    gaps: int = 0
    gap_s: float = 0.0
    clock_steps: int = 0  # frames that began before the previous one ended
    dropped: int = 0  # messages that could not be used
    reconnects: int = 0
    channels: int | None = None
    rate_hz: float | None = None
    last_sample_ns: int | None = None
    error: str | None = None  # why it is lost or, while it is connected, what is wrong with it
    missing_channels: tuple[str, ...] = ()
    clock_trusted: bool = True  # False while the instrument itself doubts its timestamps


async def _let_others_run() -> None:
    """A backlog must not hold up a stop, and a library may have swallowed our own cancellation."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError
    await asyncio.sleep(0)


class StreamDriver(ABC):
    def __init__(self, name: str, silence_s: float, ignore_clock_flags: bool = False) -> None:
        self.name = name
        self.silence_s = silence_s
        self.status = StreamStatus()
        # Which stretch of fibre the latest frame's channels stand for, if the instrument says.
        self.channel_map: str | None = None
        self._heard_at = -math.inf
        self._ignore_clock_flags = ignore_clock_flags

    @property
    def longest_wait_s(self) -> float:
        """How long after its time a sample may still come, and so the longest between frames."""
        return self.silence_s

    @property
    def silent_for_s(self) -> float:
        return time.monotonic() - self._heard_at

    @abstractmethod
    def _connection(self) -> AsyncGenerator[Frame | None, None]:
        """Connect and yield frames until the connection ends or fails.

        None is no frame, but has `longest_wait_s` looked at again.
        """

    def _trouble(self) -> str | None:
        """What is wrong with a stream that is flowing."""
        return None

    async def frames(self) -> AsyncGenerator[Frame, None]:
        """Frames for ever, through any number of connections."""
        pause_s = _FIRST_RETRY_S
        while True:
            try:
                async with aclosing(self._connection()) as connection:
                    since = time.monotonic()
                    while True:
                        async with asyncio.timeout(since + self.longest_wait_s - time.monotonic()):
                            frame = await anext(connection)
                        if frame is not None:
                            self._account_for(frame)
                            pause_s = _FIRST_RETRY_S
                            yield frame
                            since = time.monotonic()
                        await _let_others_run()
            except StopAsyncIteration:
                self._lost("the connection was closed")
            except TimeoutError:
                self._lost(f"no data for {round(self.longest_wait_s, 1):g} s")
            except (DeviceError, OSError) as error:
                self._lost(str(error))
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
            self.status.reconnects += 1

    def _account_for(self, frame: Frame) -> None:
        status, self._heard_at = self.status, time.monotonic()
        if not status.connected:
            log.info("stream connected", stream=self.name, channels=frame.channels)
        if status.last_sample_ns is not None:
            jump_s = (frame.start_ns - status.last_sample_ns) / SECOND_NS
            if abs(jump_s) * frame.rate_hz > 0.5:
                status.gaps += jump_s > 0
                status.clock_steps += jump_s < 0
                status.gap_s += max(jump_s, 0)
                log.warning("stream is not continuous", stream=self.name, jump_s=jump_s)
        if (trouble := self._trouble()) and trouble != status.error:
            log.warning("stream has a fault", stream=self.name, reason=trouble)
        status.connected, status.error = True, trouble
        status.frames += 1
        status.channels, status.rate_hz = frame.channels, float(frame.rate_hz)
        status.last_sample_ns = frame.end_ns

    def _lost(self, reason: str) -> None:
        if reason != self.status.error:
            log.warning("stream lost", stream=self.name, reason=reason)
        self.status.connected, self.status.error = False, reason
