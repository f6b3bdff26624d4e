"""[retention]: what is kept, and in how much disk."""

from typing import Annotated

from pydantic import Field

from sweepwatch.monitor.settings.base import Section

Days = Annotated[float, Field(ge=0, le=36500)]
_GB = 10**9


class Retention(Section):
    """An age that is left out means for ever."""

    budget_gb: float | None = Field(
        None, gt=0, description="The most that the data folder may hold. Default: no limit."
    )
    min_free_gb: float = Field(
        1.0, ge=0, description="No sweep starts that would leave less than this free on the disk."
    )
    raw_days: Days = Field(
        7,
        description="How long raw shots are kept. `reprocess` needs them. With 0, each goes as "
        "soon as it is processed.",
    )
    gather_days: Days = Field(
        90,
        description="How long each shot's gathers are kept. With 0, only those of the rolling "
        "stack stay.",
    )
    profile_days: Days | None = Field(
        None, description="How long values per channel are kept. Default: for ever."
    )
    series_days: Days | None = Field(
        None,
        description="How long the values of zones, gauges and proxies are kept. Default: for ever.",
    )
    product_days: Days | None = Field(
        None,
        description="How long spectra, events, images and the map's history are kept. "
        "Default: for ever.",
    )
    kind_days: dict[str, Days] = Field(
        default_factory=dict,
        description="Ages for single kinds, such as `{ snr = 90 }`, in place of the three "
        "above. `comb_spectrum` has 30 unless it is given.",
    )

    @property
    def budget_bytes(self) -> int | None:
        return None if self.budget_gb is None else round(self.budget_gb * _GB)

    @property
    def min_free_bytes(self) -> int:
        return round(self.min_free_gb * _GB)

    def days_of(self, kind: str, usual: float | None) -> float | None:
        # A spectrum a minute is gigabytes a year, and its result is kept as a series.
        return self.kind_days.get(kind, 30 if kind == "comb_spectrum" else usual)
