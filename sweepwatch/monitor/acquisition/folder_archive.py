"""A folder stream's files, read back in a process of their own so that no stop waits on them."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sweepwatch.drivers.folder import ArrivedFile, FolderDriver, frames_between
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.isolation import Isolated
from sweepwatch.errors import InputError

_FILES_AT_A_TIME = 10
_DEADLINE_S = 300.0
_BACKLOG_FILES = 3
_MOST_READINGS = 64

_readings: dict[str, Iterator[Frame]] = {}  # in the reading process


class FolderArchive:
    in_order = False

    def __init__(self, driver: FolderDriver, scratch: Path) -> None:
        self._driver, self._scratch = driver, scratch
        self._reader, self._turn = Isolated(scratch), threading.Lock()
        self._closed = False
        self.ledger = driver.ledger

    def arrivals(self, after: int) -> list[ArrivedFile]:
        return self._driver.ledger.arrivals(after, _FILES_AT_A_TIME)

    def covering(self, start_ns: int, stop_ns: int) -> list[ArrivedFile]:
        return self._driver.ledger.covering(start_ns, stop_ns)

    def frames(
        self,
        stretches: Sequence[ArrivedFile],
        start_ns: int,
        stop_ns: int,
        channels: tuple[int, int] | None = None,
    ) -> Iterator[tuple[Frame, None]]:
        key = uuid.uuid4().hex
        self._scratch.mkdir(parents=True, exist_ok=True)
        frame = self._call(_first_frame, key, stretches, start_ns, stop_ns, channels)
        while frame:
            yield frame, None
            frame = self._call(_next_frame, key)

    def is_catching_up(self, time_ns: int, patient: bool = False) -> bool:
        """Whether it is working through a backlog of files, and has not yet come to that time.

        For the `patient`, it is enough that files are still coming.
        """
        status = self._driver.status
        behind = (status.last_sample_ns or 0) < time_ns
        working = status.connected and (patient or status.waiting > _BACKLOG_FILES)
        return (working and behind) or time_ns <= self._driver.backlog_end_ns

    def close(self) -> None:
        self._closed = True
        self._reader.close()

    def _call(self, step: Callable[..., Frame | None], *arguments: Any) -> Frame | None:
        with self._turn:
            try:
                if not self._closed:
                    return self._reader.call(_DEADLINE_S, step, *arguments)
            except InputError:
                if not self._closed:
                    raise
        # Not the file's fault, so the shot must be left for the next start and not flagged.
        raise ConnectionAbortedError("the daemon is stopping")


def _first_frame(key: str, *span: Any) -> Frame | None:
    if len(_readings) >= _MOST_READINGS:  # left unfinished by errors
        del _readings[next(iter(_readings))]
    _readings[key] = frames_between(*span)
    return _next_frame(key)


def _next_frame(key: str) -> Frame | None:
    if key not in _readings:
        raise InputError("the reader was restarted in the middle of a file")
    if (frame := next(_readings[key], None)) is None:
        del _readings[key]
    return frame
