"""Checks of what was typed, with messages that name the option."""

import math

from sweepwatch.errors import InputError


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be a positive number, not {value:g}")


def channel_range(text: str | None, count: int) -> range:
    """What --channels chooses of `count` channels."""
    from sweepwatch.monitor.settings.base import parse_range

    first, stop = parse_range(text) if text else (0, count)
    if stop > count:
        raise InputError(f"--channels {text}: there are only {count} channels")
    return range(first, stop)
