"""Columns of values, as the rows that are printed and written."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweepwatch.monitor.cli.output import Row, plain, show
from sweepwatch.quality import Quality


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    cells = zip(*map(plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def labels(flags: Iterable[int]) -> list[str]:
    return [Quality(flag).label for flag in flags]


def show_tables(tables: Mapping[str, list[Row]], as_json: bool) -> None:
    """One after another, with each table's name as its rows' `kind`."""
    for number, (kind, rows) in enumerate(tables.items()):
        if number and not as_json:
            print()
        show([{"kind": kind, **row} for row in rows], as_json)
