"""[streams.NAME]: the instruments, and where their channels are."""

import hashlib
import itertools
import re
from typing import Annotated, Literal, Self

from pydantic import (
    AwareDatetime,
    BeforeValidator,
    Field,
    PositiveFloat,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from sweepwatch.drivers.limits import MIN_TIMING_QUALITY, MOST_CHANNELS
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.base import ChannelRange, Port, Section, SitePath

Sensor = Literal["fibre", "helical", "vertical", "three-component", "accelerometer"]
Point = tuple[float, float, float]
SeedCode = Annotated[str, Field(pattern=r"^\w{1,8}\.[\w-]{1,8}\.[\w-]{0,8}\.\w{3}$")]


def usual_spelling(sensor: object) -> object:
    """Fiber is fibre, and Three Component is three-component."""
    if not isinstance(sensor, str):
        return sensor
    return re.sub("[ _]", "-", sensor.lower()).replace("fiber", "fibre")


class Run(Section):
    """Channels spaced evenly along a straight line, or along a stretch of a path."""

    channels: ChannelRange = Field(description='The channels, as `"A:B"`. B is excluded.')
    sensor: Annotated[Sensor, BeforeValidator(usual_spelling)] = Field(
        description="The kind of sensor. `helical` is helically wound fibre."
    )
    well: str | None = Field(
        None, description="The name of the well. Zones are measured in each well."
    )
    from_m: Point | None = Field(
        None, description="For a straight run: the first channel's `[x, y, z]`."
    )
    to_m: Point | None = Field(
        None, description="The last channel's `[x, y, z]`. A single sensor does not need it."
    )
    path: SitePath | None = Field(
        None, description="For a curved run: a deviation survey, or a table of points."
    )
    columns: tuple[str, ...] = Field(
        (),
        description="Where the columns of `path` have other headings, each as `NAME=HEADING`. "
        "`md_ft=Depth` also says that it is in feet.",
    )
    head_m: Point | None = Field(
        None,
        description="The wellhead's `[x, y, z]`. With it, `path` is a deviation survey. "
        "Without it, `path` is a table of points.",
    )
    along_m: tuple[float, float] | None = Field(
        None, description="The distances along `path` of the first and last channel."
    )
    order: Literal["zyx", "zxy", "yxz", "xyz"] = Field(
        "zyx", description="The order of a level's three components."
    )
    azimuth_deg: float | tuple[float, ...] = Field(
        0.0,
        description="The direction of the y component, clockwise from north: one number, or "
        "one for each level. x is 90° further round, and z is vertical.",
    )

    @property
    def levels(self) -> int:
        return (self.channels[1] - self.channels[0]) // (
            3 if self.sensor == "three-component" else 1
        )

    @model_validator(mode="after")
    def _one_way_of_placing(self) -> Self:
        straight = self.from_m and not (self.path or self.head_m or self.along_m or self.columns)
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
    runs: tuple[Run, ...] = Field(
        (),
        description="A run places channels at even steps along a line or a path. Give either "
        "`from_m` and `to_m`, or `path` and `along_m`.",
    )
    geometry: SitePath | None = Field(
        None, description="A table with the position of each channel, for those that are in no run."
    )
    geometry_columns: tuple[str, ...] = Field(
        (), description="Where the columns of `geometry` have other headings: `NAME=HEADING`."
    )
    silence_s: float = Field(
        10,
        gt=0,
        description="Connect again after this long without data. SeedLink adds the time that "
        "its records take to fill.",
    )
    jitter_s: float = Field(
        2e-6,
        gt=0,
        description="How far timestamps may stray from a steady clock before a shot is flagged.",
    )

    sensitivity: PositiveFloat | tuple[PositiveFloat, ...] | None = Field(
        None,
        description="Of the geophones, in counts per m/s: one number, or one for each channel. "
        "Magnitudes and ground velocities need it, or `stationxml`.",
    )
    stationxml: SitePath | None = Field(
        None, description="A StationXML file with the responses of the stream's `channels`."
    )

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if self.stationxml and self.sensitivity is not None:
            raise ValueError("give either sensitivity or stationxml")
        if self.stationxml and not getattr(self, "channels", ()):
            raise ValueError("stationxml needs channels, with their NET.STA.LOC.CHA codes")
        return self

    def placement_digest(self) -> str:
        """Changes with the runs or the content of their tables, but not with where those lie."""
        digest = hashlib.sha256()
        for run in self.runs:
            digest.update(run.model_dump_json(exclude={"path", "columns"}).encode())
            digest.update("".join(run.columns).encode())
        digest.update("".join(self.geometry_columns).encode())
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
    host: str = Field(description="The address of the instrument or its server.")
    ignore_clock_flags: bool = Field(
        False, description="Measure even while the instrument says that its clock is not trusted."
    )


