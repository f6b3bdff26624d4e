"""Plain text: one line per sample and one column per channel, or one line per trace."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import FormatError, NoRateError, Reader, Scratch, check_size
from sweepwatch.drivers.formats.coding import Trace
from sweepwatch.drivers.formats.coding import width as size_of
from sweepwatch.drivers.formats.description import Description
from sweepwatch.drivers.formats.libraries import MOST_BYTES, UnknownLayoutError
from sweepwatch.drivers.formats.raw import Interleaved, Traces
from sweepwatch.drivers.formats.stamps import Clock, clock_of, rounding_unit
from sweepwatch.drivers.formats.text_numbers import (
    NUMERIC_LINE,
    REMARK,
    SHEET_ERRORS,
    Dialect,
    pieces_of,
    rows_of,
)
from sweepwatch.drivers.recording import Layout
from sweepwatch.drivers.units import SECONDS
from sweepwatch.textfile import marked_encoding
from sweepwatch.timebase import exact_rate

_MOST_HEADER_LINES = 1000
_ENOUGH_STAMPS = 5
_TIME_COLUMN = "the time column is not counted as a channel"
# Chosen: the shortest record that can be processed, and how much longer than their number lines
# must be, and how much smoother along than across, to be taken for traces.
_FEWEST_SAMPLES, _WIDER, _SMOOTHER = 64, 4, 2
_DATED_LINE = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:[^,;\t]*[,;\t]")
_STATED_RATE = re.compile(
    r"^\W*(?:sampl\w*[ _](?:rate|frequency)|rate_hz|fs)(?:_hz| ?[(\[]hz[)\]])?"
    r"\s*[:=;,]?\s*(\d+(?:\.\d+|,\d\d?)?)\s*(k?)(?:hz)?[\s;,]*$",
    re.I | re.M,
)
_TIME_HEADING = re.compile(r"(?:time|timestamp|t|seconds)(?:[_ (\[]+(\w+)[)\]]?)?", re.I)
_COUNTER_HEADING = re.compile(r"[#% ]*(?:(?:index|sample|n)\b[^,;\t]*)?[,;\t]", re.I)
_SPECTRUM_HEADING = re.compile(r"[#%\s]*(?:freq\w*|f_hz|f ?[(\[]hz)[^:=]*[,;\t ]\D+$", re.I)
# Days and nanoseconds are likely to be dates, whose epoch is not known.
_SECONDS = {"": 1} | {name: s for name, s in SECONDS.items() if 1e-6 <= s <= 3600}
_DATE_ALONE = re.compile(r"\s*\d{1,4}([-.])\d\d?\1\d{1,4}[\s,;]*")


def recognises(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "latin-1", "ignore").rstrip("\x1a")
    return not re.search(r"[\0-\x08\x0e-\x19]", text)


class _Columns:
    """The numbers, set down on disk as they come. The columns that may be times stay exact."""

    def __init__(self, blocks: Iterable[Floats], exact_columns: int = 0) -> None:
        self.scratch, self.rows = Scratch(), 0
        exact, last = [], None
        with self.scratch.path.open("wb") as file:
            for block in filter(len, blocks):
                if last is None:
                    self.first, self.rising = block, np.ones(block.shape[1], bool)
                    self.coding = "=f8" if _rides_on_a_constant(block) else "=f4"
                else:
                    self.rising &= block[0] > last
                if self.rising.any():
                    self.rising &= (block[1:] > block[:-1]).all(axis=0)
                exact.append(block[:, :exact_columns].copy())
                file.write(block.astype(self.coding).data)
                self.rows, last = self.rows + len(block), block[-1]
        self.exact, self.columns = np.concatenate(exact), self.first.shape[1]
        self.rising &= self.rows > 1

    def reader(self, clock: Clock, layout: Layout, *notes: str) -> Reader:
        """Of as many of the last columns as the layout has channels."""
        if layout.samples > 100 * self.rows:
            raise FormatError("has a time column that is mostly gaps")
        layout = replace(layout, notes=(*notes, *layout.notes))
        return Interleaved(
            layout, self.scratch.path, self.columns, clock.runs, self.coding, scratch=self.scratch
        )


def _rides_on_a_constant(values: Floats) -> bool:
    """Whether float32 might round a column's signal away."""
    level, spread = np.abs(np.fmin.reduce(values)), np.fmax.reduce(values) - np.fmin.reduce(values)
    return bool(((spread < level / 2**6) & ((spread > 0) | (level > 2**24))).any())


