"""One rule on one series. The daemon and `backtest` both run this."""

from dataclasses import asdict, dataclass, field, replace
from statistics import median
from typing import Any

from sweepwatch.kinds import kind_of
from sweepwatch.monitor.geophysics.change import ChangeDetector, Level, Normal, Point, Sensitivity
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import to_ns

_SIGNS = {"up": (1,), "down": (-1,), "either": (1, -1)}
_MOST_IN_BIN = 1000


@dataclass
class Watcher:
    epoch: Any = None  # what the values are measured against; a new one starts afresh
    state: Level = "quiet"
    last_ns: int | None = None
    last: float = 0.0
    streak: int = 0  # values in a row that contradict the state
    waiting: list[Point] = field(default_factory=list)  # in the bin that is still open
    detector: ChangeDetector = field(default_factory=ChangeDetector)

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Watcher":
        inner = saved["detector"]
        inner["points"] = [Point(*each) for each in inner["points"]]
        inner["normal"] = inner["normal"] and Normal(**inner["normal"])
        waiting = [Point(*each) for each in saved["waiting"]]
        return replace(cls(**saved), waiting=waiting, detector=ChangeDetector(**inner))

    def saved(self) -> dict[str, Any]:
        normal = self.detector.normal
        inner = vars(self.detector) | {"normal": normal and asdict(normal)}
        return vars(self) | {"detector": inner}

    def add(self, rule: Rule, time_ns: int, point: Point, stack: int = 1) -> bool:
        """False if the value only joined a bin, and nothing was judged."""
        previous_ns, self.last_ns = self.last_ns, time_ns
        if not (bin_ns := to_ns(rule.every_s)):
            self._judge(rule, point, stack)
            return True
        if closed := bool(self.waiting) and time_ns // bin_ns != (previous_ns or 0) // bin_ns:
            self._judge(rule, Point(*map(median, zip(*self.waiting, strict=True))), 1)
            self.waiting = []
        self.waiting = [*self.waiting[-_MOST_IN_BIN:], point]
        return closed

    def accept(self) -> bool:
        """Take a changed level as normal, once it has settled."""
        if accepted := self.detector.accept():
            self.state = "quiet"
        return accepted

    def evidence(self, rule: Rule) -> str:
        """By how much, and how surely."""
        kind, normal = kind_of(rule.kind or ""), self.detector.normal
        if not rule.change or normal is None:
            return f"{kind.label} is {kind.text(self.last)}; the alert is for {limits_of(rule)}"
        change = self.detector.recent - normal.level
        size = abs(change) / normal.scatter
        surely = (
            f"{size:.1f} times its scatter of {kind.text(normal.scatter, 2)}"
            if size < 1e6
            else "after holding one value"
        )
        return (
            f"{kind.label} has moved by {kind.text(change, 3, signed=True)} from its usual "
            f"{kind.text(normal.level)}, {surely} (learnt from {normal.count} values)"
        )

    def _judge(self, rule: Rule, point: Point, stack: int) -> None:
        self.last = point.value
        if rule.change:
            signs = _SIGNS[rule.change]
            sensitivity = Sensitivity(signs, rule.min_change, rule.min_fraction, stack)
            self.state = self.detector.update(point, sensitivity)
            if rule.settles and self.state == "firing":
                self.accept()
            return
        outside = (rule.above is not None and point.value > rule.above) or (
            rule.below is not None and point.value < rule.below
        )
        firing = self.state == "firing"
        self.streak = self.streak + 1 if outside != firing else 0
        if self.streak >= rule.values:
            self.state, self.streak = "quiet" if firing else "firing", 0
        elif not firing:
            self.state = "pending" if outside else "quiet"


def limits_of(rule: Rule) -> str:
    kind, limits = kind_of(rule.kind or ""), (("above", rule.above), ("below", rule.below))
    outside = " or ".join(f"{word} {kind.text(at)}" for word, at in limits if at is not None)
    return f"{rule.values} values in a row {outside}" if rule.values > 1 else f"a value {outside}"
