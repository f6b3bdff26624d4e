"""Numbers with a decimal point or a decimal comma, and with or without thousands marks."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.drivers.tables.cells import MISSING, CellError, plain


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_LONGEST = 400
# For no value: LAS's, those of loggers and historians, and the ends of a 16-bit register.
_NULLS = (-999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
_NULLS_OF_READINGS = (-999, -6999, -7999)  # as a coordinate, these are too likely to be meant
_HUGE = 1e30  # stands for no value in surveying and plotting programs
_NEAR = 0.02  # chosen: with other values this close, a marker is one of them


def null_markers(values: Floats, of_readings: bool) -> Mask:
    null: Mask = np.isin(values, _NULLS + _NULLS_OF_READINGS * of_readings)
    others = values[~null]
    for marker in np.unique(values[null]):
        if (np.abs(others - marker) < _NEAR * -marker).any():
            null &= values != marker
    return null | (np.abs(values) >= _HUGE)


def readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark under which it is a number."""
    if len(cell) > _LONGEST:
        return {}
    found = {
        mark: float(cell.translate(_TO_PYTHON[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }
    if len(found) == 2 and not _EITHER_WAY.fullmatch(cell):
        # Nobody groups thousands before an exponent.
        return {mark: found[mark] for mark in found if mark in cell} or found
    return found


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with."""
    each = (readings(plain(cell)) for cell in cells if "." in cell or "," in cell)
    return {mark for found in each if len(found) == 1 for mark in found}


def parse_numbers(
    cells: Sequence[str],
    delimiter: str,
    marks_elsewhere: Callable[[], set[str]],
    unreadable: list[int] | None = None,
) -> Floats:
    """NaN where a cell is empty. 1,234 is settled by its column, and then by the other columns."""
    if delimiter == "," and (values := _ordinary(cells)) is not None:
        return values
    cells = [plain(cell) for cell in cells]
    values, marks = np.full(len(cells), np.nan), None
    for row, cell in enumerate(cells):
        if cell.lower() in MISSING:
            continue
        found = readings(cell)
        if not found or not all(map(math.isfinite, found.values())):
            if unreadable is None:
                raise CellError(row, "is not a number")
            unreadable.append(row)
            continue
        if len(set(found.values())) == 1:
            values[row] = found.popitem()[1]
            continue
        if marks is None:
            marks = decimal_marks(cells) or marks_elsewhere() or _customary(cells, delimiter)
        if len(marks) != 1:
            raise CellError(
                row,
                f"is ambiguous: it may be {found['.']:g} or {found[',']:g}. "
                "Save the numbers with a decimal point and no thousands separator",
            )
        values[row] = found[next(iter(marks))]
    return values


def _ordinary(cells: Sequence[str]) -> Floats | None:
    try:
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        return None
    return values if np.isfinite(values).all() and "_" not in "".join(cells) else None


def _customary(cells: Sequence[str], delimiter: str) -> set[str]:
    """Where no cell of the table settles it."""
    used = {mark for mark in ".," if any(mark in cell for cell in cells)}
    if used == {"."} and delimiter != ";":
        return used
    # Beside 980, 1.020 may well be a thousand and twenty.
    beside_whole = any(re.fullmatch(r"[+-]?[1-9]\d{1,2}", cell) for cell in cells)
    return used if delimiter == ";" and not beside_whole else set()
