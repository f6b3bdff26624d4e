"""SEG-2, through ObsPy, with DELAY and DESCALING_FACTOR applied."""

from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.whole import WholeFile
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import exact_rate, to_ns


def recognises(head: bytes) -> bool:
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and b"\0" in head[:32]


def load(path: Path, rate_hz: float | None) -> Recording:
    return WholeFile(path, rate_hz, "SEG-2", _read)


def _read(path: Path, _: float | None) -> tuple[Layout, Floats]:
    from obspy.io.seg2.seg2 import SEG2

    traces = SEG2().read_file(str(path))
    shapes = {(t.stats.npts, t.stats.delta, float(t.stats.seg2.get("DELAY", 0))) for t in traces}
    if len(shapes) != 1:
        raise InputError(f"{path}: its traces differ in length, sample interval or delay")
    samples, interval_s, delay_s = shapes.pop()
    data = np.array([trace.data * trace.stats.calib for trace in traces], np.float32)
    trigger_ns = traces[0].stats.starttime.ns
    start_ns = trigger_ns + to_ns(delay_s) if trigger_ns else None
    return Layout(len(traces), samples, exact_rate(1 / interval_s), start_ns, delay_s), data
