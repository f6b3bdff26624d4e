"""[streams.NAME]: the instruments, and where their channels are."""

import itertools
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from sweepwatch.monitor.settings.base import ChannelRange, Port, Section, SitePath

Sensor = Literal["fibre", "helical", "vertical", "three-component", "accelerometer"]
SeedCode = Annotated[str, Field(pattern=r"^\w{1,8}\.[\w-]{1,8}\.[\w-]{0,8}\.\w{3}$")]


class Run(Section):
    """Channels spaced evenly along a straight line. Three components are in the order z, y, x."""

    channels: ChannelRange
    sensor: Sensor
    from_m: tuple[float, float, float]
    to_m: tuple[float, float, float] | None = None
    well: str | None = None

    @model_validator(mode="after")
    def _whole_levels(self) -> Self:
        if self.sensor == "three-component" and (self.channels[1] - self.channels[0]) % 3:
            raise ValueError("three-component sensors need a multiple of three channels")
        return self


class _Stream(Section):
    runs: tuple[Run, ...] = ()
    silence_s: float = Field(10, gt=0)
    jitter_s: float = Field(2e-6, gt=0)

    @model_validator(mode="after")
    def _runs_apart(self) -> Self:
        ranges = sorted(run.channels for run in self.runs)
        for (_, stop), (start, _) in itertools.pairwise(ranges):
            if start < stop:
                raise ValueError(f"channel {start} is in two runs")
        return self


class OptoDasStream(_Stream):
    driver: Literal["optodas"]
    host: str
    port: Port


class SeedLinkStream(_Stream):
    driver: Literal["seedlink"]
    host: str
    port: Port = 18000
    channels: tuple[SeedCode, ...] = Field(min_length=1)
    version: Literal[3, 4] | None = None

    @model_validator(mode="after")
    def _channels_fit(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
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


Stream = Annotated[OptoDasStream | SeedLinkStream | FolderStream, Field(discriminator="driver")]
