"""[alerts]: rules and notifications."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sweepwatch.monitor.settings.base import Name, Secret, Section
from sweepwatch.monitor.settings.default_rules import DEFAULT_RULES, STATUS_RULES

_CHANGE_KEYS = {"min_change", "min_fraction", "weather_share", "settles"}


class Rule(Section):
    """With `kind` it watches measurements; the built-in rules without one watch the status."""

    enabled: bool = True
    severity: Literal["warning", "critical"] = "warning"
    title: str = Field("", max_length=200)
    advice: str = Field("", max_length=1000)
    kind: str | None = None
    tags: dict[str, str] = Field(default_factory=dict)
    role: Literal["reference", "above_seal", "reservoir", "other"] | None = None
    above: float | None = None
    below: float | None = None
    values: int = Field(3, ge=1, le=1000)
    change: Literal["up", "down", "either"] | None = None
    min_change: float = Field(0, ge=0)
    min_fraction: float = Field(0, ge=0)
    weather_share: float = Field(0.05, ge=0, le=1)
    settles: bool = False
    latches: bool | None = Field(
        None,
        description="Its alert ends only when the series comes back, or a person closes it. "
        'Default: true with role = "above_seal", unless it settles.',
    )
    every_s: float = Field(0, ge=0)
    for_s: float = Field(0, ge=0)
    clear_s: float = Field(0, ge=0)
    silenceable: bool = Field(True, description="False: no silence holds its notifications back.")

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
    url: Secret  # an Apprise URL, which usually holds a password
    critical_only: bool = False


class Alerts(Section):
    rules: dict[Name, Rule] = Field(default_factory=dict, validate_default=True)
    notify: dict[Name, Target] = Field(default_factory=dict)
    heartbeat_s: float = Field(86400, ge=0)
    heartbeat_url: Secret | None = None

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
