"""miniSEED 2 and 3, through pymseed. Channels are in the order the file first names them."""

from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.whole import WholeFile
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import SECOND_NS, exact_rate


def recognises(head: bytes) -> bool:
    numbered = all(byte in b"0123456789 \0" for byte in head[:6])
    return head[:3] == b"MS\x03" or (
        numbered and head[6:7] in (b"D", b"R", b"Q", b"M") and head[7:8] in b" \0"
    )


def load(path: Path, rate_hz: float | None) -> Recording:
    return WholeFile(path, rate_hz, "miniSEED", _read)


def _read(path: Path, _: float | None) -> tuple[Layout, Floats]:
    import pymseed

    channels: dict[str | None, list[tuple[int, Floats]]] = {}
    rates = set()
    for record in pymseed.MS3Record.from_file(str(path), unpack_data=True):
        if record.samprate > 0 and record.numsamples:
            rates.add(exact_rate(record.samprate))
            samples = np.array(record.np_datasamples, np.float32)
            channels.setdefault(record.sourceid, []).append((record.starttime, samples))
    if len(rates) != 1:
        raise InputError(f"{path} must hold samples at one rate, and has {len(rates)}")
    rate_hz = rates.pop()
    start_ns = min(time_ns for records in channels.values() for time_ns, _ in records)
    placed = [
        (row, round((time_ns - start_ns) * rate_hz / SECOND_NS), samples)
        for row, records in enumerate(channels.values())
        for time_ns, samples in records
    ]
    count = max(first + len(samples) for _, first, samples in placed)
    data = np.full((len(channels), count), np.nan, np.float32)
    for row, first, samples in placed:
        data[row, first : first + len(samples)] = samples
    gaps = int((np.diff(np.isnan(data).astype(np.int8), axis=1) == 1).sum())
    return Layout(len(channels), count, rate_hz, start_ns, gaps=gaps), data
