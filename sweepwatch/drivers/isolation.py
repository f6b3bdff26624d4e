"""A process of its own for readers, because a C library can crash or hang on a damaged file."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sweepwatch.errors import InputError, SweepwatchError

Result = TypeVar("Result")

_serving = threading.Event()


class ReaderDiedError(InputError):
    pass


class Isolated:
    """Runs one call at a time. The process is started when needed, and again after it dies."""

    def __init__(self, scratch: Path | None = None) -> None:
        self._environment = os.environ | ({"TMPDIR": str(scratch)} if scratch else {})
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, deadline_s: float, function: Callable[..., Result], *arguments: Any) -> Result:
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=self._environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the parent, which then ends this
            )
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump((deadline_s, function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            outcome: Result | Exception = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            if process.returncode == -signal.SIGALRM:
                raise ReaderDiedError(f"its reader hung for {deadline_s:g} s") from None
            raise ReaderDiedError(f"its reader crashed (status {process.returncode})") from None
        except BaseException:  # its answer must not be taken for the next call's
            self.close()
            raise
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        """Safe from another thread: a call in progress then fails."""
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass


@cache
def _shared(_pid: int) -> tuple[Isolated, threading.Lock]:
    """One for each process, so that a forked worker does not talk to its parent's."""
    reader = Isolated()
    atexit.register(reader.close)
    return reader, threading.Lock()


def guarded(deadline_s: float, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call in a process that is kept for the purpose, unless this is already one."""
    if _serving.is_set():
        return function(*arguments)
    reader, lock = _shared(os.getpid())
    with lock:
        return reader.call(deadline_s, function, *arguments)


def serve() -> None:
    _serving.set()
    # Whatever a library prints must not end up among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        try:
            deadline_s, function, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        # The signal ends the process even within C code, and even if the parent is gone.
        signal.setitimer(signal.ITIMER_REAL, deadline_s)
        try:
            outcome = function(*arguments)
        except SweepwatchError as error:
            outcome = error
        except MemoryError:
            outcome = InputError("it needs more memory to read than there is")
        except Exception as error:
            outcome = ReaderDiedError(f"its reader failed: {error!r}")
        signal.setitimer(signal.ITIMER_REAL, 0)
        pickle.dump(outcome, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def deadline_for(size_bytes: int) -> float:
    """Time enough for a busy computer and a slow share."""
    return 30.0 + size_bytes / 1e6
