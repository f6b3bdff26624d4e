"""[passive]: listening between and during sweeps."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Section


class Passive(Section):
    enabled: bool = Field(True, description="Whether the daemon listens between and during sweeps.")
    mains_hz: Literal[50, 60] | None = Field(
        None, description="The frequency of the mains. Default: lines of both are masked."
    )
    comb_every_s: float = Field(
        30, ge=2, description="The time between published values of the comb's frequency."
    )
    event_rate_every_s: float = Field(
        3600, ge=10, description="The time between published event rates."
    )
    waveforms_per_day: int = Field(
        100,
        ge=0,
        description="How many events keep their waveforms, in each well. Further events are "
        "only catalogued.",
    )
    vp_m_s: float = Field(
        3600, gt=0, description="The P velocity, for an event's distance from its S − P time."
    )
    vs_m_s: float = Field(2000, gt=0, description="The S velocity, for the same.")

    @model_validator(mode="after")
    def _p_is_faster(self) -> Self:
        if self.vs_m_s >= self.vp_m_s:
            raise ValueError("vs_m_s must be below vp_m_s")
        return self
