"""The one reader for tables that people save: geometry, picks, pressure logs and series."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.timebase import parse_time


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]  # each row's line in the file, for messages

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def texts(self, column: str) -> list[str]:
        return self.columns[column]

    def numbers(self, column: str, allow_missing: bool = False) -> Floats:
        """float64. An empty cell is an error or, with `allow_missing`, NaN."""
        try:
            return np.array([float(cell or "nan" * allow_missing) for cell in self.texts(column)])
        except ValueError as error:
            raise InputError(f"{self.path}, column {column}: {error}") from error

    def times_ns(self, column: str) -> Integers:
        """UTC, unless a cell gives its own offset."""
        return np.array([parse_time(cell) for cell in self.texts(column)], np.int64)


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Column names are given in lower case."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *rows = [row for row in csv.reader(file) if row] or [[]]
    names = [name.strip().lower() for name in header]
    if missing := [name for name in required if name not in names]:
        raise InputError(f"{path} has no column {', '.join(missing)}")
    columns = {
        name: [row[names.index(name)].strip() for row in rows]
        for name in (*required, *optional)
        if name in names
    }
    return Table(path, columns, list(range(2, len(rows) + 2)))
