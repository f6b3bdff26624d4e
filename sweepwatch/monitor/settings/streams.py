"""[streams.NAME]: the instruments, and where their channels are."""

import hashlib
import itertools
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, SerializeAsAny, model_validator

from sweepwatch.drivers.limits import MIN_TIMING_QUALITY, MOST_CHANNELS
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.base import ChannelRange, Port, Section, SitePath

Sensor = Literal["fibre", "helical", "vertical", "three-component", "accelerometer"]
Point = tuple[float, float, float]
SeedCode = Annotated[str, Field(pattern=r"^\w{1,8}\.[\w-]{1,8}\.[\w-]{0,8}\.\w{3}$")]


class Run(Section):
    """Channels spaced evenly along a straight line, or along a stretch of a path."""

    channels: ChannelRange
    sensor: Sensor
    well: str | None = None
    from_m: Point | None = None
    to_m: Point | None = None
    path: SitePath | None = None  # a deviation survey, or a table of points
    head_m: Point | None = None  # where a survey's measured depth is zero
    along_m: tuple[float, float] | None = None
    order: Literal["zyx", "zxy", "yxz", "xyz"] = "zyx"
    azimuth_deg: float | tuple[float, ...] = 0.0  # of y, for all levels or for each

    @property
    def levels(self) -> int:
        return (self.channels[1] - self.channels[0]) // (
            3 if self.sensor == "three-component" else 1
        )

    @model_validator(mode="after")
    def _one_way_of_placing(self) -> Self:
        straight = self.from_m and not (self.path or self.head_m or self.along_m)
        if not straight and not (self.path and self.along_m and not (self.from_m or self.to_m)):
            raise ValueError("give either from_m and to_m, or path and along_m")
        if straight and not self.to_m and self.levels > 1 and self.sensor != "accelerometer":
            raise ValueError(f"give to_m too, or all {self.levels} levels would be at from_m")
        if self.channels[1] > MOST_CHANNELS:
            raise ValueError(f"a stream has at most {MOST_CHANNELS} channels")
        return self

    @model_validator(mode="after")
    def _whole_levels(self) -> Self:
        if self.sensor != "three-component":
            if self.order != "zyx" or self.azimuth_deg:
                raise ValueError("order and azimuth_deg are for three-component sensors")
        elif (self.channels[1] - self.channels[0]) % 3:
            raise ValueError("three-component sensors need a multiple of three channels")
        elif isinstance(self.azimuth_deg, tuple) and len(self.azimuth_deg) != self.levels:
            raise ValueError(f"give one azimuth_deg, or one for each of the {self.levels} levels")
        return self


class _Stream(Section):
    runs: tuple[Run, ...] = ()
    geometry: SitePath | None = None  # a table with a row for each channel
    silence_s: float = Field(10, gt=0)
    jitter_s: float = Field(2e-6, gt=0)

    def placement_digest(self) -> str:
        """Changes with the runs or the content of their tables, but not with where those lie."""
        digest = hashlib.sha256()
        for run in self.runs:
            digest.update(run.model_dump_json(exclude={"path"}).encode())
        for table in filter(None, (self.geometry, *(run.path for run in self.runs))):
            try:
                digest.update(table.read_bytes())
            except OSError as error:
                raise InputError(f"{table}: {error.strerror}") from error
        return digest.hexdigest()

    @model_validator(mode="after")
    def _runs_apart(self) -> Self:
        ranges = sorted(run.channels for run in self.runs)
        for (_, stop), (start, _) in itertools.pairwise(ranges):
            if start < stop:
                raise ValueError(f"channel {start} is in two runs")
        return self


class _LiveStream(_Stream):
    host: str
    ignore_clock_flags: bool = Field(
        False, description="Measure even while the instrument says that its clock is not trusted."
    )


class OptoDasStream(_LiveStream):
    driver: Literal["optodas"]
    port: Port


class SeedLinkStream(_LiveStream):
    driver: Literal["seedlink"]
    port: Port = 18000
    channels: tuple[SeedCode, ...] = Field(min_length=1)
    version: Literal[3, 4] | None = None
    min_timing_quality: float = Field(
        MIN_TIMING_QUALITY,
        ge=0,
        le=100,
        description="A record that states a lower timing quality, in percent, is flagged.",
    )

    @model_validator(mode="after")
    def _channels_fit(self) -> Self:
        if len({code.replace(".--.", "..") for code in self.channels}) < len(self.channels):
            raise ValueError("a channel is listed twice")
        if any(run.channels[1] > len(self.channels) for run in self.runs):
            raise ValueError(f"a run goes past the {len(self.channels)} channels listed")
        return self


class FolderStream(_Stream):
    driver: Literal["folder"]
    path: SitePath
    pattern: str = Field("*", pattern=r"^[^/\\]+$")
    since: AwareDatetime | None = None
    channels: tuple[SeedCode, ...] = ()
    rate_hz: float | None = Field(None, gt=0)
    settle_s: float = Field(2, gt=0)
    patience_s: float = Field(60, gt=0)
    silence_s: float = Field(180, gt=0)


# Before 2.13, pydantic cannot tell which member of a union it has when it dumps only some fields.
Stream = Annotated[
    OptoDasStream | SeedLinkStream | FolderStream, Field(discriminator="driver"), SerializeAsAny()
]
