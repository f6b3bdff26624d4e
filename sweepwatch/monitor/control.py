"""The command line's way to a running daemon: one JSON line each way on a Unix socket.

The socket is in the data folder, so whoever may write there may command the site.
"""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweepwatch.errors import SweepwatchError

SOCKET_FILE = "control.sock"
_LONGEST_ADDRESS = 100
_TIMEOUT_S = 20.0


class NotRunningError(SweepwatchError):
    pass


@contextmanager
def socket_address(folder: Path) -> Iterator[str]:
    """A socket's path has a length limit; a deep folder is reached through its descriptor."""
    path = str(folder / SOCKET_FILE)
    if len(path.encode()) < _LONGEST_ADDRESS:
        yield path
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_FILE}"
    finally:
        os.close(descriptor)


def ask(folder: Path, action: str, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as connection, socket_address(folder) as address:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(address)
            connection.sendall(json.dumps({"action": action, **arguments}).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise NotRunningError(f"no daemon is running on {folder}") from None
    except (OSError, ValueError) as error:
        raise SweepwatchError(f"the daemon on {folder} did not answer: {error}") from error
    if "error" in reply:
        raise SweepwatchError(reply["error"])
    return reply["result"]
