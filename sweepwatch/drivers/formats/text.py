"""Plain text: one line per sample, one column per channel."""

from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.whole import WholeFile
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import exact_rate


def recognises(head: bytes) -> bool:
    return b"\0" not in head and any(digit in head for digit in b"0123456789")


def load(path: Path, rate_hz: float | None) -> Recording:
    return WholeFile(path, rate_hz, "text", _read)


def _read(path: Path, rate_hz: float | None) -> tuple[Layout, Floats]:
    if rate_hz is None:
        raise InputError(f"{path} is plain text and states no sample rate: give --rate")
    data = np.ascontiguousarray(np.loadtxt(path, np.float32, ndmin=2, encoding="utf-8-sig").T)
    return Layout(data.shape[0], data.shape[1], exact_rate(rate_hz)), data
