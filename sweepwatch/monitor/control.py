"""The command line's way to a running daemon: one JSON line each way on a Unix socket.

The socket is in the data folder, so whoever may write there may command the site. A daemon is
also found by its site file and by its drives, in case `data_dir` has been edited since its start.
"""

import hashlib
import json
import os
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweepwatch.errors import SweepwatchError

SOCKET_FILE = "control.sock"
HAS_CLAIMS = sys.platform == "linux"  # only Linux has sockets that are names alone
_LONGEST_ADDRESS = 100
_TIMEOUT_S = 20.0
_CLAIM_TIMEOUT_S = 1.0


class NotRunningError(SweepwatchError):
    pass


class NoReplyError(SweepwatchError):
    """A daemon is there, and may yet act on the request."""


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


def ask(folder: Path, action: str, timeout_s: float = _TIMEOUT_S, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as connection, socket_address(folder) as address:
            connection.settimeout(timeout_s)
            connection.connect(address)
            connection.sendall(json.dumps({"action": action, **arguments}).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise NotRunningError(f"no daemon is running on {folder}") from None
    except (OSError, ValueError) as error:
        raise NoReplyError(f"the daemon on {folder} did not answer: {error}") from error
    if "error" in reply:
        raise SweepwatchError(reply["error"])
    return reply["result"]


def claims_of(site_file: Path | None, drives: Iterable[str] = ()) -> list[str]:
    """What only one daemon on a computer may have. `drives` are their addresses."""
    files = [site_file.parent.resolve() / site_file.name] if site_file else []
    return [*(f"the site file {each}" for each in files), *(f"the drive {a}" for a in drives)]


def claim_address(claim: str) -> str:
    return "\0sweepwatch " + hashlib.sha256(os.fsencode(claim)).hexdigest()


def claimant(claims: Iterable[str]) -> Path | None:
    """The data folder of the daemon that holds any of these. A claim tells that, and no more."""
    for claim in claims if HAS_CLAIMS else ():
        with socket.socket(socket.AF_UNIX) as connection, suppress(ConnectionRefusedError):
            connection.settimeout(_CLAIM_TIMEOUT_S)
            try:
                connection.connect(claim_address(claim))
                folder = connection.recv(4096)
            except (TimeoutError, BlockingIOError, ConnectionResetError):
                folder = b""
            if not folder:
                raise NoReplyError(f"a daemon has {claim}, and does not answer")
            return Path(os.fsdecode(folder))
    return None
