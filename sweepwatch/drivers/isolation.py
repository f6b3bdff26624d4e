"""A process of its own for readers, because a C library can crash or hang on a damaged file."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from sweepwatch.errors import InputError, SweepwatchError

Result = TypeVar("Result")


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


def serve() -> None:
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
        except Exception as error:
            outcome = ReaderDiedError(f"its reader failed: {error!r}")
        signal.setitimer(signal.ITIMER_REAL, 0)
        pickle.dump(outcome, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def deadline_for(size_bytes: int) -> float:
    """Time enough for a busy computer and a slow share."""
    return 30.0 + size_bytes / 1e6
