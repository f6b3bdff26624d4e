"""Columns of values, as the rows that are printed and written."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweepwatch.monitor.cli.output import Row, plain
from sweepwatch.quality import Quality


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    cells = zip(*map(plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def labels(flags: Iterable[int]) -> list[str]:
    return [Quality(flag).label for flag in flags]
