"""[processing], [zones.NAME] and [workers]: how shots become numbers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Interval, Section


class Zone(Section):
    top_m: float
    bottom_m: float
    role: Literal["reference", "above_seal", "reservoir", "other"] = "other"

    @model_validator(mode="after")
    def _top_above_bottom(self) -> Self:
        if self.top_m >= self.bottom_m:
            raise ValueError("top_m must be less than bottom_m: depth is positive down")
        return self


class Processing(Section):
    deconvolution: Literal["wiener", "water-level", "gabor"] = "wiener"
    water_level: float = Field(1e-3, gt=0, lt=1)
    band_hz: Interval | None = None
    length_s: float = Field(2.0, ge=0.1, le=30)
    window_s: Interval | None = None
    baseline_shots: int = Field(8, ge=1, le=200)
    stack_shots: int = Field(4, ge=1, le=200)
    stack_span_s: float = Field(2 * 86400, gt=0, le=3660 * 86400)

    @model_validator(mode="after")
    def _window_within_length(self) -> Self:
        if self.window_s and self.window_s[1] > self.length_s:
            raise ValueError(f"window_s ends after length_s, which is {self.length_s:g}")
        return self


class Workers(Section):
    processes: int | None = Field(None, ge=1)
    cluster: str | None = Field(None, pattern=r"^(tcp|tls)://\S+:\d+$")
