"""Finding the header row, and with it the delimiter and each column's unit."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sweepwatch.drivers.tables.cells import MISSING, plain
from sweepwatch.drivers.tables.headings import Column, find_columns, split_heading
from sweepwatch.drivers.tables.units import says_nothing, stem_and_unit, unit_of
from sweepwatch.errors import InputError

__all__ = ["Header", "Row", "find_header", "notes_of", "split", "split_heading"]

Row = tuple[int, list[str]]  # its line in the file, and its cells

_DELIMITERS = ";\t,| "
_MOST_TITLE_LINES = 500
_MOST_UNIT_ROWS = 3  # TOA5 has two: the units, and how each value was sampled
_LIKE_DATA = re.compile(r"^[+-]?[.,]?\d|\d[-/:. ]\d|^[+-]?inf|^#\w", re.IGNORECASE)
_TITLE_UNIT = re.compile(r"\bunits?\b\W+(?:are |in )*([^,;\t\"]+)", re.IGNORECASE)
# Where spaces separate cells, a date keeps its time of day.
_WORD = re.compile(r'"([^"]*)"|(\d[\d/.-]{5,9} \d\d?:\d\S*(?: [AP]M\b)?|\S+)')


@dataclass(frozen=True)
class Header:
    line: int  # counted from 0
    delimiter: str
    cells: list[str]
    columns: dict[str, Column]  # those that were asked for
    title: list[str]  # the lines above it


def split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line, counted from 1, and its cells."""
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def find_header(
    path: Path,
    text: Iterable[str],
    required: Sequence[str],
    optional: Sequence[str],
    naming: Mapping[str, tuple[str, str]],
) -> Header:
    lines, candidates = list(islice(text, _MOST_TITLE_LINES)), []
    for number, line in enumerate(lines):
        if not line.strip() or len(line) > csv.field_size_limit() - 2:
            continue
        for delimiter in (each for each in _DELIMITERS if each in line or each == ";"):
            cells = next(split([line.lstrip("# ") if delimiter == " " else line], delimiter))[1]
            found = find_columns(cells, (*required, *optional), naming)
            candidates.append((number, delimiter, cells, found))
    if not candidates:
        raise InputError(f"{path} is empty")

    def merit(candidate: tuple[int, str, list[str], dict[str, list[Column]]]) -> tuple[int, ...]:
        # A title may mention the columns too, but in a sentence, and further up.
        number, delimiter, cells, found = candidate
        needed = sum(name in found for name in required)
        proven = sum(_has_unit(name, first) for name, (first, *_) in found.items())
        worded = delimiter == " " and len(cells) > len(found)
        remark = lines[number].startswith("#")
        return needed, not worded, proven, len(found), not remark, len(cells)

    number, delimiter, cells, found = max(candidates, key=merit)
    if missing := [name for name in dict.fromkeys((*required, *naming)) if name not in found]:
        seen = cells if found else [lines[candidates[0][0]]]
        names = ", ".join(naming[name][0] if name in naming else name for name in missing)
        raise InputError(
            f"{path} has no column {names}; its header seems to be {', '.join(seen)[:200]!r}. "
            f"Another can be named, as in {missing[0]}=HEADING"
        )
    for name, claims in found.items():
        if len(claims) > 1:
            both = " and ".join(repr(cells[each.place]) for each in claims[:2])
            raise InputError(f"{path}, line {number + 1}: two columns are named {name}: {both}")
    columns = {name: claims[0] for name, claims in found.items()}
    return Header(number, delimiter, cells, columns, lines[:number])


def notes_of(
    path: Path, header: Header, rows: list[Row], required: Sequence[str]
) -> dict[str, str]:
    """Each column's unit, or other note. Rows of units are taken off `rows`."""
    places = [header.columns[name].place for name in required]
    unit_rows: list[list[str]] = []
    while rows and len(unit_rows) < _MOST_UNIT_ROWS:
        said = [plain(rows[0][1][place]) for place in places]
        if any(map(_LIKE_DATA.search, said)) or (not unit_rows and _all_missing(said)):
            break
        unit_rows.append(rows.pop(0)[1])
    notes = {}
    for name, column in header.columns.items():
        below = [row[column.place].strip("()[]-") for row in unit_rows]
        stated = [each for each in (column.note, *below) if not says_nothing(each)]
        units = {unit_of(each): each for each in (*stated, column.declared) if unit_of(each)}
        heading = f"{path}, line {header.line + 1}: {header.cells[column.place]!r}"
        if len(units) > 1:
            first, *_, last = units.values()
            raise InputError(f"{heading} cannot be in {first} and in {last}")
        # Beside a unit, a row of descriptions does no harm; a heading's own note must be known.
        known = [each for each in stated if unit_of(each) or each == column.note]
        notes[name] = [*known, *stated, column.declared or _title_unit(name, header.title)][0]
        if not notes[name] and not _has_unit(name, column):
            stem, own = stem_and_unit(name)
            raise InputError(
                f"{heading} states no unit: head it {name}, or name it as in "
                f"{name}={header.cells[column.place]}" + f" ({stem}_ft for feet)" * (own == "m")
            )
    return notes


def _all_missing(cells: Sequence[str]) -> bool:
    return all(cell.lower() in MISSING for cell in cells)


def _has_unit(name: str, column: Column) -> bool:
    """Or needs none. No survey gives its angles in anything but degrees without saying so."""
    own = stem_and_unit(name)[1]
    return own in ("", "deg") or bool(column.declared or unit_of(column.note))


def _title_unit(name: str, title: Sequence[str]) -> str:
    """From a line such as "Units: ft" above the header, if only one could be this column's."""
    own = unit_of(stem_and_unit(name)[1])
    found = {
        unit: text.strip()
        for line in title
        for text in _TITLE_UNIT.findall(line)
        if (unit := unit_of(text))
        and (unit.quantity == own.quantity if own else unit.quantity != "temperature")
    }
    return found.popitem()[1] if len(found) == 1 and (own or name == "value") else ""
