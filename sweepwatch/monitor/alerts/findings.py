"""What a rule makes of a place, and whether that is more than people already know."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sweepwatch.monitor.geophysics.change import Level
from sweepwatch.monitor.store.alerts import Scope

# A step fires with about three quarters of it through a rolling stack, so growth by a third is
# still the same step. An alert that nobody has taken on is calling for attention already.
_WORSE_THAN_ACKNOWLEDGED, _WORSE_THAN_TOLD = 1.5, 2.0


@dataclass(frozen=True)
class Part:
    """One series, zone or stream of those that an alert stands for."""

    level: Level = "firing"
    sign: int = 1
    size: float = 1.0
    at_least: float = 0.0  # the size that is beyond doubt
    text: str = ""
    settings: str | None = None


@dataclass(frozen=True)
class Finding:
    rule: str
    place: Mapping[str, str]
    level: Level
    text: str = ""
    page: str = "overview"
    parts: Mapping[str, Part] = field(default_factory=dict)
    views: bool = False  # the parts are views of one change, and not each a trouble of its own

    def sizes(self) -> dict[str, float]:
        troubled = ((name, part) for name, part in self.parts.items() if part.level != "quiet")
        return {_signed(name, part.sign): part.size for name, part in troubled}

    def keys(self) -> set[str]:
        """All that `sizes` could hold."""
        return {_signed(name, sign) for name in self.parts for sign in (1, -1)}


def worsening(finding: Finding, scope: Scope, acknowledged: bool) -> str:
    """What has spread or clearly grown beyond what the scope covers, or "" if nothing has."""
    factor = _WORSE_THAN_ACKNOWLEDGED if acknowledged else _WORSE_THAN_TOLD
    since = "it was acknowledged" if acknowledged else "the last message"
    for name, part in finding.parts.items():
        if part.level != "firing":
            continue
        if finding.views and not acknowledged:
            known, new = max(scope.covered.values(), default=0), not scope.covered
        else:
            known = scope.covered.get(_signed(name, part.sign), 0)
            new = not {_signed(name, 1), _signed(name, -1)} & scope.covered.keys()
        if new or part.at_least > factor * known:
            unsaid = "" if part.text in finding.text else f". {part.text}"
            return f"It has {'spread' if new else 'grown'} since {since}{unsaid}"
    return ""


def _signed(name: str, sign: int) -> str:
    return f"{name} {'up' if sign > 0 else 'down'}"
