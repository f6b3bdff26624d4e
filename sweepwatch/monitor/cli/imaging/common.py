"""What the imaging commands share."""

import math
from collections.abc import Mapping
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.output import Row, plain


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be a positive number, not {value:g}")


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    cells = zip(*map(plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
