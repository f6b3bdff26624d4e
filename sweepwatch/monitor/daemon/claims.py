"""A daemon's hold on its site file and its drives. The kernel frees it however the process ends."""

import asyncio
import os
import socket
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sweepwatch.errors import InputError
from sweepwatch.monitor.control import HAS_CLAIMS, claim_address


class Claims:
    def __init__(self, folder: Path) -> None:
        self._folder, self._held = folder.absolute(), dict[str, socket.socket]()

    def hold(self, claims: Collection[str]) -> None:
        """These, and no others."""
        loop = asyncio.get_running_loop()
        for claim in self._held.keys() - claims:
            loop.remove_reader(self._held[claim])
            self._held.pop(claim).close()
        for claim in [each for each in claims if HAS_CLAIMS and each not in self._held]:
            listener = socket.socket(socket.AF_UNIX)
            try:
                listener.bind(claim_address(claim))
            except OSError:
                listener.close()
                raise InputError(f"another Sweepwatch daemon is using {claim}") from None
            listener.listen()
            listener.setblocking(False)
            loop.add_reader(listener, self._answer, listener)
            self._held[claim] = listener

    def _answer(self, listener: socket.socket) -> None:
        with suppress(OSError), listener.accept()[0] as connection:
            connection.send(os.fsencode(self._folder))
