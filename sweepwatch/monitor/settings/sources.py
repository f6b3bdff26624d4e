"""[sources.NAME]: a vibrator, its drive, its limits, its sweep and when it may run."""

import re
from bisect import bisect_right
from datetime import time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sweepwatch.drivers.vfd.register_map import load_map
from sweepwatch.monitor.settings.base import Channel, Port, Section

LONGEST_SWEEP_S = 3600
_Limit = Annotated[float, Field(gt=0, strict=True)]  # or `coast_s = true` would be one second


class DriveSettings(Section):
    family: str
    host: str = Field(min_length=1)
    port: Port = 502
    unit_id: int = Field(1, ge=0, le=255)
    rotor_hz_per_drive_hz: float = Field(1.0, gt=0)
    full_scale_hz: float | None = Field(None, gt=0)
    timeout_s: float = Field(0.5, gt=0, le=5)

    @model_validator(mode="after")
    def _has_a_map(self) -> Self:
        load_map(self.family, self.full_scale_hz)
        return self


class Limits(Section):
    """The first four have no default: only the machine's maker knows them."""

    max_speed_hz: _Limit
    max_force_n: _Limit
    max_ramp_hz_s: _Limit
    coast_s: _Limit = Field(le=LONGEST_SWEEP_S)
    no_dwell_hz: tuple[tuple[float, float], ...] = ()
    max_dwell_s: _Limit = 2.0
    tracking_hz: _Limit = 5.0

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        if any(not 0 < low < high for low, high in self.no_dwell_hz):
            raise ValueError("each no-dwell band is [low, high], above 0")
        return self


class Sweep(Section):
    """Rotor speed, linear between [seconds, hertz] points. Two equal speeds make a hold."""

    points: tuple[tuple[float, float], ...] = Field(min_length=2, max_length=10_000)
    end: Literal["ramp", "coast"] = "ramp"
    rotation: Literal["alternate", "clockwise", "counterclockwise"] = "alternate"

    @model_validator(mode="after")
    def _is_a_sweep(self) -> Self:
        if self.points[0] != (0, 0):
            raise ValueError("the first point must be [0, 0]: the rotor starts at rest")
        if any(later[0] <= earlier[0] for earlier, later in pairwise(self.points)):
            raise ValueError("the points' times must increase")
        if self.duration_s > LONGEST_SWEEP_S:
            raise ValueError(f"a sweep may last {LONGEST_SWEEP_S} s at most")
        if any(speed < 0 for _, speed in self.points) or not self.top_hz:
            raise ValueError("speeds must be positive; set the direction with rotation")
        if self.end == "ramp" and self.points[-1][1]:
            raise ValueError('the last point must be at 0 Hz, unless end = "coast"')
        return self

    @property
    def duration_s(self) -> float:
        return self.points[-1][0]

    @property
    def top_hz(self) -> float:
        return max(speed for _, speed in self.points)

    def speed_hz(self, time_s: float) -> float:
        time_s = min(max(time_s, 0), self.duration_s)
        after = min(
            bisect_right(self.points, time_s, key=lambda point: point[0]), len(self.points) - 1
        )
        (start_s, start_hz), (stop_s, stop_hz) = self.points[after - 1 : after + 1]
        return start_hz + (stop_hz - start_hz) * (time_s - start_s) / (stop_s - start_s)


def _parse_hours(text: Any) -> tuple[time, time]:
    # Not fromisoformat, which reads 22.30 as 0.3 s past 22:00.
    clock = r"\s*((?:[01]?\d|2[0-3]):[0-5]\d|24:00)\s*"
    found = re.fullmatch(f"{clock}[-–]{clock}", text) if isinstance(text, str) else None
    if not found:
        raise ValueError('write local times such as "22:00-06:00"')
    start, stop = (time(int(each[:-3]) % 24, int(each[-2:])) for each in found.groups())
    if start == stop:
        raise ValueError("quiet hours must not start and end at the same time")
    return start, stop


class Schedule(Section):
    every_s: float = Field(3600, gt=0, le=366 * 86400)
    quiet_hours: tuple[Annotated[tuple[time, time], BeforeValidator(_parse_hours)], ...] = ()
    max_duty: float = Field(0.25, ge=1e-4, le=1)


class Source(Section):
    x_m: float
    y_m: float
    eccentric_moment_kg_m: float = Field(gt=0)
    pilot: Channel
    fallback_pilot: Channel | None = None
    drive: DriveSettings
    limits: Limits
    sweep: Sweep
    schedule: Schedule = Schedule()


def check_one_source_a_drive(sources: dict[str, Source]) -> None:
    drives = [(s.drive.host, s.drive.port, s.drive.unit_id) for s in sources.values()]
    if len(set(drives)) < len(drives):
        raise ValueError("sources: two sources name the same drive")
