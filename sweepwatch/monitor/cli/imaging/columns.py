"""Columns of values, as the rows that are printed and written."""

from collections.abc import Mapping
from typing import Any

from sweepwatch.monitor.cli.output import Row, plain


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    cells = zip(*map(plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
