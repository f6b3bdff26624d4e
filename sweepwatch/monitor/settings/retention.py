"""[retention]: what is kept, and in how much disk."""

from typing import Annotated

from pydantic import Field

from sweepwatch.monitor.settings.base import Section

Days = Annotated[float, Field(ge=0, le=36500)]
_GB = 10**9


class Retention(Section):
    """An age that is left out means for ever."""

    budget_gb: float | None = Field(None, gt=0)
    min_free_gb: float = Field(1.0, ge=0)
    raw_days: Days = 7
    gather_days: Days = 90
    profile_days: Days | None = None
    series_days: Days | None = None
    product_days: Days | None = None
    kind_days: dict[str, Days] = Field(default_factory=dict)

    @property
    def budget_bytes(self) -> int | None:
        return None if self.budget_gb is None else round(self.budget_gb * _GB)

    @property
    def min_free_bytes(self) -> int:
        return round(self.min_free_gb * _GB)

    def days_of(self, kind: str, usual: float | None) -> float | None:
        # A spectrum a minute is gigabytes a year, and its result is kept as a series.
        return self.kind_days.get(kind, 30 if kind == "comb_spectrum" else usual)
