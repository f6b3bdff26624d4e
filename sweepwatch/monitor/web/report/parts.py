"""What the report's sections are made of."""

import base64
from collections.abc import Sequence
from typing import Any

from sweepwatch.timebase import format_time

Rows = list[Sequence[Any]]
Drawing = tuple[str, str]  # a caption, and a PNG in base64


def when(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)[:16].replace("T", " ")


def embedded(png: bytes) -> str:
    return base64.b64encode(png).decode()


def share_text(part: float, whole: float) -> str:
    """Never rounded up to all."""
    return f"{1000 * part // whole / 10:g}%"
