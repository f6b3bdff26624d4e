"""The one reader for tables that people save: geometry, picks, pressure logs and series."""

import csv
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from sweepwatch.drivers.tables import workbook
from sweepwatch.drivers.tables.cells import key
from sweepwatch.drivers.tables.header import Header, Row, find_header, notes_of, split
from sweepwatch.drivers.tables.headings import parse_naming, split_heading
from sweepwatch.drivers.tables.table import Context, Table
from sweepwatch.drivers.tables.zones import zone_in_title, zone_of
from sweepwatch.errors import InputError
from sweepwatch.textfile import open_lines

__all__ = ["Table", "read_pieces", "read_table"]

_PIECE_CELLS = 100_000  # about 20 MB of Python objects
_MOST_ROWS = 2_000_000  # of a table that is held whole
_NAME_HEADINGS = ("well", "wellname", "borehole", "file", "tag", "tagname", "name", "station")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?A]")

Lines = Callable[[], Iterator[str]]


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), columns: Sequence[str] = ()
) -> Table:
    """Columns are found by any usual name, case or punctuation, and keep the names given.

    `columns` are the user's own, each as NAME=HEADING.
    """
    pieces = read_pieces(path, required, optional, columns)
    table = next(pieces)
    for piece in pieces:
        table.lines.extend(piece.lines)
        for name, cells in piece.columns.items():
            table.columns[name] += cells
        if len(table) > _MOST_ROWS:
            raise InputError(f"{path} has more than the limit of {_MOST_ROWS:,} rows")
    return table


def read_pieces(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    columns: Sequence[str] = (),
    sheet: str | None = None,
) -> Iterator[Table]:
    """As `read_table`, for any length. There is at least one piece, which may have no rows."""
    if "time" in required:
        optional = (*optional, "timezone")
    naming = parse_naming(columns, (*required, *optional))
    find = partial(find_header, path, required=required, optional=optional, naming=naming)
    if workbook.is_workbook(path):
        lines, guessed = _sheet(path, sheet, find), False
    elif sheet:
        raise InputError(f"{path} is no workbook, so it has no sheet {sheet!r}")
    else:
        lines, guessed = open_lines(path)
    header = find(lines())
    size = max(_PIECE_CELLS // len(header.cells), 10)

    def pieces(warn: bool = False) -> Iterator[Table]:
        rows = _rows(path, lines(), header, warn)
        batch = list(islice(rows, size))
        notes = notes_of(path, header, batch, required)
        yield _piece(path, header, batch, notes, context)
        while batch := list(islice(rows, size)):
            yield _piece(path, header, batch, notes, context)

    unread = len(header.cells) - len(header.columns)
    context = Context(pieces, header.delimiter, guessed, zone_in_title(header.title), unread)
    return pieces(warn=True)


def _sheet(path: Path, chosen: str | None, find: Callable[[Iterable[str]], Header]) -> Lines:
    """The one sheet that has the columns."""
    names, fitting, errors = workbook.sheet_names(path), [], []
    for name in names:
        if chosen in (None, name):
            try:
                find(workbook.sheet_lines(path, name))
                fitting.append(name)
            except InputError as error:
                errors.append(error)
    if len(fitting) > 1:
        raise InputError(
            f"{path} has such a table on sheets {', '.join(fitting)}: "
            "keep one or, for a log, choose with --sheet"
        )
    if not fitting:
        raise errors[0] if errors else InputError(f"{path} has only the sheets {', '.join(names)}")
    return partial(workbook.sheet_lines, path, fitting[0])


def _rows(path: Path, lines: Iterator[str], header: Header, warn: bool) -> Iterator[Row]:
    width, previous = len(header.cells), 0
    body = _without_remarks(path, islice(lines, header.line + 1, None), header, warn)
    try:
        for end, cells in split(body, header.delimiter):
            number, breaks, previous = header.line + previous + 2, end - previous - 1, end
            joined = "".join(cells)
            if breaks and joined.count(header.delimiter) >= width - 1:
                raise InputError(f"{path}, line {number}: a quotation mark is never closed")
            if not joined.strip("-=:`") or cells == header.cells:
                continue
            if any(cells[width:]) or (header.delimiter == " " and len(cells) < width):
                hint = "; a decimal comma needs semicolons between cells"
                raise InputError(
                    f"{path}, line {number}: {len(cells)} cells under {width} headings"
                    + hint * (header.delimiter == ",")
                )
            yield number, cells + [""] * (width - len(cells))
    except csv.Error as error:
        raise InputError(f"{path} has a quotation mark that is never closed: {error}") from error


def _without_remarks(path: Path, lines: Iterable[str], header: Header, warn: bool) -> Iterator[str]:
    """Remarks are blanked before parsing, as a quotation mark in one would swallow rows."""
    begins_with_name = key(header.cells[0]) in _NAME_HEADINGS
    for number, line in enumerate(lines, header.line + 2):
        if not line.startswith("#") or _SPREADSHEET_ERROR.match(line):
            yield line
            continue
        like_row = begins_with_name and line.count(header.delimiter) >= len(header.cells) - 1
        if like_row and line[1:2].isdigit():  # a well named #2
            yield line
            continue
        if like_row and warn:
            logging.getLogger(__name__).warning(
                "%s, line %d is left out as a remark; if # begins a name, quote it", path, number
            )
        yield ""


def _piece(
    path: Path, header: Header, rows: list[Row], notes: dict[str, str], context: Context
) -> Table:
    def cells_at(place: int) -> list[str]:
        return [cells[place] for _, cells in rows]

    columns, notes = (
        {name: cells_at(each.place) for name, each in header.columns.items()},
        {**notes},
    )
    clocks = columns.get("time", [])
    for place, (stem, note) in enumerate(map(split_heading, header.cells) if clocks else ()):
        # Loggers often keep the date and the time of day in a column each.
        if key(stem) == "date" and any(re.match(r"\d\d?:\d\d", each) for each in clocks[:10]):
            columns["time"] = list(map(" ".join, zip(cells_at(place), clocks, strict=True)))
            notes["time"] = note if note == notes["time"] else f"{note} {notes['time']}"
        elif key(stem) == "zone" and _is_time_zone(rows[0][1][place]):
            columns.pop("zone", None)
            columns.setdefault("timezone", cells_at(place))
    return Table(path, columns, [number for number, _ in rows], notes, context)


def _is_time_zone(cell: str) -> bool:
    """A column headed zone may as well name a range of depths."""
    short_name = re.fullmatch(r"[A-Z]{1,2}[SDE]T|GMT|UTC", cell)
    return bool(short_name or (zone_of(cell) and not cell[0].isdigit()))
