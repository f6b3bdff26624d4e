"""One rule on one series. The daemon and `backtest` both run this."""

import math
from dataclasses import dataclass, field, fields, replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from sweepwatch.kinds import kind_of
from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.alerts.memory import PastTimes, restored_detector, saved_detector
from sweepwatch.monitor.geophysics.change import (
    NOISE_REACH,
    SIGNS,
    ChangeDetector,
    Level,
    Point,
    Sensitivity,
)
from sweepwatch.monitor.geophysics.change.leap import LEAP_READINGS, LEAP_S, leap
from sweepwatch.monitor.geophysics.change.noise import scatter_of
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.timebase import SECOND_NS, to_ns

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
    matched: bool = False  # whether it has had a cross-equalised value
    readings: list[tuple[int, float]] = field(default_factory=list)  # the last two minutes'
    spread: float = 0.0  # of the readings in the last bin

    @classmethod
    def restore(cls, saved: dict[str, Any], past: PastTimes) -> "Watcher":
        detector = restored_detector(saved["detector"], saved.get("stack", 1), past)
        waiting = [Point(*each) for each in saved["waiting"]]
        known = {each.name: saved[each.name] for each in fields(cls) if each.name in saved}
        return replace(cls(**known), waiting=waiting, detector=detector)

    def saved(self) -> dict[str, Any]:
        waiting = [(*each[:-1], dict(each.covariates)) for each in self.waiting]
        return vars(self) | {"waiting": waiting, "detector": saved_detector(self.detector)}

    def add(self, rule: Rule, sample: Sample) -> bool:
        """False if the value only joined a bin, and nothing was judged."""
        if rule.change and sample.baseline != self.baseline:
            self._end("A new baseline was begun")
            self.baseline, self.waiting, self.detector = sample.baseline, [], ChangeDetector()
        self.settings = str((sample.settings, rule.min_change, rule.min_fraction, limits_of(rule)))
        self.settings += f" tied {sample.tie_sigma:.6g}" if sample.tie_sigma else ""
        self._cross_tie(sample.tie_sigma)
        self.made_with = sample.settings
        previous_ns, self.last_ns = self.last_ns or 0, sample.time_ns
        if not (bin_ns := to_ns(rule.every_s)):
            self._judge(rule, sample.time_ns, sample.point, sample.stack)
            return True
        if closed := bool(self.waiting) and sample.time_ns // bin_ns != previous_ns // bin_ns:
            self._judge(rule, previous_ns, _median_of(self.waiting), 1)
            if len(self.waiting) >= LEAP_READINGS:
                spread = scatter_of(np.array([each.value for each in self.waiting]), 1)
                self.spread = min(spread, 2 * self.spread or spread)  # one glitch must not blind it
            self.waiting = []
        self.waiting = [*self.waiting[-_MOST_IN_BIN:], sample.point]
        return (bool(rule.change) and self._leapt(rule, sample)) or closed

    def follow_edit(self, step: float, sigma: float) -> None:
        """The series now stands for other channels, which were `step` higher all along."""
        self.waiting = [point._replace(value=point.value + step) for point in self.waiting]
        self.readings = []
        self.detector.shift(step)
        self.detector.doubt_level(sigma)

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
            change = self.detector.departure
            sign = 1 if change > 0 else -1
            size = max(abs(change), NOISE_REACH * self.detector.scatter)
            least = self.detector.sure_change(sign)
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
        kind, learnt = kind_of(rule.kind or ""), self.detector.learnt
        if not rule.change or learnt is None:
            return f"{kind.label} is {kind.text(self.last)}; the alert is for {limits_of(rule)}"
        change, scatter = self.detector.departure, learnt.scatter
        size = abs(change) / scatter
        level = round(self.detector.expected, 1 - math.floor(math.log10(scatter)))  # no idle digits
        surely = (
            f"{size:.{int(size < 10)}f} times its scatter of {kind.text(scatter, 2)}"
            if size < 1e6
            else "after holding one value"
        )
        return (
            f"{kind.label} has moved by {kind.text(change, 3, signed=True)} from its usual "
            f"{kind.text(level)}, {surely} (learnt from {learnt.count} values)"
        )

    def _end(self, reason: str) -> None:
        if self.state == "firing":
            self.ending = reason
        self.state, self.epoch = "quiet", self.epoch + 1

    def _leapt(self, rule: Rule, sample: Sample) -> bool:
        """A large and sudden change does not wait for its bins to fill."""
        readings = self.readings = [
            *self.readings[-_MOST_IN_BIN:],
            (sample.time_ns, sample.point.value),
        ]
        begun_ns = sample.time_ns - to_ns(LEAP_S)
        while len(readings) > LEAP_READINGS and readings[1][0] <= begun_ns:
            del readings[0]
        lasting = len(readings) >= LEAP_READINGS and readings[0][0] <= begun_ns
        # Readings that come no faster than the bins are judged as bins.
        if (
            self.state == "firing"
            or not lasting
            or sample.time_ns - readings[0][0] > to_ns(1.5 * rule.every_s)
        ):
            return False
        values = [value for _, value in readings]
        if not (sign := leap(self.detector, values, self.spread, self._sensitivity(rule))):
            return False
        self.last, self.waiting = median(values), []
        point = sample.point._replace(value=self.last)
        self.detector.declare(sample.time_ns / SECOND_NS, point, sign, self._sensitivity(rule))
        self.state, self.ending = "firing", ""
        return True

    def _judge(self, rule: Rule, time_ns: int, point: Point, stack: int) -> None:
        self.last, self.stack = point.value, stack
        if rule.change:
            self._judge_change(rule, time_ns, point)
        else:
            self._judge_limits(rule, point)
        if self.ready_ns is None and (not rule.change or self.detector.learnt):
            self.ready_ns = self.last_ns

    def _sensitivity(self, rule: Rule) -> Sensitivity:
        signs = SIGNS[rule.change or "either"]
        return Sensitivity(
            *(signs, rule.min_change, rule.min_fraction, self.stack),
            *(rule.false_alerts_per_year, rule.cycles, rule.latching),
        )

    def _cross_tie(self, tie_sigma: float) -> None:
        """Each tie adds an error of its own, which stays in every later value."""
        added, self.tie_sigma = math.sqrt(max(tie_sigma**2 - self.tie_sigma**2, 0)), tie_sigma
        if (learnt := self.detector.learnt) and learnt.usual_sigma:
            added *= max(learnt.scatter / learnt.usual_sigma, 1)  # error bars may flatter
        self.detector.doubt_level(added)

    def _judge_change(self, rule: Rule, time_ns: int, point: Point) -> None:
        self.state = self.detector.update(time_ns / SECOND_NS, point, self._sensitivity(rule))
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


def _median_of(points: list[Point]) -> Point:
    """What changes slowly, or may be missing, is taken from the last."""
    columns = zip(*((each.value, each.sigma, each.weather) for each in points), strict=True)
    value, sigma, weather = map(median, columns)
    return points[-1]._replace(value=value, sigma=sigma, weather=weather)


def limits_of(rule: Rule) -> str:
    kind, limits = kind_of(rule.kind or ""), (("above", rule.above), ("below", rule.below))
    outside = " or ".join(f"{word} {kind.text(at)}" for word, at in limits if at is not None)
    return f"{rule.values} values in a row {outside}" if rule.values > 1 else f"a value {outside}"
