"""A rule run over a saved series."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepwatch.drivers.tables import read_table
from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.watcher import Watcher
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import to_ns

_SERIES_COLUMNS = ("kind", "zone", "source", "stream", "well", "gauge", "event", "channel")


class Turn(NamedTuple):
    time_ns: int
    state: str
    value: float
    text: str


def read_series(path: Path) -> list[tuple[int, Point]]:
    """In time order, without the rows that have no value."""
    table = read_table(path, ("time", "value"), ("sigma", *_SERIES_COLUMNS))
    for column in _SERIES_COLUMNS:
        if column in table and len(set(table.texts(column))) > 1:
            raise InputError(f"{path} holds several series: keep the rows of one {column}")
    times_ns, values = table.times_ns("time"), table.numbers("value", allow_missing=True)
    sigmas = table.numbers("sigma", allow_missing=True) if "sigma" in table else 0 * values
    if (sigmas < 0).any():
        line = table.lines[int(np.argmax(sigmas < 0))]
        raise InputError(f"{path}, line {line}: sigma is negative")
    sigmas = np.where(np.isfinite(sigmas), sigmas, 0)
    rows = [row for row in np.argsort(times_ns, kind="stable") if np.isfinite(values[row])]
    if not rows:
        raise InputError(f"{path} has no values")
    return [(int(times_ns[row]), Point(float(values[row]), float(sigmas[row]), 0)) for row in rows]


def replay(rule: Rule, series: Sequence[tuple[int, Point]]) -> Iterator[Turn]:
    """As the daemon would, if nobody acknowledged anything."""
    watcher, firing = Watcher(), False
    calm_ns = troubled_ns = series[0][0]
    for time_ns, point in series:
        before = watcher.state
        watcher.add(rule, time_ns, point)
        if before == "quiet":
            calm_ns = time_ns
        if watcher.state == "firing":
            troubled_ns = time_ns
            if not firing and time_ns - calm_ns >= to_ns(rule.for_s):
                firing = True
                yield Turn(time_ns, "firing", point.value, watcher.evidence(rule))
        elif firing and time_ns - troubled_ns >= to_ns(rule.clear_s):
            firing = False
            yield Turn(time_ns, "resolved", point.value, "Back to normal")
