"""Files that are whole or absent, whenever the power fails."""

import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sweepwatch.errors import InputError

DISCARDED = ".discarded"


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        yield file
    if durable:
        sync(partial)
    partial.replace(path)
    if durable:
        sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def size_of(folder: Path, but: Path | None = None) -> int:
    """Bytes in a folder that others may be changing."""
    total = 0
    for parent, folders, names in os.walk(folder, followlinks=True):
        if but and Path(parent) == but.parent and but.name in folders:
            folders.remove(but.name)
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).lstat().st_size
    return total


def discard(folder: Path) -> None:
    """Delete a folder so that no crash leaves half of it under its own name."""
    doomed = folder.with_name(f"{uuid.uuid4().hex}{DISCARDED}")
    try:
        folder.rename(doomed)
    except FileNotFoundError:
        return
    except OSError:  # a disk can be too full even to rename on
        doomed = folder
    shutil.rmtree(doomed, ignore_errors=True)


class FolderInUseError(InputError):
    pass


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Held by the daemon. The kernel frees it however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "daemon.lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderInUseError(f"another Sweepwatch daemon is using {folder}") from None
        yield
