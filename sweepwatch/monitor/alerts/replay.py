"""A rule run over a saved series."""

import math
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
from sweepwatch.monitor.alerts.surroundings import point_of
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.geophysics.change.wetness import wetness
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import SECOND_NS, to_ns

_WEATHER = ("weather", "dt_weather_s")
_COVARIATES = ("reference", "rain", "temperature")
_COLUMNS = ("sigma", "shots", "baseline", "datum", *_WEATHER, *_COVARIATES)


class Turn(NamedTuple):
    time_ns: int
    state: str
    value: float
    text: str


def read_series(
    path: Path,
    kind: str | None = None,
    options: LogOptions | None = None,
    rule: Rule | None = None,
) -> list[Sample]:
    """In time order, without the rows that have no value.

    For a rule on a `kind`, values are converted to its unit. Otherwise any unit will do.
    """
    log, samples = Log(path, options or LogOptions(), any_unit=kind is None), []
    wanted, scale = (unit_of(si_unit(kind)), 1.0) if kind else (None, None)
    for piece in log.pieces(_COLUMNS, ("source", "event")):
        table, quantity = piece.table, wanted.quantity if wanted else log.quantity
        if log.quantity not in (None, quantity):
            raise InputError(f"{path} holds a {log.quantity}, and the rule is on {kind}")
        scale = scale or float(piece.factors[0])  # with no kind, the first row's unit is kept
        values, beside = piece.values * (piece.factors / scale), _beside(piece, quantity, scale)
        stacks, baselines = [1] * len(table), [""] * len(table)
        if "shots" in table and "baseline" in table:  # as export writes them
            stacks = [len(shots.split()) or 1 for shots in table.texts("shots")]
            baselines = table.texts("baseline")
            if "datum" in table:  # a tied baseline runs on from that one
                baselines = [a or b for a, b in zip(table.texts("datum"), baselines, strict=True)]
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            known = {name: each[row] for name, each in beside.items() if math.isfinite(each[row])}
            errors = (known.pop(name, None) for name in ("sigma", "weather", "reference"))
            sigma, weather, reference = errors
            point = point_of(rule or Rule(), float(values[row]), sigma or 0.0, weather, reference)
            point = point._replace(covariates={**point.covariates, **known})
            samples.append(Sample(int(piece.times_ns[row]), point, stacks[row], baselines[row]))
    if not samples:
        raise InputError(f"{path} has no values")
    return _with_wetness(sorted(samples, key=lambda sample: sample.time_ns))


def _beside(piece: Readings, quantity: str | None, scale: float) -> dict[str, list[float]]:
    """The other columns, with NaN where a row has nothing."""
    table, found = piece.table, {}
    for name in ("sigma", *_WEATHER, "reference"):
        if name in table:
            numbers = _like_values(piece, name, quantity) / scale
            found["weather" if name in _WEATHER else name] = numbers.tolist()
    return found | {
        name: _numbers(piece, name).tolist() for name in _COVARIATES[1:] if name in table
    }


def _numbers(piece: Readings, name: str) -> Floats:
    unreadable: list[int] = []
    numbers = piece.table.as_written(name, unreadable)
    if wrong := [row for row in unreadable if np.isfinite(piece.values[row])]:
        raise piece.table.fault(name, wrong[0], "is not a number")
    numbers[null_markers(numbers, True)] = np.nan
    return numbers


def _like_values(piece: Readings, name: str, quantity: str | None) -> Floats:
    """Unless its heading has a unit, it is in that of the values."""
    table, numbers = piece.table, _numbers(piece, name)
    if name != "reference" and (numbers < 0).any():
        raise table.fault(name, int(np.argmax(numbers < 0)), "is negative")
    note = table.notes[name]
    if name == "dt_weather_s" and says_nothing(note):
        return numbers
    if says_nothing(note) or note == table.notes["value"]:
        return numbers * piece.factors
    if not (unit := unit_of(note)) or unit.quantity != quantity:
        raise InputError(f"{table.path}: {name} is in {note}, and the values are not said to be")
    return numbers * unit.factor


def _with_wetness(samples: list[Sample]) -> list[Sample]:
    rain = [each.point.covariates.get("rain", math.nan) for each in samples]
    if np.isnan(rain).all():
        return samples
    held = wetness([each.time_ns / SECOND_NS for each in samples], rain).tolist()
    points = (
        each.point._replace(covariates={**each.point.covariates, "rain": wet})
        for each, wet in zip(samples, held, strict=True)
    )
    return [each._replace(point=point) for each, point in zip(samples, points, strict=True)]


def replay(rule: Rule, series: Sequence[Sample], watcher: Watcher | None = None) -> Iterator[Turn]:
    """As the daemon would, if nobody acknowledged anything."""
    watcher, firing = watcher or Watcher(), False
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
