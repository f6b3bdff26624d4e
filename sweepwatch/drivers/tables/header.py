"""Finding the header row, and with it the delimiter."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sweepwatch.drivers.tables.cells import key, plain
from sweepwatch.drivers.tables.units import is_unit, stem_and_unit, unit_fits
from sweepwatch.errors import InputError

_DELIMITERS = ";\t,| "
_MOST_TITLE_LINES = 500
_BRACKETS = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.+)[_ ]([^_ ]+)")
# Where spaces separate cells, a date keeps its time of day.
_WORD = re.compile(r'"([^"]*)"|(\d[\d/.-]{5,9} \d\d?:\d\S*(?: [AP]M\b)?|\S+)')


@dataclass(frozen=True)
class Header:
    line: int  # counted from 0
    delimiter: str
    cells: list[str]
    places: dict[str, list[int]]  # of the columns that were asked for
    unproven: set[str]  # those whose heading lacks their unit, or has another

    def note(self, name: str) -> str:
        """What the column's heading adds to its name: a unit, a zone or a pattern."""
        return split_heading(self.cells[self.places[name][0]])[1]


def split_heading(cell: str) -> tuple[str, str]:
    """Both `depth (ft)` and `depth_ft` are depth in ft."""
    cell = plain(cell)[:200]
    if found := _BRACKETS.fullmatch(cell):
        return found[1], found[2]
    found = _LAST_WORD.fullmatch(cell)
    return (found[1], found[2]) if found and is_unit(found[2]) else (cell, "")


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
    path: Path, lines: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> Header:
    wanted = (*required, *optional)
    candidates = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.strip() or len(line) > csv.field_size_limit() - 2:
            continue
        for delimiter in (each for each in _DELIMITERS if each in line or each == ";"):
            text = line.lstrip("# ") if delimiter == " " else line
            cells = next(split([text], delimiter))[1]
            candidates.append(Header(number, delimiter, cells, *_places(cells, wanted)))
    if not candidates:
        raise InputError(f"{path} is empty")

    def merit(header: Header) -> tuple[int, int, int, bool, bool, int]:
        # A title may mention the columns too, but in a sentence, and further up.
        found = sum(name in header.places for name in required)
        worded = header.delimiter == " " and len(header.cells) > len(header.places)
        remark = lines[header.line].startswith("#")
        proven = len(header.places) - len(header.unproven)
        return found, proven, len(header.places), not worded, not remark, len(header.cells)

    header = max(candidates, key=merit)
    missing = [name for name in required if name not in header.places]
    if missing or not header.places:
        seen = header.cells if header.places else [lines[candidates[0].line]]
        raise InputError(
            f"{path} has no column {', '.join(missing or optional)}; "
            f"its header seems to be {', '.join(seen)[:200]!r}"
        )
    for name, places in header.places.items():
        if len(places) > 1:
            raise InputError(f"{path}, line {header.line + 1}: two columns are named {name}")
    return header


def _places(cells: Sequence[str], wanted: Sequence[str]) -> tuple[dict[str, list[int]], set[str]]:
    """A column in another unit is found too: an optional one would be passed over in silence."""
    names = {key(name): name for name in wanted}
    stems = {key(stem_and_unit(name)[0]): name for name in wanted}
    exact: dict[str, list[int]] = {}
    noted: dict[str, list[int]] = {}
    unproven: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        stem, note = split_heading(cell)
        if name := names.get(key(cell)):
            exact.setdefault(name, []).append(place)
        elif name := names.get(key(stem)) or stems.get(key(stem)):
            proven = (note or key(stem) in names) and unit_fits(name, note)
            (noted if proven else unproven).setdefault(name, []).append(place)
    return unproven | noted | exact, set(unproven) - set(noted) - set(exact)
