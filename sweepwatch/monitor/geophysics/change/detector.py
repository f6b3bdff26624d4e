"""The sequential test: it takes one value at a time, and follows a change until it ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change.episode import Excursion, begun
from sweepwatch.monitor.geophysics.change.learning import LEAST_HISTORY, Learnt, learn
from sweepwatch.monitor.geophysics.change.looks import CLEAR, MOST_BLOCKS, Found, Looks
from sweepwatch.monitor.geophysics.change.noise import NOISE_REACH, robust_sigma_of
from sweepwatch.monitor.geophysics.change.normal import CYCLES, Normal
from sweepwatch.monitor.geophysics.change.series import (
    ALLOWANCE,
    COVARIATES,
    DAY_S,
    NUISANCE,
    RESIDUAL,
    SIGMA,
    TIME,
    VALUE,
    Point,
    Sensitivity,
    in_blocks,
    middle,
)

Level = Literal["quiet", "pending", "firing"]

LEAST_VALUES = 15
WEATHER_REACH = 2.5  # of its standard deviations; one Gaussian bias in 80 is larger
_KEPT_VALUES, _KEPT_DAYS = 768, 4 * 365
_RELEARN_PARTS, _RELEARN_VALUES = 5, 96  # it learns again after a fifth more values, or so many
_PENDING_SHORT_BY = 2  # values of a run
_RETURN_VALUES, _SETTLE_VALUES = 10, 40
_LOOK_EVERY = 2  # blocks
_KEPT_SEAMS, _UNKNOWN = 32, 1e100
_DEEPEST_STACK = 24
_JUST_BEGUN = 24  # values


def _no_rows() -> Floats:
    return np.empty((0, COVARIATES))


@dataclass
class ChangeDetector:
    """A window-limited generalised likelihood ratio test, derived in change-detection.md.

    Values are taken to be

        x = level + daily and yearly cycles + covariates + noise + δ · signature,

    where a signature is a step or a drift of some age, and the noise is white, autoregressive, or
    both, through a rolling stack. The series fires when, for some signature,

        2 log Λ > [Φ⁻¹(α / signatures / signs)]²,

    where Λ is the likelihood of the best δ over that of a δ within the allowance for weather, and
    α is the false-alarm rate times the time between looks. The test is made on the values, and on
    the medians of blocks of them, which reach back for years.
    """

    table: Floats = field(default_factory=_no_rows)  # the newest values
    days: Floats = field(default_factory=_no_rows)  # each day's medians, less the daily cycle
    covariates: list[str] = field(default_factory=list)
    state: Level = "quiet"
    change: Excursion | None = None
    seen: int = 0  # values
    unlearnt: int = 0  # of them, since it last learnt
    passed: int = 0  # values of a deep stack, since one was taken
    since_s: float = -1e18  # a change that began earlier has been dealt with
    seams: list[list[float]] = field(default_factory=list)  # see `doubt_level`
    sensitivity: Sensitivity = field(default_factory=Sensitivity)
    learnt: Learnt | None = field(default=None, repr=False)
    _least_step: float | None = field(default=None, repr=False)

    @classmethod
    def knowing(
        cls, times_s: Sequence[float], points: Sequence[Point], sensitivity: Sensitivity
    ) -> "ChangeDetector":
        """With a past that has been judged already, but for a change that is just beginning."""
        detector = cls(
            sensitivity=replace(sensitivity, stack=min(sensitivity.stack, _DEEPEST_STACK))
        )
        for time_s, point in zip(times_s, points, strict=True):
            detector._append(time_s, point)
        if len(points) > _JUST_BEGUN:
            detector.since_s = times_s[-_JUST_BEGUN]
        detector.recall()
        detector.unlearnt = 0 if detector.learnt else len(points)
        return detector

    def resume(self, sign: int, level: float, held: int, age: int) -> None:
        """The newest `held` values are a change from this level, which fired `age` values ago."""
        normal = Normal(level, np.zeros(CYCLES), np.zeros((2, 0)), np.zeros((CYCLES, 0)))
        onset_s = float(self.table[-min(held, len(self.table)), TIME])
        self._begin(Excursion(sign, onset_s, False, normal, normal, age=age))

    def update(self, time_s: float, point: Point, sensitivity: Sensitivity) -> Level:
        # The values of a deep stack are so alike that a few of them say all.
        every = math.ceil(sensitivity.stack / _DEEPEST_STACK)
        self.passed = (self.passed + 1) % every
        if self.passed:
            return self.state
        if every > 1:
            sensitivity = replace(sensitivity, stack=math.ceil(sensitivity.stack / every))
        restacked = sensitivity.stack != self.sensitivity.stack
        self.sensitivity = sensitivity
        new_day = self._append(time_s, point)
        if self.change:
            self._follow(self.change)
            return self.state
        self.unlearnt += 1
        due = min(len(self.table) // _RELEARN_PARTS, _RELEARN_VALUES)
        if self.learnt is None or self.unlearnt >= due or restacked:
            self._learn_again()
        if self.learnt:
            self._test(self.learnt, new_day)
        return self.state

    @property
    def expected(self) -> float:
        """What the newest value would have been with no change and no noise."""
        value, residual = self.table[-1, [VALUE, RESIDUAL]]
        earlier = self.table[-MOST_BLOCKS // 2 : -self.sensitivity.run, RESIDUAL]
        return float(value - residual + (0 if self.change or not len(earlier) else middle(earlier)))

    @property
    def departure(self) -> float:
        """Of the newest values from the normal."""
        run = self.sensitivity.run - (0 if self.change else _PENDING_SHORT_BY)
        newest = middle(self.table[-min(run, self.held or run) :, RESIDUAL])
        return float(newest + self.table[-1, VALUE] - self.table[-1, RESIDUAL] - self.expected)

    @property
    def scatter(self) -> float:
        assert self.learnt
        return self.learnt.scatter

    @property
    def held(self) -> int:
        """The newest values, which belong to a change."""
        return int((self.table[:, TIME] >= self.change.onset_s).sum()) if self.change else 0

    def smallest_change(self) -> float | None:
        """The step that would now fire nine times in ten, within `sensitivity.prompt` values."""
        if not self.learnt or len(self._quiet()) < LEAST_HISTORY:
            return None
        looks = self._looks(self.learnt)
        if self._least_step is None:
            self._least_step = looks.least_step(self._quiet()[: -self.unlearnt or None])
        newest = self.table[-self.learnt.window :]
        noise = math.sqrt(looks.inflation(newest, newest[:, RESIDUAL]))
        least = max(self._least_step * noise, looks.floor + self.scatter * noise)
        return least + float(self.table[-1, ALLOWANCE])

    def sure_change(self, sign: int) -> float:
        """How far the series has moved that way at the least, whatever noise and weather did.

        As in the test for a step, it takes a run of values that one bad shot cannot make.
        """
        assert self.learnt
        run = self.sensitivity.run
        newest, offset = self.table[-run - 1 :], self.table[-1, VALUE] - self.table[-1, RESIDUAL]
        noise = CLEAR * self.scatter * self.learnt.widths(newest[:, SIGMA])
        moved = sign * (newest[:, RESIDUAL] + offset - self.expected) - newest[:, ALLOWANCE]
        since_s = self.change.onset_s if self.change else newest[0, TIME]
        seams = math.hypot(*(sigma for at_s, sigma in self.seams if at_s >= since_s))
        least = float(np.sort(moved - noise)[-run:][0]) - NOISE_REACH * seams
        return least if least > self.sensitivity.floor(self.expected) else 0.0

    def declare(self, time_s: float, point: Point, sign: int, sensitivity: Sensitivity) -> None:
        """Fire at this value, on evidence from elsewhere."""
        self.sensitivity = sensitivity
        self._append(time_s, point)
        self._fire(Found(sign, float(self.table[-1, TIME]), False))

    def accept(self) -> bool:
        """Take the new level as the normal, if the series has settled on it."""
        if self.held < _SETTLE_VALUES:
            return False
        early, late = np.split(self.table[-_SETTLE_VALUES:, RESIDUAL], 2)
        scatter = max(self.scatter, robust_sigma_of(late - middle(late)))
        if abs(middle(late) - middle(early)) > scatter:
            return False
        self.rebase()
        return True

    def rebase(self) -> None:
        """Take the present level as the normal at once. What is known of the noise is kept."""
        if not self.change:
            return
        if self.change.gradual and len(self._quiet()) < LEAST_VALUES:
            self._end()  # the drift fills all the values, and nothing else shows the noise
            return
        run, held = self.sensitivity.run, self.table[-self.held :][-_SETTLE_VALUES:]
        level = np.abs(held[:, RESIDUAL] - self.departure) <= NOISE_REACH * self.scatter
        kept = held[level] if level.any() else held[-1:]
        kept = kept[-run:] if self.change.gradual else kept
        step, weather = middle(kept[:, RESIDUAL]), middle(kept[-run:, ALLOWANCE])
        self._forget(self.change.onset_s)
        self._move(step)
        # The weather of the moment is in the new level, and is allowed for when it passes.
        self.table[:, ALLOWANCE] += weather
        self.doubt_level(_UNKNOWN)
        self.table = np.concatenate([self.table, kept])
        self._end()

    def shift(self, step: float) -> None:
        """The series was `step` higher all along."""
        self._move(step)
        if self.change:
            self.change.shift(step)
        self.recall()

    def doubt_level(self, sigma: float) -> None:
        """The values to come may be offset from those so far, by an error with this σ."""
        if sigma and len(self.table):
            self.seams = [*self.seams[1 - _KEPT_SEAMS :], [float(self.table[-1, TIME]), sigma]]

    def recall(self) -> None:
        """Work out again what was last learnt, which follows from the values and is not stored."""
        table, prompt = self._quiet(), self.sensitivity.prompt
        table = table[: len(table) - self.unlearnt]
        self.learnt, self._least_step = None, None
        if self.change and len(table) < LEAST_HISTORY:
            table = table if len(table) > 1 else self.table
            self.learnt = learn(table, 0, self.sensitivity)
        elif self.change or (self.seen >= LEAST_VALUES and len(table) > LEAST_HISTORY):
            guard = 0 if self.change else max(min(prompt, len(table) - LEAST_HISTORY), 0)
            self.learnt = learn(table, guard, self.sensitivity)
        if self.learnt:
            self.table[:, RESIDUAL] = self._residuals(self.table)

    def _residuals(self, table: Floats) -> Floats:
        assert self.learnt
        expected = self.change.expected if self.change else self.learnt.normal.at
        return table[:, VALUE] - expected(table)

    def _normal(self) -> Normal | None:
        known = self.change or self.learnt
        return known.normal if known else None

    def _quiet(self) -> Floats:
        return self.table[: len(self.table) - self.held]

    def _move(self, step: float) -> None:
        self.table[:, VALUE] += step
        self.days[:, VALUE] += step

    def _forget(self, from_s: float) -> None:
        self.table = self.table[self.table[:, TIME] < from_s]
        self.days = self.days[self.days[:, TIME] < from_s - DAY_S / 2]

    def _learn_again(self) -> None:
        self.table, self.unlearnt = self.table[-_KEPT_VALUES:], 0
        self.recall()
        self.unlearnt = 0 if self.learnt else len(self.table)

    def _append(self, time_s: float, point: Point) -> bool:
        """Whether the value begins a new day."""
        for name in sorted(point.covariates.keys() - self.covariates) if point.covariates else ():
            self.covariates.append(name)
            self.table, self.days = (
                np.column_stack([each, np.full(len(each), np.nan)])
                for each in (self.table, self.days)
            )
        last_s = float(self.table[-1, TIME]) if len(self.table) else time_s
        if len(self.table) and abs(time_s - last_s) < 1:  # no two rows have one time
            time_s = max(time_s, last_s + 1e-3)
        if time_s < last_s:  # the clock was wrong: the past is moved to before this value
            self._retime(time_s - last_s - (self.learnt.interval_s if self.learnt else 1))
        elif new_day := time_s // DAY_S > last_s // DAY_S:
            self._close_day(last_s // DAY_S * DAY_S)
        nuisance = math.nan if point.nuisance is None else point.nuisance
        known = (point.covariates.get(name, math.nan) for name in self.covariates)
        row = np.array([[time_s, point.value, point.sigma, nuisance, 0, 0, *known]])
        row[0, ALLOWANCE] = WEATHER_REACH * point.weather + self._unusual(nuisance)
        if normal := self._normal():
            row[0, RESIDUAL] = self._residuals(row)[0]
            row[0, ALLOWANCE] += normal.unexplained(row[0]) if self.covariates else 0
        self.table = np.concatenate([self.table, row])
        self.seen += 1
        return time_s >= last_s and new_day

    def _unusual(self, nuisance: float) -> float:
        if math.isnan(nuisance):
            return 0.0
        usual = self.learnt.usual_nuisance if self.learnt else math.nan
        if math.isnan(usual):
            past = self.table[np.isfinite(self.table[:, NUISANCE]), NUISANCE]
            usual = middle(past) if len(past) else nuisance
        return abs(nuisance - usual)

    def _retime(self, by_s: float) -> None:
        self.table[:, TIME] += by_s
        self.days[:, TIME] += by_s
        self.since_s += by_s
        self.seams = [[at_s + by_s, sigma] for at_s, sigma in self.seams]
        if self.change:
            self.change.onset_s += by_s
        self.recall()

    def _close_day(self, start_s: float) -> None:
        day = self._without_day(self.table[self.table[:, TIME] >= start_s])
        self.days = np.concatenate([self.days[1 - _KEPT_DAYS :], in_blocks(day, len(day))])

    def _without_day(self, table: Floats) -> Floats:
        table = table.copy()
        if normal := self._normal():
            table[:, VALUE] -= normal.daily(table)
        return table

    def _looks(self, learnt: Learnt) -> Looks:
        sensitivity = self.sensitivity
        floor = sensitivity.floor(self.expected if sensitivity.min_fraction else 0)
        return Looks(learnt, sensitivity, floor, self.seen, self.since_s, self.seams)

    def _test(self, learnt: Learnt, new_day: bool) -> None:
        looks, run = self._looks(learnt), self.sensitivity.run
        found, width = looks.at_values(self.table), 2 * (run - 1)
        if not found and self.seen % (_LOOK_EVERY * width) == 0:
            newest = looks.without_bad_shots(self.table[-MOST_BLOCKS * width :])
            blocks = in_blocks(self._without_day(newest), width)
            found = looks.at_blocks(blocks, _LOOK_EVERY * width * learnt.interval_s)
        # Single days, and blocks of them that hold the whole past, where those are longer.
        for days in sorted({1, math.ceil(len(self.days) / MOST_BLOCKS)}) if new_day else ():
            every = max(days // 2, _LOOK_EVERY)
            due = self.table[-1, TIME] // DAY_S % every == 0
            if due and not found and days * DAY_S > width * learnt.interval_s:
                found = looks.at_blocks(in_blocks(self.days, days), every * DAY_S)
        if found:
            self._fire(found)
            return
        suspect = looks.suspect(self.table[-learnt.window :], run - _PENDING_SHORT_BY)
        self.state = "pending" if suspect else "quiet"

    def _fire(self, found: Found) -> None:
        self._begin(begun(found, self.table, self.days, self.learnt, self.sensitivity))

    def _begin(self, change: Excursion) -> None:
        self.change, self.state, self.unlearnt = change, "firing", 0
        self.recall()
        change.size = abs(self.departure)

    def _follow(self, change: Excursion) -> None:
        change.age += 1
        if (held := self.held) > _KEPT_VALUES:
            self.table, held = np.delete(self.table, -held, axis=0), held - 1
        span = max(_RETURN_VALUES, 2 * self.sensitivity.stack)
        if change.age < span:
            change.size = max(change.size, abs(self.departure))
            return
        assert self.learnt
        departures, sensitivity = self.table[-held:, RESIDUAL], self.sensitivity
        floor = sensitivity.floor(self.expected)
        plain = change.is_plain(self.learnt)
        undone = plain and change.stepped_back(self.table[-held:], span)
        back = change.is_back(departures, span, self.learnt, floor, sensitivity.latches)
        if not (undone or back):
            change.sign = 1 if middle(departures[-span:]) > 0 else -1
            return
        # A plain step is never learnt. What came and went by degrees is the series' own.
        if undone or (plain and change.was_steady(departures[: -span // 2], self.learnt)):
            newest = self.table[-sensitivity.run :]
            self._forget(change.onset_s)
            self.table = np.concatenate([self.table, newest])
        self._end()

    def _end(self) -> None:
        self.change, self.state, self.since_s = None, "quiet", float(self.table[-1, TIME])
        self._learn_again()
