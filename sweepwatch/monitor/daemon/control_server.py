"""The daemon's end of the control socket."""

import asyncio
import json
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.control import SOCKET_FILE, socket_address

log = structlog.get_logger()

Handler = Callable[..., Awaitable[Any]]

_ACCEPTING_S = 0.01  # a connection takes a few turns of the loop to reach its handler
_LAST_ANSWERS_S = 2.0
_KEEP_THE_FILE: dict[str, Any] = {"cleanup_socket": False} if sys.version_info >= (3, 13) else {}


@contextmanager
def control_socket(folder: Path) -> Iterator[socket.socket]:
    """Requests wait in it until they are served."""
    (folder / SOCKET_FILE).unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as listener:
        with socket_address(folder) as address:
            listener.bind(address)
        try:
            (folder / SOCKET_FILE).chmod(0o660)
            listener.listen()
            yield listener
        finally:
            (folder / SOCKET_FILE).unlink(missing_ok=True)


async def serve_control(listener: socket.socket, handlers: Mapping[str, Handler]) -> None:
    answering: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answering.add(task := asyncio.create_task(answer(reader, writer)))
        task.add_done_callback(answering.discard)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            request = json.loads(await asyncio.wait_for(reader.readline(), 5))
            if (action := request.pop("action")) not in handlers:
                raise InputError(f"the daemon has no command {action!r}")
            reply = {"result": await handlers[action](**request)}
        except SweepwatchError as error:
            reply = {"error": str(error)}
        except Exception as error:
            log.exception("control request failed")
            reply = {"error": f"the daemon could not do that: {error!r}"}
        with suppress(ConnectionError):
            writer.write(json.dumps(reply).encode() + b"\n")
            await writer.drain()
        writer.close()

    server = await asyncio.start_unix_server(accept, sock=listener.dup(), **_KEEP_THE_FILE)
    try:
        await asyncio.Future()
    finally:
        server.close()
        await asyncio.sleep(_ACCEPTING_S)
        if answering:  # a stop that is half done must be in the store before a reload reads it
            await asyncio.wait(answering, timeout=_LAST_ANSWERS_S)
