"""[passive]: listening between sweeps."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Section


class Passive(Section):
    enabled: bool = True
    mains_hz: Literal[50, 60] | None = None
    comb_every_s: float = Field(30, ge=2)
    event_rate_every_s: float = Field(3600, ge=10)
    waveforms_per_day: int = Field(100, ge=0)
    vp_m_s: float = Field(3600, gt=0)
    vs_m_s: float = Field(2000, gt=0)

    @model_validator(mode="after")
    def _p_is_faster(self) -> Self:
        if self.vs_m_s >= self.vp_m_s:
            raise ValueError("vs_m_s must be below vp_m_s")
        return self
