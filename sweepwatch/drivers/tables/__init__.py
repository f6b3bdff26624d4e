"""The one reader for tables that people save: geometry, picks, pressure logs and series."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.tables.cells import CellError, key, visible
from sweepwatch.drivers.tables.dates import parse_times
from sweepwatch.drivers.tables.header import Header, find_header, split, split_heading
from sweepwatch.drivers.tables.numbers import decimal_marks, parse_numbers
from sweepwatch.drivers.tables.units import is_unit, unit_fits
from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text, warn_of_guess

_MOST_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]  # each row's line in the file, for messages
    delimiter: str = ","
    notes: dict[str, str] = field(default_factory=dict)  # from brackets or a row of units
    guessed_encoding: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def texts(self, column: str) -> list[str]:
        cells = [visible(cell) for cell in self.columns[column]]
        if self.guessed_encoding and (odd := next((c for c in cells if not c.isascii()), None)):
            warn_of_guess(self.path, odd)
        return cells

    def numbers(self, column: str, allow_missing: bool = False) -> Floats:
        """float64. An empty cell is an error or, with `allow_missing`, NaN."""
        try:
            values = parse_numbers(
                self.columns[column],
                self.delimiter,
                lambda: decimal_marks(chain.from_iterable(self.columns.values())),
            )
        except CellError as error:
            raise self.fault(column, error.row, str(error)) from None
        if not allow_missing and np.isnan(values).any():
            raise self.fault(column, int(np.isnan(values).argmax()), "holds no value")
        return values

    def times_ns(self, column: str) -> Integers:
        """UTC, unless a cell or the heading gives an offset."""
        try:
            return parse_times(self.columns[column], self.notes.get(column, ""))
        except CellError as error:
            raise self.fault(column, error.row, str(error)) from None

    def fault(self, column: str, row: int, problem: str) -> InputError:
        cell = self.columns[column][row][:60]
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {column}: {cell!r} {problem}"
        )


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Columns are found whatever their case, spacing or punctuation, and keep the names given."""
    text = read_text(path, _MOST_BYTES)
    lines = text.content.split("\n")
    header = find_header(path, lines, required, optional)
    places = {name: found[0] for name, found in header.places.items()}
    try:
        rows = list(_rows(path, lines, header))
    except csv.Error as error:
        raise InputError(f"{path} has a quotation mark that is never closed: {error}") from error
    notes = _notes(path, header, rows)
    columns = {name: [cells[place] for _, cells in rows] for name, place in places.items()}
    _join_dates(columns, notes, header, [cells for _, cells in rows])
    numbers = [number for number, _ in rows]
    return Table(path, columns, numbers, header.delimiter, notes, text.guessed)


def _rows(path: Path, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    # Remarks are blanked before parsing, as a quotation mark in one would swallow rows.
    body = (
        "" if line.startswith("#") and not re.match(r"#[A-Z/0]+[!?A]", line) else line
        for line in lines[header.line + 1 :]
    )
    width, previous = len(header.cells), 0
    for end, cells in split(body, header.delimiter):
        number, breaks, previous = header.line + previous + 2, end - previous - 1, end
        if breaks and "".join(cells).count(header.delimiter) >= width - 1:
            raise InputError(f"{path}, line {number}: a quotation mark is never closed")
        if not any(cells) or cells == header.cells or set("".join(cells)) <= set("-=:"):
            continue
        if any(cells[width:]) or (header.delimiter == " " and len(cells) < width):
            hint = "; a decimal comma needs semicolons between cells" * (header.delimiter == ",")
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under {width} headings{hint}"
            )
        yield number, cells + [""] * (width - len(cells))


def _notes(path: Path, header: Header, rows: list[tuple[int, list[str]]]) -> dict[str, str]:
    """What each heading adds, or else a row of units, which is taken off `rows`. Units must fit."""
    first = {name: rows[0][1][places[0]] for name, places in header.places.items()} if rows else {}
    said = [cell for cell in first.values() if cell]
    if said and all(is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|-", cell) for cell in said):
        line, units = rows.pop(0)[0], {name: cell.strip("()[]-") for name, cell in first.items()}
    else:
        line, units = header.line + 1, dict.fromkeys(header.places, "")
    notes = {name: header.note(name) or unit for name, unit in units.items()}
    for name, note in notes.items():
        heading = f"{path}, line {header.line + 1}: {header.cells[header.places[name][0]]!r}"
        if not unit_fits(name, units[name]):
            raise InputError(f"{path}, line {line}: {name} cannot be in {units[name]}")
        if name in header.unproven and not note:
            raise InputError(f"{heading} states no unit: name the column {name}")
        if name in header.unproven and not unit_fits(name, note):
            raise InputError(f"{heading} is in another unit than {name}: convert it")
    return notes


def _join_dates(
    columns: dict[str, list[str]], notes: dict[str, str], header: Header, rows: list[list[str]]
) -> None:
    """Loggers often keep the date and the time of day in a column each."""
    clocks = columns.get("time")
    if not clocks or not re.match(r"\d\d?:\d\d", clocks[0]):
        return
    for place, (stem, note) in enumerate(map(split_heading, header.cells)):
        if key(stem) == "date":
            columns["time"] = [f"{row[place]} {at}" for row, at in zip(rows, clocks, strict=True)]
            notes["time"] = note if note == notes["time"] else f"{note} {notes['time']}"
