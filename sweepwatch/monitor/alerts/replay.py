"""A rule run over a saved series."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.tables.logs import Log, LogOptions, Readings
from sweepwatch.drivers.tables.numbers import null_markers
from sweepwatch.drivers.tables.units import says_nothing, unit_of
from sweepwatch.errors import InputError
from sweepwatch.kinds import si_unit
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import to_ns


class Turn(NamedTuple):
    time_ns: int
    state: str
    value: float
    text: str


def read_series(
    path: Path, kind: str | None = None, options: LogOptions | None = None
) -> list[Sample]:
    """In time order, without the rows that have no value.

    For a rule on a `kind`, values are converted to its unit. Otherwise any unit will do.
    """
    log, samples = Log(path, options or LogOptions(), any_unit=kind is None), []
    wanted, scale = (unit_of(si_unit(kind)), 1.0) if kind else (None, None)
    for piece in log.pieces(("sigma", "shots", "baseline", "datum"), ("source", "event")):
        table, quantity = piece.table, wanted.quantity if wanted else log.quantity
        if log.quantity not in (None, quantity):
            raise InputError(f"{path} holds a {log.quantity}, and the rule is on {kind}")
        scale = scale or float(piece.factors[0])  # with no kind, the first row's unit is kept
        values, sigmas = piece.values * (piece.factors / scale), _sigmas(piece, quantity) / scale
        stacks, baselines = [1] * len(table), [""] * len(table)
        if "shots" in table and "baseline" in table:  # as export writes them
            stacks = [len(shots.split()) or 1 for shots in table.texts("shots")]
            baselines = table.texts("baseline")
            if "datum" in table:  # a tied baseline runs on from that one
                baselines = [a or b for a, b in zip(table.texts("datum"), baselines, strict=True)]
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            point = Point(float(values[row]), float(sigmas[row]), 0)
            samples.append(Sample(int(piece.times_ns[row]), point, stacks[row], baselines[row]))
    if not samples:
        raise InputError(f"{path} has no values")
    return sorted(samples, key=lambda sample: sample.time_ns)


def _sigmas(piece: Readings, quantity: str | None) -> Floats:
    """Zero where there is none. Unless its heading has a unit, it is in that of the values."""
    table = piece.table
    if "sigma" not in table:
        return np.zeros(len(table))
    unreadable: list[int] = []
    sigmas, note = table.as_written("sigma", unreadable), table.notes["sigma"]
    if wrong := [row for row in unreadable if np.isfinite(piece.values[row])]:
        raise table.fault("sigma", wrong[0], "is not a number")
    sigmas[np.isnan(sigmas) | null_markers(sigmas, True)] = 0
    if (sigmas < 0).any():
        raise table.fault("sigma", int(np.argmax(sigmas < 0)), "is negative")
    if says_nothing(note) or note == table.notes["value"]:
        return sigmas * piece.factors
    if not (unit := unit_of(note)) or unit.quantity != quantity:
        raise InputError(f"{table.path}: sigma is in {note}, and the values are not said to be")
    return sigmas * unit.factor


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
