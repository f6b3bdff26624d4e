"""Plain text: one line per sample, one column per channel, under any title or header."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, Reader, Spilled, missing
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
_TIME_HEADING = re.compile(
    r"[#%\s]*(?:time|t|seconds)(?:_(\w+)|,? ?[(\[](\w+)[)\]]|, (min|ms|s|h)(?=,))?[\s,;|]", re.I
)
_SPECTRUM_HEADING = re.compile(r"[#%\s]*(?:freq\w*|f_hz|f ?[(\[]hz)[^:=]*[,;\t ]\D+$", re.I)
_SECONDS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60, "h": 3600}
_PLAIN = str.maketrans("−\u00a0", "- ", '"')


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
    if not content.isascii() or '"' in content:
        content = content.translate(_PLAIN)
    lines = content.split("\n")
    start = _first_row(lines)
    header = [line for line in lines[:start] if line.strip(" \t,;")]
    if header and _SPECTRUM_HEADING.match(header[-1]):
        raise FormatError("holds a spectrum, and no time series")
    if rate_hz is None and (stated := _STATED_RATE.search("\n".join(header))):
        rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
    dated = bool(_DATED_LINE.match(lines[start]))
    timed = _TIME_HEADING.match(header[-1]) if header and not dated else None
    if rate_hz is None and not timed and not dated:
        raise FormatError("is plain text and states no sample rate: give --rate")
    rows = {
        number: line
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip(" \t,;") and line.lstrip()[:1] not in "#%"
    }
    if dated:
        return _with_dates(rows, rate_hz)
    values = _values(rows)
    if timed and values.shape[1] > 1:
        if (unit := "".join(timed.groups("")).lower()) not in _SECONDS:
            raise FormatError(f"has a time column in {unit!r}, a unit that is not known")
        return _with_seconds(values[:, 0] * _SECONDS[unit], values[:, 1:], rate_hz)
    if rate_hz is None:
        raise FormatError("is plain text and states no sample rate: give --rate")
    return Spilled(Layout(values.shape[1], len(values), exact_rate(rate_hz)), values.T)


def _first_row(lines: list[str]) -> int:
    for number, line in enumerate(lines[:_MOST_HEADER_LINES]):
        a_date = re.fullmatch(r"\s*\d{1,4}([-.])\d\d?\1\d{1,4}[\s,;]*", line[:40])
        if _DATED_LINE.match(line) or (_NUMERIC_LINE.fullmatch(line[:2000]) and not a_date):
            return number
    raise FormatError("is text without rows of numbers, and holds no time series")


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
        return np.loadtxt(lines, delimiter=delimiter, ndmin=2)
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
