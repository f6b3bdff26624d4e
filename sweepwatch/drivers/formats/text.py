"""Plain text: one line per sample, one column per channel, under any title or header."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, NoRateError, Reader, Spilled, missing
from sweepwatch.drivers.formats.stamps import Clock, clock_of
from sweepwatch.drivers.recording import Layout
from sweepwatch.errors import InputError
from sweepwatch.textfile import marked_encoding, read_text
from sweepwatch.timebase import exact_rate

_MOST_BYTES = 2**30
_MOST_HEADER_LINES = 1000
_NUMERIC_LINE = re.compile(r"(?=.*(?:\d|nan))(?:[-+\d\s.,;|']|(?<=[\d.])[ed]|nan|inf)+", re.I)
_DATED_LINE = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:[^,;\t]*[,;\t]")
_STATED_RATE = re.compile(
    r"^\W*(?:sampl\w*[ _](?:rate|frequency)|rate_hz|fs)(?:_hz| ?[(\[]hz[)\]])?"
    r"\s*[:=;,]?\s*(\d+(?:\.\d+|,\d\d?)?)\s*(k?)(?:hz)?[\s;,]*$",
    re.I | re.M,
)
_TIME_HEADING = re.compile(r"(?:time|t|seconds)(?:[_ (\[]+(\w+)[)\]]?)?", re.I)
_SPECTRUM_HEADING = re.compile(r"[#%\s]*(?:freq\w*|f_hz|f ?[(\[]hz)[^:=]*[,;\t ]\D+$", re.I)
_SECONDS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60, "h": 3600}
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
    lines = content.replace('"', "").split("\n")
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
        return _with_dates(rows, rate_hz)
    values, cells = _values(rows), _cells(heading)
    width = values.shape[1]
    if len(cells) == width > 1 and (timed := _TIME_HEADING.fullmatch(cells[0])):
        if (unit := (timed[1] or "").lower()) not in _SECONDS:
            raise FormatError(f"has a time column in {unit!r}, a unit that is not known")
        return _with_seconds(values[:, 0] * _SECONDS[unit], values[:, 1:], rate_hz)
    # A damaged first row that was passed over as a title would shift the record by a sample.
    if _is_damaged_row(heading, width):
        raise FormatError(f"has a first row that is neither a header nor numbers: {heading[:60]!r}")
    if rate_hz is None:
        raise NoRateError("is plain text and states no sample rate: give --rate")
    return Spilled(Layout(width, len(values), exact_rate(rate_hz)), values.T)


def _first_row(lines: list[str]) -> int:
    for number, line in enumerate(lines[:_MOST_HEADER_LINES]):
        if _DATED_LINE.match(line):
            return number
        if _NUMERIC_LINE.fullmatch(line[:2000]) and not _DATE_ALONE.fullmatch(line[:40]):
            cells = _cells(line)
            numbering = ([str(first + n) for n in range(len(cells))] for first in (0, 1))
            if len(cells) < 4 or cells not in numbering:
                return number
    raise FormatError("is text without rows of numbers, and holds no time series")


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


def _values(rows: dict[int, str]) -> Floats:
    """Rows by line number, to sample × column."""
    text = "\n".join(rows.values())
    delimiter = _delimiter(text)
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


def _with_dates(rows: dict[int, str], rate_hz: float | None) -> Reader:
    from sweepwatch.drivers.tables.cells import CellError
    from sweepwatch.drivers.tables.dates import parse_times

    halves = {
        number: [*re.split(r"[,;\t]", line, maxsplit=1), "?"] for number, line in rows.items()
    }
    try:
        stamps = parse_times([parts[0] for parts in halves.values()])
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
    clock = clock_of(stamps, exact_rate(rate_hz) if rate_hz else None, 500 if unix else 1)
    layout = clock.layout(values.shape[1])
    if not unix:
        layout = replace(layout, start_ns=None, delay_s=float(seconds[0]))
    return _placed(clock, layout, values)


def _placed(clock: Clock, layout: Layout, values: Floats) -> Reader:
    if layout.channels * layout.samples > 100 * values.size:
        raise FormatError("has a time column that is mostly gaps")
    data = missing(range(layout.channels), range(layout.samples))
    for first, count, row in clock.runs:
        data[:, first : first + count] = values[row : row + count].T
    notes = ("the first column is time, and is not counted as a channel", *layout.notes)
    return Spilled(replace(layout, notes=notes), data)
