"""A rule run over a saved series."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepwatch.drivers.tables import read_table
from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import to_ns

_SERIES_COLUMNS = ("kind", "zone", "source", "stream", "well", "gauge", "event", "channel")


class Turn(NamedTuple):
    time_ns: int
    state: str
    value: float
    text: str


def read_series(path: Path) -> list[Sample]:
    """In time order, without the rows that have no value."""
    table = read_table(path, ("time", "value"), ("sigma", "shots", "baseline", *_SERIES_COLUMNS))
    for column in _SERIES_COLUMNS:
        if column in table and len(set(table.texts(column))) > 1:
            raise InputError(f"{path} holds several series: keep the rows of one {column}")
    times_ns, values = table.times_ns("time"), table.numbers("value", allow_missing=True)
    sigmas = table.numbers("sigma", allow_missing=True) if "sigma" in table else 0 * values
    if (sigmas < 0).any():
        raise table.fault("sigma", int(np.argmax(sigmas < 0)), "is negative")
    sigmas = np.where(np.isfinite(sigmas), sigmas, 0)
    rows = [row for row in np.argsort(times_ns, kind="stable") if np.isfinite(values[row])]
    if not rows:
        raise InputError(f"{path} has no values")
    stacks, baselines = [1] * len(table), [""] * len(table)
    if "shots" in table and "baseline" in table:  # as export writes them
        stacks = [len(shots.split()) or 1 for shots in table.texts("shots")]
        baselines = table.texts("baseline")
    points = [Point(*each, 0) for each in zip(values.tolist(), sigmas.tolist(), strict=True)]
    return [Sample(int(times_ns[row]), points[row], stacks[row], baselines[row]) for row in rows]


def replay(rule: Rule, series: Sequence[Sample]) -> Iterator[Turn]:
    """As the daemon would, if nobody acknowledged anything and it never rained."""
    watcher, firing = Watcher(), False
    calm_ns = troubled_ns = series[0].time_ns
    for sample in series:
        before, time_ns, value = watcher.state, sample.time_ns, sample.point.value
        if firing and rule.latching and rule.change and sample.baseline != watcher.baseline:
            return  # only a person could close it now
        watcher.add(rule, sample)
        if before == "quiet":
            calm_ns = time_ns
        if watcher.state == "firing":
            troubled_ns = time_ns
            if not firing and time_ns - calm_ns >= to_ns(rule.for_s):
                firing = True
                yield Turn(time_ns, "firing", value, watcher.evidence(rule))
        elif firing and time_ns - troubled_ns >= to_ns(rule.clear_s):
            firing = False
            yield Turn(time_ns, "resolved", value, watcher.ending or "Back to normal")
