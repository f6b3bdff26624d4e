"""The numbers in a text record, read a piece at a time so that memory does not grow with it.

The first piece settles how the numbers are written, and the rest must keep to that.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError
from sweepwatch.textfile import marked_encoding

NUMERIC_LINE = re.compile(r"(?=.*(?:\d|nan))(?:[-+\d\s.,;|']|(?<=[\d.])[ed]|nan|inf)+", re.I)
SHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
REMARK = re.compile(rf"(?!{'|'.join(map(re.escape, SHEET_ERRORS))})\s*[#%]")
_PIECE_CHARACTERS = 2**20
_LONGEST_LINE = 2**24


def pieces_of(path: Path) -> Iterator[list[str]]:
    """Whole lines, without quotation marks and with one spelling of a minus and of no value."""
    with path.open("rb") as raw:
        encoding = marked_encoding(raw.read(2000))
    errors, guarded = "strict" if encoding else "surrogateescape", False
    with path.open(encoding=encoding or "utf-8", errors=errors, newline="") as file:
        while text := file.read(_PIECE_CHARACTERS):
            if len(rest := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                raise FormatError(f"has a line of more than {_LONGEST_LINE:,} characters")
            text = _plain(text + rest)
            lines = text.removesuffix("\n").split("\n")
            if '"' in text or guarded:
                lines, guarded = _unquoted(lines, guarded)
            yield lines


def _plain(text: str) -> str:
    if not text.isascii():
        if re.search("[\udc80-\udcff]", text):  # not UTF-8, so a code page
            text = text.encode(errors="surrogateescape").decode("cp1252", "replace")
        # Files that were joined keep a byte-order mark each.
        text = unicodedata.normalize("NFKC", text.replace("\ufeff", "")).replace("−", "-")
    text = text.rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise FormatError("is not text: it holds zero bytes")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?i)#?\bn/a\b", "nan", text) if "/" in text else text


def _unquoted(lines: list[str], was_guarded: bool) -> tuple[list[str], bool]:
    """A comma within quotation marks must not come to separate two channels."""
    # "" is how a single column's missing sample is told from an empty line.
    lines = ["nan" if line == '""' else line for line in lines]
    guarded = [
        cell
        for line in lines
        if '",' in line or ',"' in line
        for cell in line.split('"')[1::2]
        if "," in cell and NUMERIC_LINE.fullmatch(cell)
    ]
    if not was_guarded:
        if not guarded:
            return [line.replace('"', "") for line in lines], False
        if all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+", cell) for cell in guarded):
            raise FormatError(f"is ambiguous: the comma in {guarded[0]!r} may mark thousands")
    return [";".join(next(csv.reader([line], skipinitialspace=True), ())) for line in lines], True


def rows_of(lines: Iterable[str], first: int) -> dict[int, str]:
    """By line number, less empty lines and remarks."""
    return {
        number: line
        for number, line in enumerate(lines, first)
        if line.strip(" \t,;") and not REMARK.match(line)
    }


class Dialect:
    """How a file writes its numbers, judged from its first rows."""

    def __init__(self, rows: list[str], heading: str = "") -> None:
        mark = "\t" if _tabs_separate(heading, rows) else _delimiter("\n".join(rows))
        self._delimiter, self._decimal_marks = mark, set[str]()
        self._trailing = bool(mark and all(row.rstrip(" ").endswith(mark) for row in rows))
        self._width = len(self._spelled(rows[:1])[0][0].split(mark))

    def piece(self, lines: list[str], first: int) -> Floats:
        """Sample × column, from lines of which the first has this number."""
        # Most pieces have no remark or empty row, and looking for one costs more than the rest.
        if not self._trailing and (values := self._quickly(lines)) is not None:
            return values
        return self.values(rows_of(lines, first))

    def values(self, rows: dict[int, str]) -> Floats:
        lines = list(rows.values())
        if (values := self._quickly(lines)) is not None and len(values) == len(rows):
            return values
        # Slowly, to let empty cells through as missing samples and to name a line at fault.
        table = np.empty((len(rows), self._width))
        for row, (number, original), line in zip(
            table, rows.items(), self._spelled(lines)[0], strict=False
        ):
            if len(cells := line.split(self._delimiter)) != self._width:
                raise FormatError(
                    f"has {len(cells)} values on line {number}, and {self._width} above it"
                )
            try:
                row[:] = [float(cell.strip() or "nan") for cell in cells]
            except ValueError:
                raise FormatError(
                    f"has more than numbers on line {number}: {original[:60]!r}"
                ) from None
        return table

    def _quickly(self, lines: list[str]) -> Floats | None:
        marks = set(self._decimal_marks)
        try:
            lines, whole = self._spelled(lines)
            kind = np.int64 if whole else np.float64  # NumPy reads integers much faster
            values = np.loadtxt(lines, kind, None, self._delimiter, ndmin=2).astype(float)
        except (ValueError, FormatError):
            self._decimal_marks = marks  # they may have been a remark's
            return None
        return values if values.shape[1] == self._width else None

    def _spelled(self, lines: list[str]) -> tuple[list[str], bool]:
        """As NumPy reads them, and whether they hold only integers."""
        text = original = "\n".join(lines)
        if self._delimiter != ",":
            self._decimal_marks |= {mark for mark in ",." if mark in text}
            if len(self._decimal_marks) > 1:
                raise FormatError("has both points and commas in its numbers: drop thousands marks")
            text = text.replace(",", ".")
        text = text.replace("D", "e").replace("d", "e")
        lines = lines if text == original else text.split("\n")
        if self._trailing:
            lines = [line.rstrip(" ").removesuffix(self._delimiter or "") for line in lines]
        return lines, not any(mark in text for mark in ".eEnN")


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
