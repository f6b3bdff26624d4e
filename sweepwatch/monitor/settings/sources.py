"""[sources.NAME]: a vibrator, its drive, its limits, its sweep and when it may run."""

import re
import socket
from bisect import bisect_right
from contextlib import suppress
from datetime import time
from ipaddress import ip_address
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from sweepwatch.drivers.vfd.register_map import RegisterMap, load_map, map_file
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.base import Channel, Port, Section

LONGEST_SWEEP_S = 3600
_SCALE_ROLES = "full_scale_rpm", "full_scale_hz"
_Limit = Annotated[float, Field(gt=0, strict=True)]  # or `coast_s = true` would be one second


class DriveSettings(Section):
    family: str = Field(
        description='`"altivar"`, `"abb"`, or the path of a register map of your own.'
    )
    host: str = Field(min_length=1, description="The drive's address.")
    port: Port = Field(502, description="Its Modbus TCP port.")
    unit_id: int = Field(1, ge=0, le=255, description="Its Modbus unit identifier.")
    rotor_hz_per_drive_hz: float = Field(
        1.0,
        gt=0,
        description="The gearing over the motor's pole pairs. It is 0.5 for a four-pole motor "
        "that is coupled directly.",
    )
    full_scale_hz: float | None = Field(
        None,
        gt=0,
        description="The drive's frequency at 100% reference. `abb` needs it, as does any map "
        "with `full_scale_counts`.",
    )
    scaled_by: str | None = Field(
        None,
        description='The drive parameter that sets the full scale, such as `"46.02"`. With '
        '`"none"`, none is read. Default: the first in the map.',
    )
    pole_pairs: int | None = Field(
        None,
        ge=1,
        le=24,
        description="The motor's pole pairs, for comparing a full scale in rpm with "
        "`full_scale_hz`.",
    )
    timeout_s: float = Field(0.5, gt=0, le=5, description="How long to wait for each Modbus reply.")
    _map_file: Path = PrivateAttr()
    _map: RegisterMap = PrivateAttr()

    @property
    def map_file(self) -> Path:
        return self._map_file

    @property
    def register_map(self) -> RegisterMap:
        return self._map

    @property
    def address(self) -> str:
        """The same for every spelling of a host that needs no name server."""
        host = self.host.strip("[]").lower().removesuffix(".")
        with suppress(ValueError):
            number = ip_address(host)
            host = str(getattr(number, "ipv4_mapped", None) or number)
        host = "127.0.0.1" if host in ("localhost", "::1") else host
        return f"{host}:{self.port}/{self.unit_id}"

    @property
    def scale_parameter(self) -> str | None:
        scales = [n for n, each in self._map.parameters.items() if each.role in _SCALE_ROLES]
        if self.scaled_by not in (None, "none", *scales):
            raise ValueError(f"scaled_by: choose from {', '.join([*scales, 'none'])}")
        return next((name for name in scales if self.scaled_by in (None, name)), None)

    @model_validator(mode="after")
    def _has_a_map(self, info: ValidationInfo) -> Self:
        if not hasattr(self, "_map"):
            folder = (info.context or {}).get("folder", Path.cwd())
            self._map_file = map_file(self.family, folder)
            self._map = load_map(self._map_file)
        self._map.counts_per_hz(self.full_scale_hz)
        if self.scale_parameter and not self.full_scale_hz:
            raise ValueError(f"give full_scale_hz, to match parameter {self.scale_parameter}")
        return self


class Limits(Section):
    """The first four have no default: only the machine's maker knows them."""

    max_speed_hz: _Limit = Field(description="The rotor's highest speed, in turns a second.")
    max_force_n: _Limit = Field(description="The largest force, m·r·ω².")
    max_ramp_hz_s: _Limit = Field(description="The fastest change of speed.")
    coast_s: _Limit = Field(
        le=LONGEST_SWEEP_S,
        description="How long the rotor takes to coast to rest from top speed. Measure it, and "
        "add a margin.",
    )
    no_dwell_hz: tuple[tuple[float, float], ...] = Field(
        (),
        description="Bands of speed to pass through quickly, such as `[[80, 86]]` for a resonance.",
    )
    max_dwell_s: _Limit = Field(2.0, description="The longest stay in a no-dwell band.")
    tracking_hz: _Limit = Field(
        5.0, description="How far the drive's speed may stray from the sweep."
    )
    # Twice the 5% slip that NEMA MG 1 allows a design B motor, and well under the 17% of a
    # 50 Hz scale taken for a 60 Hz one.
    pilot_speed_tolerance: _Limit = Field(
        0.1,
        lt=1,
        description="The share by which the speed that the pilot shows may differ from the "
        "sweep's.",
    )

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        if any(not 0 < low < high for low, high in self.no_dwell_hz):
            raise ValueError("each no-dwell band is [low, high], above 0")
        return self


