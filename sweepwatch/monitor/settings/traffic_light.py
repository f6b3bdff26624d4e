"""[traffic_light]: the events that turn the site amber or red, and the rules that tell of it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Section

Colour = Literal["amber", "red"]
COLOURS: tuple[Colour, ...] = ("amber", "red")

LIGHT_RULES: dict[str, dict[str, Any]] = {
    "seismicity-amber": {
        "title": "The seismic traffic light is amber",
        "advice": "Follow the site's plan for amber. Closing this alert resets the light.",
    },
    "seismicity-red": {
        "title": "The seismic traffic light is RED",
        "advice": "Follow the site's plan for red. Closing this alert resets the light.",
        "severity": "critical",
        "silenceable": False,
    },
    "event-not-judged": {
        "title": "The traffic light could not judge an event",
        "advice": "It may have passed a limit. Look at its waveforms, and at a public catalogue.",
        "clear_s": 6 * 3600,
    },
}


class LightLimits(Section):
    """Any one of the limits is enough."""

    magnitude: float | None = Field(
        None, ge=-5, le=9, description="An event of this moment magnitude or more."
    )
    pgv_m_s: float | None = Field(
        None, gt=0, description="An event with this peak ground velocity or more, at any geophone."
    )
    above_seal: bool = Field(False, description="An event of any size above `seal_depth_m`.")
    within_m: float | None = Field(
        None,
        gt=0,
        description="Only events whose epicentre may be this near to `centre_m`. Default: all.",
    )
    hold_s: float | None = Field(
        None,
        gt=0,
        description="The colour ends this long after its last event. Default: only when a person "
        "closes its alert.",
    )

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.magnitude is None and self.pgv_m_s is None and not self.above_seal:
            raise ValueError("give magnitude, pgv_m_s or above_seal")
        return self


class TrafficLight(Section):
    amber: LightLimits | None = Field(None, description="The limits for amber.")
    red: LightLimits | None = Field(None, description="The limits for red.")
    centre_m: tuple[float, float] | None = Field(
        None,
        description="The `[x, y]` that `within_m` is measured from, such as the injector's. "
        "Default: the nearest well that has sensors.",
    )
    seal_depth_m: float | None = Field(
        None,
        description="The depth of the seal's top. Default: the bottom of the deepest zone with "
        '`role = "above_seal"`.',
    )
    surface_depth_m: float | None = Field(
        None,
        description="For `above_seal`: an event shallower than this is taken for work on the "
        "surface. Default: none is.",
    )

    @property
    def limits(self) -> dict[Colour, LightLimits]:
        return {colour: own for colour in COLOURS if (own := getattr(self, colour))}

    @model_validator(mode="after")
    def _amber_comes_first(self) -> Self:
        if not (self.amber and self.red) or self.amber.within_m != self.red.within_m:
            return self
        for key in ("magnitude", "pgv_m_s"):
            amber, red = getattr(self.amber, key), getattr(self.red, key)
            if amber is not None and red is not None and amber > red:
                raise ValueError(f"amber's {key} is above red's; are they the wrong way round?")
        return self
