"""One series from a logger's or a historian's export, in pieces."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.tables import Table, read_pieces
from sweepwatch.drivers.tables.numbers import null_markers
from sweepwatch.drivers.tables.units import RATIO, Unit, says_nothing, unit_of
from sweepwatch.drivers.tables.zones import zone_of
from sweepwatch.errors import InputError

_SERIES_COLUMNS = ("tag", "kind", "zone", "stream", "well", "gauge", "channel")
_BAD_QUALITY = re.compile(r"bad|uncertain|questionable|invalid|fail|fault|error", re.IGNORECASE)
_OPC_GOOD = 192  # OPC's qualities below this are bad or uncertain
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True)
class LogOptions:
    """What the user says of a log."""

    unit: str | None = None
    columns: Sequence[str] = ()  # NAME=HEADING, or the heading of the values alone
    tags: Sequence[str] = ()
    timezone: str | None = None
    nulls: Sequence[float] = ()
    sheet: str | None = None


class Readings(NamedTuple):
    table: Table
    times_ns: Integers
    values: Floats  # as written, less the unit's zero; NaN for a gap
    factors: Floats  # to the unit of the log's quantity; 1 where no unit is stated


class Log:
    """Null markers, cells with no number and rows marked bad are gaps, and are told of."""

    def __init__(self, path: Path, options: LogOptions, any_unit: bool = False) -> None:
        """With `any_unit`, one that is not known is no error, and no zero is taken off."""
        self.path, self._options, self._any_unit = path, options, any_unit
        self.quantity: str | None = None  # known once a piece has been read, if it is stated
        self._labels: dict[str, str] = {}  # what its rows have in the columns that name a series
        self._given = unit_of(options.unit or "")
        if options.unit is not None and not self._given:
            raise InputError(f"--unit must be such as kPa, psi, t/d or degC, not {options.unit!r}")
        self._zone = zone_of(options.timezone or "")
        if options.timezone is not None and not self._zone:
            raise InputError(
                f"--timezone must be such as America/Edmonton or UTC-7, not {options.timezone!r}"
            )
        self._opc = False
        self._left_out: dict[str, tuple[int, InputError]] = {}

    def pieces(
        self, more_columns: Sequence[str] = (), more_labels: Sequence[str] = ()
    ) -> Iterator[Readings]:
        """`more_labels` are further columns that tell one series from another."""
        labels = (*_SERIES_COLUMNS, *more_labels)
        options, rows, numbers = self._options, 0, 0
        columns = [each if "=" in each else f"value={each}" for each in options.columns]
        optional = (*more_columns, "unit", "quality", *labels)
        if self._given and self._given.quantity != "pressure":
            optional += ("pressure",)  # so that a column of that name is not taken for the values
        for piece in read_pieces(self.path, ("time", "value"), optional, columns, options.sheet):
            table = self._one_series(self._timed(piece), labels)
            if len(table):
                factors, zeros = self._conversions(table)
                times_ns = table.times_ns("time", self._zone)
                values = self._values(table) - (0 if self._any_unit else zeros)
                rows, numbers = rows + len(table), numbers + int(np.isfinite(values).sum())
                yield Readings(table, times_ns, values, factors)
        if self._left_out and not numbers:
            raise next(iter(self._left_out.values()))[1]
        if not rows:
            tagged = f" with the tag {' and '.join(options.tags)}" * bool(options.tags)
            raise InputError(f"{self.path} has no rows{tagged}")
        for count, first in self._left_out.values():
            logging.getLogger(__name__).warning("%s; rows like it, left out: %d", first, count)

    def _timed(self, table: Table) -> Table:
        """Without such rows as a closing "End of report"."""
        timed = np.array([bool(_DIGIT.search(cell)) for cell in table.columns["time"]], bool)
        self._note(table, "time", np.flatnonzero(~timed).tolist(), "is no time")
        return table.select(timed)

    def _one_series(self, table: Table, labels: Sequence[str]) -> Table:
        present = [column for column in labels if column in table]
        for tag in self._options.tags:
            kept = np.zeros(len(table), bool)
            for column in present:
                kept |= np.array(table.texts(column), object) == tag
            table = table.select(kept)
        for column in present if len(table) else ():
            texts = table.texts(column)
            if len(names := {self._labels.setdefault(column, texts[0]), *texts}) > 1:
                raise InputError(
                    f"{self.path} holds several series: keep the rows of one {column}, "
                    f"or choose with --tag among {', '.join(sorted(names)[:10])}"
                )
        return table

    def _values(self, table: Table) -> Floats:
        unreadable: list[int] = []
        values = table.as_written("value", unreadable)
        self._note(table, "value", unreadable, "is not a number")
        null = null_markers(values, True) | np.isin(values, self._options.nulls)
        self._note(table, "value", np.flatnonzero(null).tolist(), "is a mark for no value")
        values[null] = np.nan
        if "quality" in table:
            marks = set(table.columns["quality"])
            bad = set(filter(_BAD_QUALITY.match, marks))
            if str(_OPC_GOOD) in marks or self._opc:
                self._opc = True
                bad |= {mark for mark in marks if mark.isdecimal() and int(mark) < _OPC_GOOD}
            rows = [row for row, mark in enumerate(table.columns["quality"]) if mark in bad]
            self._note(table, "quality", rows, "marks a bad reading")
            values[rows] = np.nan
        return values

    def _conversions(self, table: Table) -> Floats:
        """Each row's factor, and under it the zero of its unit."""
        heading = self._unit(table.notes["value"], self._given, self._options.unit)
        if "unit" not in table:
            return np.tile((heading or RATIO)[1:], (len(table), 1)).T
        said = self._options.unit or table.notes["value"]
        units = {note: self._unit(note, heading, said) for note in set(table.columns["unit"])}
        known = {unit for unit in units.values() if unit}
        if len(known) > 1 and None in units.values():
            raise InputError(f"{self.path} has several units, and rows with none")
        usual = known.pop() if known else RATIO
        return np.array([(units[note] or usual)[1:] for note in table.columns["unit"]]).T

    def _unit(self, note: str, expected: Unit | None, said: str | None) -> Unit | None:
        unit = expected if says_nothing(note) else unit_of(note)
        if not unit and not says_nothing(note) and not self._any_unit:
            raise InputError(
                f"{self.path} says that its values are in {note!r}, which is no known unit: "
                "convert them or, if that is only a remark, take it out"
            )
        if expected and unit != expected:
            raise InputError(f"{self.path} says that value is in {note}, not in {said}")
        if unit and self.quantity not in (None, unit.quantity):
            raise InputError(f"{self.path} holds both {self.quantity} and {unit.quantity}")
        self.quantity = unit.quantity if unit else self.quantity
        return unit

    def _note(self, table: Table, column: str, rows: list[int], problem: str) -> None:
        if rows:
            count, first = self._left_out.get(problem, (0, table.fault(column, rows[0], problem)))
            self._left_out[problem] = count + len(rows), first