class OptoDasStream(_LiveStream):
    driver: Literal["optodas"] = Field(description="An ASN OptoDAS interrogator's ZeroMQ stream.")
    port: Port = Field(description="Its TCP port.")


class SeedLinkStream(_LiveStream):
    driver: Literal["seedlink"] = Field(description="A SeedLink server.")
    port: Port = Field(18000, description="Its TCP port.")
    channels: tuple[SeedCode, ...] = Field(
        min_length=1,
        description="`NET.STA.LOC.CHA` codes, in channel order. A blank location is empty or `--`.",
    )
    version: Literal[3, 4] | None = Field(
        None, description="The protocol's version. Default: the newest that the server offers."
    )
    min_timing_quality: float = Field(
        MIN_TIMING_QUALITY,
        ge=0,
        le=100,
        description="A record that states a lower timing quality, in percent, is flagged. The "
        "default is the Global Seismographic Network's limit for precise timing. Vendors' "
        "scales differ.",
    )

    @model_validator(mode="after")
    def _channels_fit(self) -> Self:
        if len({code.replace(".--.", "..") for code in self.channels}) < len(self.channels):
            raise ValueError("a channel is listed twice")
        if any(run.channels[1] > len(self.channels) for run in self.runs):
            raise ValueError(f"a run goes past the {len(self.channels)} channels listed")
        return self


class FolderStream(_Stream):
    driver: Literal["folder"] = Field(description="A folder that an instrument writes files into.")
    path: SitePath = Field(
        description="The folder. Subfolders are included, and nothing in it is moved or changed."
    )
    pattern: str = Field(
        "*",
        pattern=r"^[^/\\]+$",
        description="Take the files whose names match this, in any case. Hidden files and "
        "endings such as `.part` and `.tmp` are skipped.",
    )
    since: AwareDatetime | None = Field(
        None, description="Leave out files last changed before this time. Default: all are taken."
    )
    channels: tuple[SeedCode, ...] = Field(
        (),
        description="For miniSEED: `NET.STA.LOC.CHA` codes, in channel order. Default: the "
        "order of the first file.",
    )
    rate_hz: float | None = Field(
        None, gt=0, description="The sample rate, as `--rate` gives it to a command."
    )
    layout: str | None = Field(
        None,
        description="For files that do not describe themselves, as `--layout` gives it to a "
        "command.",
    )
    settle_s: float = Field(
        2, gt=0, description="How long a file must stay unchanged before it is opened."
    )
    patience_s: float = Field(
        60,
        gt=0,
        description="How long to wait for a file that looks unfinished and no longer changes.",
    )
    silence_s: float = Field(
        180,
        gt=0,
        description="The stream counts as lost after this long without a new file. Where files "
        "hold only shots, it is counted from when the next is due.",
    )
    lull_s: float | None = Field(
        None,
        ge=0,
        description="An archive that is being copied in is taken once no older file has come "
        "for this long. Default: 30 times `settle_s`, and at most 15.",
    )

    @field_validator("layout")
    @classmethod
    def _layout_is_understood(cls, text: str | None) -> str | None:
        from sweepwatch.drivers.formats.description import parse_description

        try:
            parse_description(text)
        except InputError as error:
            raise ValueError(str(error)) from None
        return text

    @property
    def copy_lull_s(self) -> float:
        return min(30 * self.settle_s, 15) if self.lull_s is None else self.lull_s


# Before 2.13, pydantic cannot tell which member of a union it has when it dumps only some fields.
Stream = Annotated[
    OptoDasStream | SeedLinkStream | FolderStream, Field(discriminator="driver"), SerializeAsAny()
]
