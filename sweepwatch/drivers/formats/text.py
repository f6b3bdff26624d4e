"""Plain text: one line per sample, one column per channel, under any title or header."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import FormatError, NoRateError, Reader, Spilled, missing
from sweepwatch.drivers.formats.stamps import Clock, clock_of, rounding_unit
from sweepwatch.drivers.recording import Layout
from sweepwatch.errors import InputError
from sweepwatch.textfile import marked_encoding, read_text
from sweepwatch.timebase import exact_rate

_MOST_BYTES = 2**30
_MOST_HEADER_LINES = 1000
_ENOUGH_STAMPS = 5
_NUMERIC_LINE = re.compile(r"(?=.*(?:\d|nan))(?:[-+\d\s.,;|']|(?<=[\d.])[ed]|nan|inf)+", re.I)
_DATED_LINE = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:[^,;\t]*[,;\t]")
_STATED_RATE = re.compile(
    r"^\W*(?:sampl\w*[ _](?:rate|frequency)|rate_hz|fs)(?:_hz| ?[(\[]hz[)\]])?"
    r"\s*[:=;,]?\s*(\d+(?:\.\d+|,\d\d?)?)\s*(k?)(?:hz)?[\s;,]*$",
    re.I | re.M,
)
_TIME_HEADING = re.compile(r"(?:time|timestamp|t|seconds)(?:[_ (\[]+(\w+)[)\]]?)?", re.I)
_COUNTER_HEADING = re.compile(r"[#% ]*(?:(?:index|sample|n)\b[^,;\t]*)?[,;\t]", re.I)
_SPECTRUM_HEADING = re.compile(r"[#%\s]*(?:freq\w*|f_hz|f ?[(\[]hz)[^:=]*[,;\t ]\D+$", re.I)
_SECONDS = {
    "": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6,
    "min": 60, "h": 3600,
}  # fmt: skip
_DATE_ALONE = re.compile(r"\s*\d{1,4}([-.])\d\d?\1\d{1,4}[\s,;]*")
_SHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_REMARK = re.compile(rf"(?!{'|'.join(map(re.escape, _SHEET_ERRORS))})\s*[#%]")


def recognises(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "latin-1", "ignore").rstrip("\x1a")
    return not re.search(r"[\0-\x08\x0e-\x19]", text)


def load(path: Path, rate_hz: float | None) -> Reader:
    try:
        content = read_text(path, _MOST_BYTES).content
    except InputError as error:
        raise FormatError(str(error).removeprefix(str(path)).lstrip(" ,:")) from None
    if re.search(r"^~V", content[:4000], re.M | re.I):
        raise FormatError("is a LAS well log, and holds no time series")
    if not content.isascii():
        content = unicodedata.normalize("NFKC", content).replace("−", "-")
    if "/" in content:
        content = re.sub(r"(?i)#?\bn/a\b", "nan", content)
    lines = content.split("\n")
    if '"' in content:
        lines = _unquoted(lines)
    start = _first_row(lines)
    header = [line for line in lines[:start] if line.strip(" \t,;")]
    heading = header[-1] if header else ""
    if _SPECTRUM_HEADING.match(heading):
        raise FormatError("holds a spectrum, and no time series")
    if rate_hz is None and (stated := _STATED_RATE.search("\n".join(header))):
        rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
    rows = {
        number: line
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip(" \t,;") and not _REMARK.match(line)
    }
    if _DATED_LINE.match(lines[start]):
        return _with_dates(rows, heading, rate_hz)
    values = _values(rows, heading)
    counter = _COUNTER_HEADING.match(heading)
    if counter and values.shape[1] > 1 and _counts(values[:, 0]):
        reader = _with_numbers([heading[counter.end() :]], values[:, 1:], rate_hz)
        notes = ("a column that numbers the samples is left out", *reader.layout.notes)
        reader.layout = replace(reader.layout, notes=notes)
        return reader
    return _with_numbers(header or [""], values, rate_hz)


def _with_numbers(header: list[str], values: Floats, rate_hz: float | None) -> Reader:
    if (unit_s := _time_unit_s(header, values)) is not None:
        return _with_seconds(values[:, 0] * unit_s, values[:, 1:], rate_hz)
    heading, width = header[-1], values.shape[1]
    # A damaged first row that was passed over as a title would shift the record by a sample.
    if _is_damaged_row(heading, width):
        raise FormatError(f"has a first row that is neither a header nor numbers: {heading[:60]!r}")
    for cell, column in zip(_cells(heading)[1:], values.T[1:], strict=False):
        if _TIME_HEADING.fullmatch(cell) and _rises(column):
            raise FormatError(f"has its time column, {cell!r}, among the channels: put it first")
    if rate_hz is None:
        raise NoRateError("is plain text and states no sample rate: give --rate")
    return Spilled(Layout(width, len(values), exact_rate(rate_hz)), values.T)


def _unquoted(lines: list[str]) -> list[str]:
    """A comma within quotation marks must not come to separate two channels."""
    # "" is how a single column's missing sample is told from an empty line.
    lines = ["nan" if line == '""' else line for line in lines]
    guarded = [
        cell
        for line in lines
        if '",' in line or ',"' in line
        for cell in line.split('"')[1::2]
        if "," in cell and _NUMERIC_LINE.fullmatch(cell)
    ]
    if not guarded:
        return [line.replace('"', "") for line in lines]
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+", cell) for cell in guarded):
        raise FormatError(f"is ambiguous: the comma in {guarded[0]!r} may mark thousands")
    return [";".join(next(csv.reader([line], skipinitialspace=True), ())) for line in lines]


def _first_row(lines: list[str]) -> int:
    for number, line in enumerate(lines[:_MOST_HEADER_LINES]):
        if _DATED_LINE.match(line):
            return number
        numeric = _NUMERIC_LINE.fullmatch(line[:2000]) and not _DATE_ALONE.fullmatch(line[:40])
        if numeric and not _numbers_the_columns(lines, number):
            return number
    raise FormatError("is text without rows of numbers, and holds no time series")


def _numbers_the_columns(lines: list[str], number: int) -> bool:
    """0,1,2 is what pandas heads columns with. The fewer they are, the more it takes to tell."""
    cells, following = _cells(lines[number]), "".join(lines[number + 1 : number + 2])
    if cells not in ([str(first + n) for n in range(len(cells))] for first in (0, 1)):
        return False
    over_an_index = lines[number].startswith(",0") and following.startswith("0,")
    return over_an_index or len(cells) > 3 or (len(cells) == 3 and not number and "." in following)


def _counts(column: Floats) -> bool:
    return len(column) > 1 and column[0] % 1 == 0 and bool((np.diff(column) == 1).all())


def _rises(column: Floats) -> bool:
    return len(column) > 1 and bool((np.diff(column) > 0).all())


def _time_unit_s(header: list[str], values: Floats) -> float | None:
    """Of the first column, if it is headed as time. The unit may have a row of its own."""
    if values.shape[1] < 2:
        return None
    cells, unit = _cells(header[-1]), ""
    if len(header) > 1 and (below := cells[0].strip("()[]").lower()) in _SECONDS:
        above = _cells(header[-2])
        if _TIME_HEADING.fullmatch(above[0]):
            cells, unit = above, below
    timed = _TIME_HEADING.fullmatch(cells[0])
    # Headings with spaces in them cannot be counted where spaces separate the columns.
    rising = len(cells) > values.shape[1] and _rises(values[:, 0])
    if not timed or not (len(cells) == values.shape[1] or rising):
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
    if len(cells) != width or _REMARK.match(line) or _STATED_RATE.match(line):
        return False
    fractional = any(re.fullmatch(r"[-+]?\d+[.,]\d+(?:e[-+]?\d+)?", c, re.I) for c in cells)
    return fractional or line.startswith(_SHEET_ERRORS)


def _values(rows: dict[int, str], heading: str = "") -> Floats:
    """Rows by line number, to sample × column."""
    text = "\n".join(rows.values())
    delimiter = "\t" if _tabs_separate(heading, rows.values()) else _delimiter(text)
    if delimiter != ",":
        if "," in text and "." in text:
            raise FormatError("has both points and commas in its numbers: drop thousands marks")
        text = text.replace(",", ".")
    lines = text.replace("D", "e").replace("d", "e").split("\n")
    if delimiter and all(line.rstrip(" ").endswith(delimiter) for line in lines):
        lines = [line.rstrip(" ")[:-1] for line in lines]
    try:
        return np.loadtxt(lines, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        pass
    # Slowly, to let empty cells through as missing samples and to name a line at fault.
    width, table = len(lines[0].split(delimiter)), []
    for (number, original), line in zip(rows.items(), lines, strict=True):
        cells = line.split(delimiter)
        if len(cells) != width:
            raise FormatError(f"has {len(cells)} values on line {number}, and {width} above it")
        try:
            table.append([float(cell.strip() or "nan") for cell in cells])
        except ValueError:
            raise FormatError(
                f"has more than numbers on line {number}: {original[:60]!r}"
            ) from None
    return np.array(table)


def _tabs_separate(heading: str, lines: Iterable[str]) -> bool:
    """Tabs may only line columns up. With one between each two headings, a cell can be empty."""
    names = heading.split("\t")
    alike = (line.count("\t") == len(names) - 1 and " " not in line for line in lines)
    return len(names) > 1 and all(names) and all(alike)


def _delimiter(text: str) -> str | None:
    """None for spaces and tabs."""
    if mark := next((mark for mark in ";|" if mark in text), None):
        return mark
    if "," not in text:
        return None
    if re.search(r"\d[ \t]+[-+\d]", text):
        return None
    if "." in text or re.search(r",[-+ \d eE]*,|,[-+ ]|,$", text, re.M):
        return ","
    if re.search(r",0\d|,\d+[eE]|-0,|^[^,\n]+$", text, re.M):
        return None
    raise FormatError(
        f"is ambiguous: {text.partition(chr(10))[0][:40]!r} may be one number with a decimal "
        "comma, or two. Save it with decimal points"
    )


def _with_dates(rows: dict[int, str], heading: str, rate_hz: float | None) -> Reader:
    from sweepwatch.drivers.tables.cells import CellError
    from sweepwatch.drivers.tables.dates import parse_times
    from sweepwatch.drivers.tables.header import split_heading

    halves = {
        number: [*re.split(r"[,;\t]", line, maxsplit=1), "?"] for number, line in rows.items()
    }
    cells = _cells(heading)
    note = split_heading(cells[0])[1] if len(cells) > 1 else ""
    try:
        stamps = parse_times([parts[0] for parts in halves.values()], note)
    except CellError as error:
        raise FormatError(f"has a time on line {list(rows)[error.row]} that {error}") from None
    values = _values({number: parts[1] for number, parts in halves.items()})
    clock = clock_of(stamps, exact_rate(rate_hz) if rate_hz else None)
    return _placed(clock, clock.layout(values.shape[1]), values)


def _with_seconds(seconds: Floats, values: Floats, rate_hz: float | None) -> Reader:
    if not (np.abs(seconds) < 9e9).all():
        raise FormatError("has a time column with values that are missing or too large")
    unix = seconds[0] > 1e8
    stamps = np.rint(seconds * 1e9).astype(np.int64)
    resolution_ns = 500 if unix else _last_digit_ns(stamps)
    clock = clock_of(stamps, exact_rate(rate_hz) if rate_hz else None, resolution_ns)
    layout = clock.layout(values.shape[1])
    if not unix:
        layout = replace(layout, start_ns=None, delay_s=float(seconds[0]))
    return _placed(clock, layout, values)


def _last_digit_ns(stamps_ns: Integers) -> int:
    """Times written to so many significant digits are rounded more coarsely as they grow."""
    sizes, found = np.abs(stamps_ns), 1
    decade = 10 ** (len(str(sizes.max())) - 1)
    for late in (sizes[sizes >= decade], sizes[sizes >= decade // 10]):
        if len(late) > _ENOUGH_STAMPS and (unit := rounding_unit(late)) > rounding_unit(sizes):
            found = max(found, unit)
    return found if found <= 0.2 * np.ptp(stamps_ns) / len(sizes) else 1


def _placed(clock: Clock, layout: Layout, values: Floats) -> Reader:
    if layout.channels * layout.samples > 100 * values.size:
        raise FormatError("has a time column that is mostly gaps")
    data = missing(range(layout.channels), range(layout.samples))
    for first, count, row in clock.runs:
        data[:, first : first + count] = values[row : row + count].T
    notes = ("the time column is not counted as a channel", *layout.notes)
    return Spilled(replace(layout, notes=notes), data)
