"""Being a process: logs and signals."""

import asyncio
import logging
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import structlog


class _Logger:
    """A full disk or a closed pipe must not raise in the middle of stopping a motor."""

    def msg(self, line: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = exception = critical = msg


def configure_logging(level: int = logging.INFO) -> None:
    """To standard error: readable on a terminal, JSON lines anywhere else."""
    rendering: list[Any] = [
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    if sys.stderr.isatty():
        # Plain tracebacks: the rich ones print local variables, and those may be secrets.
        rendering = [
            structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        ]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso", utc=True),
            *rendering,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Logger(),
    )


def run_until_signalled(main: Coroutine[Any, Any, None]) -> None:
    """The first SIGTERM, SIGINT or SIGHUP cancels `main`. Later ones do not cut it short."""

    async def guarded() -> None:
        task = asyncio.create_task(main)

        def cancel_once() -> None:
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, cancel_once)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())