def load(path: Path, rate_hz: float | None, described: Description) -> Reader:
    described.allow("text", "axes")
    if path.stat().st_size > MOST_BYTES:
        raise FormatError("is larger than the limit of 1024 MiB")
    pieces = pieces_of(path)
    lines = next(pieces, [])
    if any(line[:2].upper() == "~V" for line in lines[:100]):
        raise FormatError("is a LAS well log, and holds no time series")
    start = _first_row(lines)
    header = [line for line in lines[:start] if line.strip(" \t,;")] or [""]
    if _SPECTRUM_HEADING.match(heading := header[-1]):
        raise FormatError("holds a spectrum, and no time series")
    notes = []
    if stated := _STATED_RATE.search("\n".join(header)):
        stated_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
        if rate_hz not in (None, stated_hz):
            notes.append(f"{rate_hz:g} Hz was given, so the header's {stated_hz:g} Hz is not used")
        rate_hz = stated_hz if rate_hz is None else rate_hz
    numbered = _numbered(chain([lines[start:]], pieces), start + 1)
    if _DATED_LINE.match(lines[start]):
        if described.axes:
            raise FormatError("has a date on each line, so its lines are not traces")
        return _with_dates(numbered, heading, rate_hz, notes)
    dialect = Dialect(list(rows_of(lines[start:], 0).values()), heading)
    blocks = (dialect.piece(*each) for each in numbered)
    counter = _COUNTER_HEADING.match(heading)
    timed = any(_TIME_HEADING.fullmatch(cell) for line in header[-2:] for cell in _cells(line))
    if not timed:
        _rate(rate_hz)  # before a long file is read in vain
    table, skipped = _Columns(blocks, bool(counter) + timed), 0
    if counter and table.columns > 1 and _counts(table.exact[:, 0]):
        header, skipped = [heading[counter.end() :]], 1
        notes.append("a column that numbers the lines is left out")
    width = table.columns - skipped
    unit_s = _time_unit_s(header, width, table.rising[skipped])
    if described.axes:
        if unit_s:
            raise FormatError("has a time on each line, so its lines are not traces")
        return _by_lines(table, width, rate_hz, notes)
    if unit_s:
        clock, layout = _timed(table.exact[:, skipped] * unit_s, width - 1, rate_hz)
        return table.reader(clock, layout, *notes, _TIME_COLUMN)
    _check_heading(header[-1], table.rising[skipped:])
    if described.axes is None and width > table.rows:
        named = len(_cells(header[-1])) == width and not NUMERIC_LINE.fullmatch(header[-1][:2000])
        if not named and _lines_are_traces(table):
            notes.append("each line is taken as a trace; if not, give the layout axes=time-channel")
            return _by_lines(table, width, rate_hz, notes)
        notes.append("each line is taken as a sample; if not, give the layout axes=channel-time")
    clock = Clock.steady(None, _rate(rate_hz), table.rows)
    return table.reader(clock, clock.layout(width), *notes)


def _numbered(pieces: Iterable[list[str]], number: int) -> Iterator[tuple[list[str], int]]:
    for lines in pieces:
        yield lines, number
        number += len(lines)


def _rate(rate_hz: float | None) -> Fraction:
    if rate_hz is None:
        raise NoRateError("is plain text and states no sample rate: give --rate")
    return exact_rate(rate_hz)


def _lines_are_traces(table: _Columns) -> bool:
    if table.columns < max(_FEWEST_SAMPLES, _WIDER * table.rows):
        return False
    along, across = (np.nanmean(np.abs(np.diff(table.first, axis=axis))) for axis in (1, 0))
    return table.rows < _FEWEST_SAMPLES or bool(_SMOOTHER * along < across)


def _by_lines(table: _Columns, samples: int, rate_hz: float | None, notes: list[str]) -> Reader:
    """A trace is the last `samples` values of its line."""
    check_size(table.rows, samples)
    layout = Layout(table.rows, samples, _rate(rate_hz), notes=tuple(notes))
    firsts = (table.columns * (row + 1) - samples for row in range(table.rows))
    pieces = [[Trace(first * size_of(table.coding), samples, table.coding)] for first in firsts]
    return Traces(layout, table.scratch.path, pieces, table.scratch)


def _check_heading(heading: str, rising: Iterable[bool]) -> None:
    rises = list(rising)
    # A damaged first row that was passed over as a title would shift the record by a sample.
    if _is_damaged_row(heading, len(rises)):
        raise FormatError(f"has a first row that is neither a header nor numbers: {heading[:60]!r}")
    for cell, rose in zip(_cells(heading)[1:], rises[1:], strict=False):
        if _TIME_HEADING.fullmatch(cell) and rose:
            raise FormatError(f"has its time column, {cell!r}, among the channels: put it first")


def _first_row(lines: list[str]) -> int:
    for number, line in enumerate(lines[:_MOST_HEADER_LINES]):
        if _DATED_LINE.match(line):
            return number
        numeric = NUMERIC_LINE.fullmatch(line[:2000]) and not _DATE_ALONE.fullmatch(line[:40])
        if numeric and not _numbers_the_columns(lines, number):
            return number
    raise UnknownLayoutError(
        "is text without rows of numbers, and holds no time series: remove any column of words"
    )


