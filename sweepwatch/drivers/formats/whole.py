"""Formats whose libraries can only read a file whole."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError

Reader = Callable[[Path, float | None], tuple[Layout, Floats]]


@contextmanager
def reading(path: Path, family: str) -> Iterator[None]:
    """Name the file and the format in whatever a library raises."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} looks like {family} but is damaged: {error}") from error


class WholeFile(Recording):
    def __init__(self, path: Path, rate_hz: float | None, family: str, reader: Reader) -> None:
        self._path, self._rate_hz, self._family, self._reader = path, rate_hz, family, reader
        self.layout = self._load()[0]

    def read(self, first: int, stop: int) -> Floats:
        return self._load()[1][first:stop]

    def _load(self) -> tuple[Layout, Floats]:
        with reading(self._path, self._family):
            return self._reader(self._path, self._rate_hz)
