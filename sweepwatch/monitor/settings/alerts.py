"""[alerts]: rules and notifications."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sweepwatch.monitor.settings.base import Name, Secret, Section
from sweepwatch.monitor.settings.default_rules import DEFAULT_RULES, STATUS_RULES

_CHANGE_KEYS = {
    "min_change",
    "min_fraction",
    "weather_share",
    "settles",
    "false_alerts_per_year",
    "cycles",
    "covariates",
}


class Rule(Section):
    """With `kind` it watches measurements; the built-in rules without one watch the status."""

    enabled: bool = Field(True, description="Whether the rule is in use.")
    severity: Literal["warning", "critical"] = Field(
        "warning", description="Only critical alerts reach a target that is `critical_only`."
    )
    title: str = Field(
        "", max_length=200, description="The alert's title. Default: the rule's name."
    )
    advice: str = Field(
        "", max_length=1000, description="What to do about it. This ends the alert's text."
    )
    kind: str | None = Field(
        None,
        description="The kind of measurement to watch. A new rule needs it. Values per channel "
        "are not watched.",
    )
    tags: dict[str, str] = Field(
        default_factory=dict,
        description='Watch only the series with these tags, such as `{ gauge = "wellhead" }`.',
    )
    role: Literal["reference", "above_seal", "reservoir", "other"] | None = Field(
        None, description="Watch only the zones with this role."
    )
    above: float | None = Field(None, description="Fire above this value, in the kind's own unit.")
    below: float | None = Field(None, description="Fire below this value, in the kind's own unit.")
    values: int = Field(
        3,
        ge=1,
        le=1000,
        description="How many values in a row must pass `above` or `below` to fire, or come "
        "back to resolve.",
    )
    change: Literal["up", "down", "either"] | None = Field(
        None,
        description="Fire on a step or drift in this direction. It takes the place of `above` "
        "and `below`.",
    )
    min_change: float = Field(
        0, ge=0, description="The smallest change that matters, in the kind's own unit."
    )
    min_fraction: float = Field(
        0, ge=0, description="The smallest change that matters, as a share of the usual level."
    )
    weather_share: float = Field(
        0.05,
        ge=0,
        le=1,
        description="For `dt_differential_s`: the share of the reference zone's shift that is "
        "put down to weather. The default applies only where there is no `dt_weather_s`.",
    )
    false_alerts_per_year: float = Field(
        0.02,
        ge=1e-6,
        le=100,
        description="For each series: how often noise alone may fire it. The test's threshold "
        "follows from this.",
    )
    cycles: bool = Field(
        True,
        description="Learn daily and yearly cycles. With false, a slow drift fires sooner, and so "
        "does a season.",
    )
    covariates: list[str] | None = Field(
        None,
        description="The gauges whose readings may explain a change. Default: those of rain and "
        "temperature, and for a possible leak those of rain alone. No gauge of injection ever "
        "explains a possible leak.",
    )
    settles: bool = Field(
        False,
        description="Take a steady new level as normal, even if nobody has acknowledged the alert.",
    )
    latches: bool | None = Field(
        None,
        description="The alert ends only when the series comes back, or a person closes it. "
        'Default: true with `role = "above_seal"`, unless the rule `settles`.',
    )
    every_s: float = Field(
        0,
        ge=0,
        description="Judge the median of each period of this length. With 0, each value is judged.",
    )
    for_s: float = Field(
        0, ge=0, description="How long the cause must last before the alert fires."
    )
    clear_s: float = Field(
        0, ge=0, description="How long the cause must be gone before the alert resolves."
    )
    silenceable: bool = Field(
        True, description="With false, no silence holds its notifications back."
    )

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        limited = self.above is not None or self.below is not None
        if self.kind and limited == bool(self.change):
            raise ValueError("give either change, or above and below; for both, write two rules")
        unused = sorted(self.model_fields_set & ({"values"} if self.change else _CHANGE_KEYS))
        if unused:
            raise ValueError(
                f"{unused[0]} is for a rule {'without' if self.change else 'with'} change"
            )
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ValueError("below must be less than above: the alert is for values outside them")
        if self.latches and self.settles:
            raise ValueError("a rule that latches never settles by itself: give only one of them")
        return self

    @property
    def latching(self) -> bool:
        if self.latches is None:
            return self.role == "above_seal" and not self.settles
        return self.latches


class Target(Section):
    url: Secret = Field(
        description="One Apprise URL. It is a secret because it usually holds a password."
    )
    critical_only: bool = Field(False, description="Send critical alerts only, and no heartbeat.")


class Alerts(Section):
    rules: dict[Name, Rule] = Field(
        default_factory=dict,
        validate_default=True,
        description="The name of a built-in rule changes that rule's keys. Any other name adds "
        "a rule.",
    )
    notify: dict[Name, Target] = Field(
        default_factory=dict, description="Where notifications are sent."
    )
    heartbeat_s: float = Field(
        86400,
        ge=0,
        description="How often to send a message that says which zones are being watched. With "
        "0, never.",
    )
    heartbeat_url: Secret | None = Field(
        None,
        description="An address that is fetched every minute while the daemon makes progress. "
        "Use a service that raises an alarm when the calls stop.",
    )

    @field_validator("rules", mode="before")
    @classmethod
    def _over_the_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        rules: dict[str, Any] = dict(DEFAULT_RULES)
        for name, fields in given.items():
            if isinstance(fields, dict):
                if name in STATUS_RULES:
                    _check_status_rule(name, fields)
                elif name not in DEFAULT_RULES and "kind" not in fields:
                    raise ValueError(
                        f"{name} needs a kind, or one of the built-in names: "
                        + ", ".join(DEFAULT_RULES)
                    )
                fields = DEFAULT_RULES.get(name, {"title": name}) | fields
            rules[name] = fields
        return rules


def _check_status_rule(name: str, fields: dict[str, Any]) -> None:
    if name == "uncommanded-motion" and (fixed := fields.keys() - {"title", "advice", "clear_s"}):
        raise ValueError(f"{name} is always critical, and at once: {min(fixed)} cannot be set")
    keys = {"enabled", "severity", "for_s", "clear_s", "silenceable", *STATUS_RULES[name]}
    if unused := sorted(fields.keys() - keys):
        raise ValueError(f"{name} has no use for {unused[0]}; it takes {', '.join(sorted(keys))}")
