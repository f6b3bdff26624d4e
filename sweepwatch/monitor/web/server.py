"""uvicorn as one part of the daemon."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.web import Web


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they are the daemon's: the motor stops first


def listen(settings: Web) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (while")[0]
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port}: {cause}; "
            "choose another web.host or web.port"
        ) from error


class WebServer:
    """Binds at once, so that a port in use is a start-up error."""

    def __init__(self, app: FastAPI, settings: Web) -> None:
        self._app, self._socket = app, listen(settings)

    async def run(self) -> None:
        config = uvicorn.Config(
            self._app,
            lifespan="off",
            log_config=None,
            timeout_graceful_shutdown=2,
            proxy_headers=False,
            access_log=False,
            server_header=False,
        )
        server = _Server(config)
        serving = asyncio.create_task(server.serve([self._socket.dup()]))
        try:
            await asyncio.shield(serving)
        finally:
            server.should_exit = True
            await serving

    def close(self) -> None:
        self._socket.close()
