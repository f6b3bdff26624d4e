"""What a job hands back to be stored."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from sweepwatch.monitor.store.measurements import Tags
from sweepwatch.quality import Quality


@dataclass(frozen=True)
class JobMeasurement:
    kind: str
    value: float | None
    sigma: float | None = None
    tags: Tags = field(default_factory=dict)
    quality: Quality = Quality.OK


@dataclass(frozen=True)
class JobResult:
    facts: dict[str, Any]
    numbers: list[JobMeasurement] = field(default_factory=list)
    arrays: dict[str, Any] = field(default_factory=dict)
    figure: bytes | None = None


def as_png(draw: Callable[[BinaryIO], None]) -> bytes:
    target = io.BytesIO()
    draw(target)
    return target.getvalue()
