"""One rule on one series. The daemon and `backtest` both run this."""

import math
from dataclasses import asdict, dataclass, field, replace
from statistics import median
from typing import Any, NamedTuple

from sweepwatch.kinds import kind_of
from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.geophysics.change import (
    NOISE_REACH,
    SIGNS,
    ChangeDetector,
    Level,
    Point,
    ReferenceLevel,
    Sensitivity,
)
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import to_ns

# The keys that a reference level is stored under, where they are not its fields' names.
_KEYS = {"robust_sigma": "scatter", "correlation_length": "redundancy"}
_FIELDS = {key: name for name, key in _KEYS.items()}
_MOST_IN_BIN = 1000
# A threshold has no scatter. Up to this share of it beyond, a value is only just outside.
_JUST_OUTSIDE = 0.1


class Sample(NamedTuple):
    time_ns: int
    point: Point
    stack: int = 1  # the shots behind it
    baseline: int | str | None = None
    settings: str | None = None  # the hash of those it was made with
    tie_sigma: float = 0.0  # of what was carried over from earlier baselines


@dataclass
class Watcher:
    baseline: int | str | None = None
    state: Level = "quiet"
    ending: str = ""  # why it last stopped firing, unless the series simply came back
    ready_ns: int | None = None  # when it had first seen enough to be able to fire
    last_ns: int | None = None
    last: float = 0.0
    streak: int = 0  # values in a row that contradict the state
    waiting: list[Point] = field(default_factory=list)  # in the bin that is still open
    detector: ChangeDetector = field(default_factory=ChangeDetector)
    epoch: int = 0  # how often another level has been taken as the normal
    stack: int = 1
    settings: str | None = None  # what the last value was made and judged with
    newest: list[float] = field(default_factory=list)  # a threshold's last `values`
    made_with: str | None = None  # the last value's settings hash
    tie_sigma: float = 0.0  # the last value's
    level_tie_sigma: float = 0.0  # so much of that is in the reference level too, and cancels
    edit_sigma: float = 0.0  # of the steps by which the level has followed edits of the zone

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Watcher":
        inner = saved["detector"]
        inner["points"] = [Point(*each) for each in inner["points"]]
        stored = inner.pop("normal")
        reference = stored and ReferenceLevel(**{_FIELDS.get(k, k): v for k, v in stored.items()})
        detector = ChangeDetector(**inner, reference=reference)
        waiting = [Point(*each) for each in saved["waiting"]]
        return replace(cls(**saved), waiting=waiting, detector=detector)

    def saved(self) -> dict[str, Any]:
        inner = dict(vars(self.detector))
        reference = inner.pop("reference")
        inner["normal"] = reference and {_KEYS.get(k, k): v for k, v in asdict(reference).items()}
        return vars(self) | {"detector": inner}

    def add(self, rule: Rule, sample: Sample) -> bool:
        """False if the value only joined a bin, and nothing was judged."""
        if rule.change and sample.baseline != self.baseline:
            self._end("A new baseline was begun")
            self.baseline, self.waiting, self.detector = sample.baseline, [], ChangeDetector()
        self.settings = str((sample.settings, rule.min_change, rule.min_fraction, limits_of(rule)))
        self.settings += f" tied {sample.tie_sigma:.6g}" if sample.tie_sigma else ""
        self.made_with, self.tie_sigma = sample.settings, sample.tie_sigma
        if not self.detector.points:
            self.level_tie_sigma = sample.tie_sigma
        previous_ns, self.last_ns = self.last_ns or 0, sample.time_ns
        if not (bin_ns := to_ns(rule.every_s)):
            self._judge(rule, sample.point, sample.stack)
            return True
        if closed := bool(self.waiting) and sample.time_ns // bin_ns != previous_ns // bin_ns:
            self._judge(rule, Point(*map(median, zip(*self.waiting, strict=True))), 1)
            self.waiting = []
        self.waiting = [*self.waiting[-_MOST_IN_BIN:], sample.point]
        return closed

    def follow_edit(self, step: float, sigma: float) -> None:
        """The series now stands for other channels, which were `step` higher all along."""
        for points in (self.detector.points, self.waiting):
            points[:] = [point._replace(value=point.value + step) for point in points]
        if self.detector.reference:
            self.detector.reference.level += step
        self.edit_sigma = math.hypot(self.edit_sigma, sigma)

    def accept(self) -> None:
        """Take a changed level as normal, if it has settled."""
        if self.detector.accept():
            self._end("It has settled at a new level, which now counts as normal")

    def close(self) -> None:
        """A person has accounted for the change, so the next is measured from here."""
        if self.state == "firing":
            self.detector.rebase()
            self.streak = 0
            self._end("")

    def part(self, rule: Rule, text: str) -> Part:
        """The size of its change: from the normal, or beyond the threshold."""
        part = Part(self.state, text=text, settings=self.settings)
        if self.state == "quiet":
            return part
        if rule.change:
            reference = self.detector.reference
            assert reference
            change = self.detector.recent - reference.level
            sign, size = (
                1 if change > 0 else -1,
                max(abs(change), NOISE_REACH * reference.robust_sigma),
            )
            least = self.detector.sure_change(self._sensitivity(rule), sign)
        else:
            limits = [
                (at, way) for at, way in ((rule.above, 1), (rule.below, -1)) if at is not None
            ]
            limit, sign = max(limits, key=lambda each: each[1] * (self.last - each[0]))
            beyond = [sign * (value - limit) for value in self.newest or [self.last]]
            size, least = max(*beyond, _JUST_OUTSIDE * abs(limit)), min(beyond)
        return replace(part, sign=sign, size=size, at_least=least)

    def evidence(self, rule: Rule) -> str:
        """By how much, and how surely."""
        kind, reference = kind_of(rule.kind or ""), self.detector.reference
        if not rule.change or reference is None:
            return f"{kind.label} is {kind.text(self.last)}; the alert is for {limits_of(rule)}"
        change = self.detector.recent - reference.level
        size = abs(change) / reference.robust_sigma
        level = round(
            reference.level, 1 - math.floor(math.log10(reference.robust_sigma))
        )  # no idle digits
        surely = (
            f"{size:.{int(size < 10)}f} times its scatter of {kind.text(reference.robust_sigma, 2)}"
            if size < 1e6
            else "after holding one value"
        )
        return (
            f"{kind.label} has moved by {kind.text(change, 3, signed=True)} from its usual "
            f"{kind.text(level)}, {surely} (learnt from {reference.count} values)"
        )

    def _end(self, reason: str) -> None:
        if self.state == "firing":
            self.ending = reason
        self.state, self.epoch = "quiet", self.epoch + 1
        self.level_tie_sigma, self.edit_sigma = self.tie_sigma, 0.0

    def _judge(self, rule: Rule, point: Point, stack: int) -> None:
        self.last, self.stack = point.value, stack
        if rule.change:
            self._judge_change(rule, point)
        else:
            self._judge_limits(rule, point)
        if self.ready_ns is None and (not rule.change or self.detector.reference):
            self.ready_ns = self.last_ns

    def _sensitivity(self, rule: Rule) -> Sensitivity:
        signs = SIGNS[rule.change or "either"]
        least = max(rule.min_change, NOISE_REACH * self._seam_sigma())
        return Sensitivity(signs, least, rule.min_fraction, self.stack)

    def _seam_sigma(self) -> float:
        """Of the step that ties and edits may have left between the level and the values."""
        tie_sigma = math.sqrt(max(self.tie_sigma**2 - self.level_tie_sigma**2, 0))
        if (reference := self.detector.reference) and reference.sigma:
            tie_sigma *= max(reference.robust_sigma / reference.sigma, 1)  # error bars may flatter
        return math.hypot(tie_sigma, self.edit_sigma)

    def _judge_change(self, rule: Rule, point: Point) -> None:
        self.state = self.detector.update(point, self._sensitivity(rule))
        if self.state == "firing":
            self.ending = ""
            if rule.settles:
                self.accept()

    def _judge_limits(self, rule: Rule, point: Point) -> None:
        self.newest = [*self.newest, point.value][-rule.values :]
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