class Sweep(Section):
    """Rotor speed, linear between [seconds, hertz] points. Two equal speeds make a hold."""

    points: tuple[tuple[float, float], ...] = Field(
        min_length=2,
        max_length=10_000,
        description="Pairs of `[seconds, hertz]`, from `[0, 0]`. Speed is linear between them, "
        "so two equal speeds make a hold.",
    )
    end: Literal["ramp", "coast"] = Field(
        "ramp",
        description="With `ramp`, the last point is at 0 Hz. With `coast`, the drive lets go "
        "at the last point.",
    )
    rotation: Literal["alternate", "clockwise", "counterclockwise"] = Field(
        "alternate",
        description="The sense of rotation. Alternating it lets a stack cancel the horizontal "
        "force.",
    )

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
    every_s: float = Field(
        3600, gt=0, le=366 * 86400, description="The time from one sweep's start to the next's."
    )
    quiet_hours: tuple[Annotated[tuple[time, time], BeforeValidator(_parse_hours)], ...] = Field(
        (), description='Local times into which no sweep may run, such as `["22:00-06:00"]`.'
    )
    max_duty: float = Field(
        0.25, ge=1e-4, le=1, description="The share of the time for which the motor may run."
    )


class Source(Section):
    x_m: float = Field(description="The vibrator's position east of the origin.")
    y_m: float = Field(description="Its position north of the origin.")
    eccentric_moment_kg_m: float = Field(
        gt=0, description="The spinning mass times its distance from the axis, m·r."
    )
    pilot: Channel = Field(description='The accelerometer on the vibrator, as `"STREAM:CHANNEL"`.')
    fallback_pilot: Channel | None = Field(
        None,
        description="The nearest geophone, written in the same way. It can stand in for the "
        "pilot once both have recorded a sweep in that sense of rotation.",
    )
    drive: DriveSettings = Field(description="The variable-frequency drive that turns the motor.")
    limits: Limits = Field(
        description="What the machine may do. Take the required limits from its maker."
    )
    sweep: Sweep = Field(description="The rotor's speed against time.")
    schedule: Schedule = Field(Schedule(), description="When an armed source sweeps.")

    @property
    def stop_s(self) -> float:
        """How long a stop from the sweep's top may take: a coast, or its steepest ramp down."""
        falls = ((a[1] - b[1]) / (b[0] - a[0]) for a, b in pairwise(self.sweep.points))
        ramp_hz_s = max((each for each in falls if each > 0), default=self.limits.max_ramp_hz_s)
        return max(self.limits.coast_s, self.sweep.top_hz / ramp_hz_s)

    @model_validator(mode="after")
    def _can_coast(self) -> Self:
        if self.sweep.end == "coast" and self.drive.register_map.commands.coast is None:
            raise ValueError('sweep.end is "coast", but the drive\'s map has no commands.coast')
        return self


def check_one_source_a_drive(sources: dict[str, Source], look_up: bool = False) -> None:
    """With `look_up`, host names are resolved, which may wait on a name server."""
    for (first, one), (second, other) in combinations(sources.items(), 2):
        a, b = one.drive, other.drive
        if (a.port, a.unit_id) == (b.port, b.unit_id) and (
            a.address == b.address or (look_up and _numbers(a.host) & _numbers(b.host))
        ):
            raise InputError(f"sources: two sources name the same drive, {first} and {second}")


def _numbers(host: str) -> set[object]:
    try:
        return {found[4][0] for found in socket.getaddrinfo(host, None)}
    except (OSError, UnicodeError):  # that drive will be reported as not answering
        return set()
