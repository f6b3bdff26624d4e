"""Checks of arguments that the imaging commands share."""

import math

from sweepwatch.errors import InputError


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be a positive number, not {value:g}")
