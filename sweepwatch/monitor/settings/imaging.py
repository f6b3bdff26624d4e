"""[imaging]: the jobs that turn stacks into pictures. Each runs wherever the geometry allows."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Section, SitePath


class JobSchedule(Section):
    enabled: bool = Field(True, description="Whether the job runs.")
    every_s: float = Field(
        86400, gt=0, description="The time between runs, by the times of the shots."
    )


class Vsp(JobSchedule):
    band_hz: tuple[float, float] | None = Field(
        None,
        description="The band of the corridor stack, as `[low, high]`. Default: that of the "
        "downgoing wave.",
    )
    interval_m: float = Field(
        20, gt=0, description="The thickness of each interval that gets a velocity."
    )
    logs: dict[str, SitePath] = Field(
        default_factory=dict,
        description='A LAS file to tie for each well, such as `{ obs1 = "obs1.las" }`.',
    )

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.band_hz and not 0 <= self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band_hz is [low, high]")
        return self


class Migration(JobSchedule):
    watch: bool = Field(
        True,
        description="Whether every stack gives `reflection_change` and the map's strips. It does "
        "not depend on `enabled`, which is for the whole section.",
    )


class Tomography(JobSchedule):
    waves: tuple[Literal["P", "S"], ...] = Field(
        ("P",), min_length=1, description="The waves to pick and invert."
    )
    cell_m: float | None = Field(
        None, gt=0, description="The size of a cell. Default: from the sensors' spacing."
    )
    max_angle_deg: float = Field(
        45, gt=0, le=90, description="Rays steeper than this are left out."
    )
    only_slower: bool = Field(False, description="Let velocity only fall from the baseline.")


class Anisotropy(JobSchedule):
    depth_m: float | None = Field(
        None, description="The depth at which to measure. Default: the middle of the string."
    )


class SweepDesign(JobSchedule):
    every_s: float = Field(
        7 * 86400, gt=0, description="The time between proposals, by the times of the shots."
    )
    goal: Literal["timing", "flat"] = Field(
        "timing", description="Aim for the least scatter in time shifts, or for a flat spectrum."
    )


class Imaging(Section):
    vsp: Vsp = Field(default_factory=Vsp, description="Interval velocities and the corridor stack.")
    migration: Migration = Field(
        default_factory=Migration, description="Migrated reflections, and their change."
    )
    tomography: Tomography = Field(
        default_factory=Tomography, description="Velocity between two wells, and its change."
    )
    anisotropy: Anisotropy = Field(
        default_factory=Anisotropy, description="Stiffness, and the azimuth of the fast shear wave."
    )
    sweep_design: SweepDesign = Field(
        default_factory=SweepDesign,
        description="Proposals for a better sweep. None is used until a person accepts it.",
    )
