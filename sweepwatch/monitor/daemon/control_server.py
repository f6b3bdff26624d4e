"""The daemon's end of the control socket."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.control import SOCKET_FILE, socket_address

log = structlog.get_logger()

Handler = Callable[..., Awaitable[Any]]


async def serve_control(folder: Path, handlers: Mapping[str, Handler]) -> None:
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

    (folder / SOCKET_FILE).unlink(missing_ok=True)
    with socket_address(folder) as address:
        server = await asyncio.start_unix_server(answer, address)
    try:
        (folder / SOCKET_FILE).chmod(0o660)
        await asyncio.Future()
    finally:
        server.close()
        (folder / SOCKET_FILE).unlink(missing_ok=True)
