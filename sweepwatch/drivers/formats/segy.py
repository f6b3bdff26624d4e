"""SEG-Y, through segyio, a block of traces at a time."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.whole import reading
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import from_datetime, to_ns

_SAMPLE_FORMATS = {1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}


def _byte_order(head: bytes) -> str | None:
    code = head[3224:3226]
    if len(code) == 2 and int.from_bytes(code, "big") in _SAMPLE_FORMATS:
        return "big"
    return "little" if len(code) == 2 and code[0] in _SAMPLE_FORMATS and not code[1] else None


def recognises(head: bytes) -> bool:
    return _byte_order(head) is not None


def load(path: Path, rate_hz: float | None) -> Recording:
    return SegyFile(path)


class SegyFile(Recording):
    def __init__(self, path: Path) -> None:
        import segyio

        self._path = path
        with path.open("rb") as raw:
            self._byte_order = _byte_order(raw.read(3600))
        with reading(path, "SEG-Y"), self._open() as file:
            header, field = file.header[0], segyio.TraceField
            interval_us = file.bin[segyio.BinField.Interval] or header[field.TRACE_SAMPLE_INTERVAL]
            if not interval_us:
                raise InputError(f"{path} states no sample interval")
            delay_s, start_ns = header[field.DelayRecordingTime] / 1000, None
            if year := header[field.YearDataRecorded]:
                moment = datetime(year, 1, 1, tzinfo=UTC) + timedelta(
                    days=header[field.DayOfYear] - 1,
                    hours=header[field.HourOfDay],
                    minutes=header[field.MinuteOfHour],
                    seconds=header[field.SecondOfMinute],
                )
                start_ns = from_datetime(moment) + to_ns(delay_s)
            rate_hz = Fraction(10**6, interval_us & 0xFFFF)
            self.layout = Layout(file.tracecount, len(file.samples), rate_hz, start_ns, delay_s)

    def read(self, first: int, stop: int) -> Floats:
        with reading(self._path, "SEG-Y"), self._open() as file:
            return np.asarray(file.trace.raw[first:stop], np.float32)

    def _open(self) -> Any:
        import segyio

        return segyio.open(self._path, ignore_geometry=True, endian=self._byte_order)
