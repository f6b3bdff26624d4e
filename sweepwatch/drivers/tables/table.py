"""A table's columns as text, as numbers in a stated unit, and as times."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.drivers.tables.cells import CellError, visible
from sweepwatch.drivers.tables.dates import DateOrder, split_note, wall_times
from sweepwatch.drivers.tables.numbers import decimal_marks, null_markers, parse_numbers
from sweepwatch.drivers.tables.units import RATIO, says_nothing, stem_and_unit, unit_of
from sweepwatch.drivers.tables.zones import to_utc, zone_of
from sweepwatch.errors import InputError
from sweepwatch.textfile import warn_of_guess

log = logging.getLogger(__name__)


@dataclass
class Context:
    """What the pieces of one file share: one row may settle how all the others are read."""

    pieces: Callable[[], Iterator["Table"]]
    delimiter: str
    guessed_encoding: bool
    title_zone: str
    unread_columns: int
    order: DateOrder = field(default_factory=DateOrder)
    last_ns: int | None = None

    @cached_property
    def marks(self) -> set[str]:
        columns = (cells for piece in self.pieces() for cells in piece.columns.values())
        return decimal_marks(chain.from_iterable(columns))


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]  # each row's line in the file, for messages
    notes: dict[str, str]  # from a heading or a row of units
    context: Context

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def select(self, kept: Mask) -> "Table":
        if kept.all():
            return self
        rows = np.flatnonzero(kept).tolist()
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        lines = [self.lines[row] for row in rows]
        return Table(self.path, columns, lines, self.notes, self.context)

    def texts(self, column: str) -> list[str]:
        cells = [visible(cell) for cell in self.columns[column]]
        if self.context.guessed_encoding and (
            odd := next((cell for cell in cells if not cell.isascii()), None)
        ):
            warn_of_guess(self.path, odd)
        return cells

    def numbers(self, column: str, allow_missing: bool = False) -> Floats:
        """float64, in the unit that ends the column's name, or else as a plain ratio.

        An empty cell or a null marker is an error or, with `allow_missing`, NaN.
        """
        values = self.as_written(column)
        if (null := null_markers(values, allow_missing)).any():
            fault = self.fault(column, int(null.argmax()), "is a mark for no value")
            if not allow_missing:
                raise fault
            log.warning("%s; %d such are left out", fault, null.sum())
            values[null] = np.nan
        if not allow_missing and np.isnan(values).any():
            raise self.fault(column, int(np.isnan(values).argmax()), "holds no value")
        own, note = stem_and_unit(column)[1], self.notes[column]
        stated, wanted = unit_of(note), unit_of(own) or RATIO
        if says_nothing(note) or not (stated or own):
            return values
        if stated and stated.quantity == wanted.quantity:
            return values * (stated.factor / wanted.factor)
        if column == "snr" and stated == unit_of("dB"):
            return 10 ** (np.clip(values, -400, 400) / 20)
        if column == "amplitude" and stated != unit_of("dB"):  # a wavelet's scale does not matter
            return values
        raise InputError(f"{self.path}: {column} cannot be in {note}")

    def as_written(self, column: str, unreadable: list[int] | None = None) -> Floats:
        """In whatever unit. With a list for them, rows that hold no number are NaN, not errors."""
        try:
            return parse_numbers(
                self.columns[column], self.context.delimiter, lambda: self.context.marks, unreadable
            )
        except CellError as error:
            raise self.fault(column, error.row, str(error)) from None

    def times_ns(self, column: str, zone: tzinfo | None = None) -> Integers:
        """In the zone that the cell, its row, the heading or the title states; or `zone`; or UTC.

        Pieces must be asked in their order.
        """
        context, (orders, noted) = self.context, split_note(self.notes[column])
        context.order.allowed &= orders
        elsewhere = (cell for piece in context.pieces() for cell in piece.columns[column])
        try:
            times_ns, in_utc = wall_times(self.columns[column], context.order, elsewhere)
        except CellError as error:
            raise self.fault(column, error.row, str(error)) from None
        labels = np.array(self.columns.get("timezone", [""] * len(self)), object)
        for label, same in groupby(np.flatnonzero(~in_utc).tolist(), labels.__getitem__):
            rows, label = np.array(list(same)), label or noted or context.title_zone
            before_ns = int(times_ns[rows[0] - 1]) if rows[0] else context.last_ns
            try:
                times_ns[rows] = _in_utc(times_ns[rows], label, zone, before_ns)
            except CellError as error:
                raise self.fault(column, rows[error.row], str(error)) from None
        context.last_ns = int(times_ns[-1]) if len(self) else context.last_ns
        return times_ns

    def fault(self, column: str, row: int, problem: str) -> InputError:
        cell = self.columns[column][row][:60]
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {column}: {cell!r} {problem}"
        )


def _in_utc(wall_ns: Integers, label: str, given: tzinfo | None, before_ns: int | None) -> Integers:
    if not label and not given:
        return wall_ns
    if stated := zone_of(label):
        times_ns = to_utc(wall_ns, stated, before_ns)
        if given and (differ := times_ns != to_utc(wall_ns, given, before_ns)).any():
            raise CellError(int(differ.argmax()), f"is in {label} by the table, not in {given}")
        return times_ns
    if not given:
        raise CellError(
            0, f"is in a time zone that {label[:60]!r} leaves unclear: give --timezone, or offsets"
        )
    short_name = label.upper() if label.isalpha() and len(label) < 5 else ""
    return to_utc(wall_ns, given, before_ns, short_name)
