"""Finding the header row, and with it the delimiter."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sweepwatch.drivers.tables.cells import plain
from sweepwatch.errors import InputError

_DELIMITERS = ";\t,| "
_MOST_TITLE_LINES = 500
_UNIT_SUFFIX = re.compile(r"_(m|s|hz|pa|kpa|mpa|bar|psi|mm|deg|m_s|s_km|mm_h)$")
_BRACKETS = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]")
# Where spaces separate cells, a date keeps its time of day.
_WORD = re.compile(r'"([^"]*)"|(\d[\d/.-]{5,9} \d\d?:\d\S*(?: [AP]M\b)?|\S+)')


@dataclass(frozen=True)
class Header:
    line: int  # counted from 0
    delimiter: str
    cells: list[str]
    places: dict[str, list[int]]  # of the columns that were asked for

    def note(self, name: str) -> str:
        """What the column's heading adds in brackets."""
        found = _BRACKETS.fullmatch(plain(self.cells[self.places[name][0]]))
        return found[2] if found else ""


def split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line, counted from 1, and its cells."""
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def key(name: str) -> str:
    """Source X (m), sourceXM and source_x_m are one name."""
    return re.sub(r"[\W_]", "", plain(name).casefold())


def unit_fits(name: str, unit: str) -> bool:
    suffix = _UNIT_SUFFIX.search(name)
    return not suffix or key(unit) in ("", key(suffix[1]))


def find_header(
    path: Path, lines: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> Header:
    wanted = {key(name): name for name in (*required, *optional)}
    candidates = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.strip() or len(line) > csv.field_size_limit() - 2:
            continue
        for delimiter in (each for each in _DELIMITERS if each in line or each == ";"):
            text = line.lstrip("# ") if delimiter == " " else line
            cells = next(split([text], delimiter))[1]
            candidates.append(Header(number, delimiter, cells, _places(cells, wanted)))
    if not candidates:
        raise InputError(f"{path} is empty")

    def merit(header: Header) -> tuple[int, int, bool, bool, int]:
        # A title may mention the columns too, but in a sentence, and further up.
        found = sum(name in header.places for name in required)
        worded = header.delimiter == " " and len(header.cells) > len(header.places)
        remark = lines[header.line].startswith("#")
        return found, len(header.places), not worded, not remark, len(header.cells)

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


def _places(cells: Sequence[str], wanted: dict[str, str]) -> dict[str, list[int]]:
    exact: dict[str, list[int]] = {}
    noted: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        if name := wanted.get(key(cell)):
            exact.setdefault(name, []).append(place)
        elif found := _BRACKETS.fullmatch(plain(cell)):
            name = wanted.get(key(found[1]))
            if name and unit_fits(name, found[2]):
                noted.setdefault(name, []).append(place)
    return noted | exact
