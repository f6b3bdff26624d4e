"""[imaging]: the jobs that turn stacks into pictures. Each runs wherever the geometry allows."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Section, SitePath


class JobSchedule(Section):
    enabled: bool = True
    every_s: float = Field(86400, gt=0)


class Vsp(JobSchedule):
    band_hz: tuple[float, float] | None = None
    interval_m: float = Field(20, gt=0)
    logs: dict[str, SitePath] = Field(default_factory=dict)  # LAS files, by well

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.band_hz and not 0 <= self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band_hz is [low, high]")
        return self


class Tomography(JobSchedule):
    waves: tuple[Literal["P", "S"], ...] = Field(("P",), min_length=1)
    cell_m: float | None = Field(None, gt=0)
    max_angle_deg: float = Field(45, gt=0, le=90)
    only_slower: bool = False


class Anisotropy(JobSchedule):
    depth_m: float | None = None


class SweepDesign(JobSchedule):
    every_s: float = Field(7 * 86400, gt=0)
    goal: Literal["timing", "flat"] = "timing"


class Imaging(Section):
    vsp: Vsp = Field(default_factory=Vsp)
    tomography: Tomography = Field(default_factory=Tomography)
    anisotropy: Anisotropy = Field(default_factory=Anisotropy)
    sweep_design: SweepDesign = Field(default_factory=SweepDesign)
