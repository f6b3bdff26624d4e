"""[processing], [zones.NAME] and [workers]: how shots become numbers."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from sweepwatch.monitor.settings.base import Interval, Section

if TYPE_CHECKING:  # a site file is read without NumPy, so that `stop` is quick
    from sweepwatch.arrays import Mask
    from sweepwatch.monitor.settings.geometry import Geometry

_LATER_KEYS = "time_zero_s", "stretching"  # of [processing], since release 0.1.0


class Depths(Section):
    top_m: float = Field(description="The depth of the zone's top.")
    bottom_m: float = Field(
        description="The depth of its bottom. A channel at exactly this depth is outside."
    )

    @model_validator(mode="after")
    def _top_above_bottom(self) -> Self:
        if self.top_m >= self.bottom_m:
            raise ValueError("top_m must be less than bottom_m: depth is positive down")
        return self


class Zone(Depths):
    role: Literal["reference", "above_seal", "reservoir", "other"] = Field(
        "other",
        description="The weather is measured in a `reference` zone, and taken out of the "
        "others. `above_seal` and `reservoir` have built-in alert rules, and are on the map.",
    )
    wells: dict[str, Depths | None] = Field(
        default_factory=dict,
        description="For each well that differs: its own depths, or `false` if it has no such "
        "zone.",
    )

    @field_validator("wells", mode="before")
    @classmethod
    def _false_is_absent(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {well: None if depths is False else depths for well, depths in given.items()}

    @model_serializer(mode="wrap")
    def _without_unused_wells(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a zone which is the same in every well keeps its settings hash."""
        return {key: value for key, value in dump(self).items() if key != "wells" or value}

    def in_well(self, well: str) -> "Zone | None":
        """With that well's depths, or None if the well has no such zone."""
        if not self.wells:
            return self
        if (depths := self.wells.get(well, self)) is None:
            return None
        return Zone(top_m=depths.top_m, bottom_m=depths.bottom_m, role=self.role)

    def channels(self, geometry: "Geometry") -> "Mask":
        """The fibre and vertical channels that lie in it, each by its own well's depths."""
        inside = geometry.between(self.top_m, self.bottom_m)
        for well, depths in self.wells.items():
            own = geometry.between(depths.top_m, depths.bottom_m) if depths else False
            here = geometry.wells == well
            inside = (here & own) | (~here & inside)
        return geometry.axial & inside


class Processing(Section):
    deconvolution: Literal["wiener", "water-level", "gabor"] = Field(
        "wiener",
        description="How the sweep is removed. The other two methods are noisier than `wiener`.",
    )
    water_level: float = Field(
        1e-3,
        gt=0,
        lt=1,
        description="The floor under the pilot's spectrum, as a share of its plateau power.",
    )
    band_hz: Interval | None = Field(
        None,
        description="The band, as `[low, high]`. It is cut to 0.48 of a stream's rate. "
        "Default: from the first pilot.",
    )
    length_s: float = Field(
        2.0, ge=0.1, le=30, description="How many seconds of the earth's response are kept."
    )
    window_s: Interval | None = Field(
        None,
        description="Where the shift is measured, as `[start, stop]` within `length_s`. "
        "Default: around each channel's direct arrival. With a window, stacks are not "
        "cross-equalised, and reflections are not watched.",
    )
    time_zero_s: float = Field(
        0.0,
        ge=-30,
        le=30,
        description="When the source acts, in seconds after the trigger. The travel time in `dvv` "
        "is counted from it.",
    )
    stretching: bool | None = Field(
        None,
        description="Whether the delay may grow through `window_s`, as in a coda. Default: where "
        "the window holds many arrivals.",
    )
    baseline_shots: int = Field(
        8,
        ge=1,
        le=200,
        description="How many usable shots form a baseline. No shift is given before the last "
        "of them.",
    )
    stack_shots: int = Field(
        4, ge=1, le=200, description="How many of the latest shots are stacked for each value."
    )
    stack_span_s: float = Field(
        2 * 86400,
        gt=0,
        le=3660 * 86400,
        description="Shots older than this are left out of the stack.",
    )

    @model_validator(mode="after")
    def _window_within_length(self) -> Self:
        if self.window_s and self.window_s[1] > self.length_s:
            raise ValueError(f"window_s ends after length_s, which is {self.length_s:g}")
        if self.time_zero_s >= (end_s := self.window_s[1] if self.window_s else self.length_s):
            raise ValueError(f"time_zero_s must be before the end of what is timed, at {end_s:g} s")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a site file which sets none of the later keys keeps its settings hash."""
        defaults = {key: type(self).model_fields[key].default for key in _LATER_KEYS}
        return {k: v for k, v in dump(self).items() if k not in defaults or v != defaults[k]}


class Workers(Section):
    processes: int | None = Field(
        None,
        ge=1,
        description="How many worker processes to run. Default: one for each core, up to 8.",
    )
    cluster: str | None = Field(
        None,
        pattern=r"^(tcp|tls)://\S+:\d+$",
        description='The address of a Dask scheduler, such as `"tcp://scheduler:8786"`, to use '
        "in place of local processes.",
    )