def _numbers_the_columns(lines: list[str], number: int) -> bool:
    """0,1,2 is what pandas heads columns with. The fewer they are, the more it takes to tell."""
    cells, following = _cells(lines[number]), "".join(lines[number + 1 : number + 2])
    first = int(cells[0] == "1")
    if any(cell != str(first + n) for n, cell in enumerate(cells)):
        return False
    over_an_index = lines[number].startswith(",0") and following.startswith("0,")
    return over_an_index or len(cells) > 3 or (len(cells) == 3 and not number and "." in following)


def _counts(column: Floats) -> bool:
    return len(column) > 1 and column[0] % 1 == 0 and bool((np.diff(column) == 1).all())


def _time_unit_s(header: list[str], width: int, rises: bool) -> float | None:
    """Of the first column, if it is headed as time. The unit may have a row of its own."""
    if width < 2:
        return None
    cells, unit = _cells(header[-1]), ""
    if len(header) > 1 and _TIME_HEADING.fullmatch((above := _cells(header[-2]))[0]):
        below = cells[0].strip("()[]-").lower()
        if below in _SECONDS or (
            rises and len(above) == width and not _TIME_HEADING.fullmatch(below)
        ):
            cells, unit = above, below
    timed = _TIME_HEADING.fullmatch(cells[0])
    # Headings with spaces in them cannot be counted where spaces separate the columns.
    rising = len(cells) > width and rises
    if not timed or not (len(cells) == width or rising):
        return None
    if (unit := (timed[1] or unit).lower()) not in _SECONDS:
        raise FormatError(f"has a time column in {unit!r}, a unit that is not known")
    return _SECONDS[unit]


def _cells(line: str) -> list[str]:
    line = line.strip("#% \t,;")
    mark = next((mark for mark in ";\t|," if mark in line), None)
    cells = line.split(mark) if mark else re.split(r" +(?![ (\[])", line)
    return [cell.strip() for cell in cells]


def _is_damaged_row(line: str, width: int) -> bool:
    cells = _cells(line)
    if len(cells) != width or REMARK.match(line) or _STATED_RATE.match(line):
        return False
    fractional = any(re.fullmatch(r"[-+]?\d+[.,]\d+(?:e[-+]?\d+)?", c, re.I) for c in cells)
    return fractional or line.startswith(SHEET_ERRORS)


def _with_dates(
    pieces: Iterable[tuple[list[str], int]], heading: str, rate_hz: float | None, notes: list[str]
) -> Reader:
    from sweepwatch.drivers.tables.cells import CellError
    from sweepwatch.drivers.tables.dates import parse_times
    from sweepwatch.drivers.tables.header import split_heading

    cells, stamps = _cells(heading), []
    note = split_heading(cells[0])[1] if len(cells) > 1 else ""

    def blocks() -> Iterator[Floats]:
        dialect = None
        for rows in filter(None, (rows_of(*each) for each in pieces)):
            halves = [[*re.split(r"[,;\t]", line, maxsplit=1), "?"] for line in rows.values()]
            try:
                stamps.append(parse_times([parts[0] for parts in halves], note))
            except CellError as error:
                line = list(rows)[error.row]
                raise FormatError(f"has a time on line {line} that {error}") from None
            numbers = [parts[1] for parts in halves]
            dialect = dialect or Dialect(numbers)
            yield dialect.values(dict(zip(rows, numbers, strict=True)))

    table = _Columns(blocks())
    clock = clock_of(np.concatenate(stamps), exact_rate(rate_hz) if rate_hz else None)
    return table.reader(clock, clock.layout(table.columns), *notes, _TIME_COLUMN)


def _timed(seconds: Floats, channels: int, rate_hz: float | None) -> tuple[Clock, Layout]:
    if not (np.abs(seconds) < 9e9).all():
        raise FormatError("has a time column with values that are missing or too large")
    unix = seconds[0] > 1e8
    stamps = np.rint(seconds * 1e9).astype(np.int64)
    resolution_ns = 500 if unix else _last_digit_ns(stamps)
    clock = clock_of(stamps, exact_rate(rate_hz) if rate_hz else None, resolution_ns)
    layout = clock.layout(channels)
    if not unix:
        layout = replace(layout, start_ns=None, delay_s=float(seconds[0]))
    return clock, layout


def _last_digit_ns(stamps_ns: Integers) -> int:
    """Times written to so many significant digits are rounded more coarsely as they grow."""
    sizes, found = np.abs(stamps_ns), 1
    decade = 10 ** (len(str(sizes.max())) - 1)
    for late in (sizes[sizes >= decade], sizes[sizes >= decade // 10]):
        if len(late) > _ENOUGH_STAMPS and (unit := rounding_unit(late)) > rounding_unit(sizes):
            found = max(found, unit)
    return found if found <= 0.2 * np.ptp(stamps_ns) / len(sizes) else 1
