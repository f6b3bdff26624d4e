"""A change while it is firing: the normal that it is measured from, and when it has come back."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change.learning import LEAST_HISTORY, Learnt, learn
from sweepwatch.monitor.geophysics.change.looks import BLOCK_RUN, CLEAR, Found
from sweepwatch.monitor.geophysics.change.noise import wander_of
from sweepwatch.monitor.geophysics.change.normal import DAILY, YEARLY, Normal, fit_normal
from sweepwatch.monitor.geophysics.change.series import (
    DAY_S,
    TIME,
    VALUE,
    YEAR_S,
    Sensitivity,
    fair,
    middle,
)

_FEW = 30  # values or days, which say nothing of a season
_PARTS, _NEARLY_ALL = 24, 21  # of the year, that must have been seen for its cycle to be known
_REACH = 0.25  # of the time that has been seen, for which its last course is trusted
_STEADY = 1 / 3  # of its size: a change that has less left has come back, if it also wanders so far
_PLAIN_STEP = 6.0  # σ; no smaller step is kept out of what is learnt


@dataclass
class Excursion:
    """Nothing is learnt meanwhile, so that it cannot become the normal by itself."""

    sign: int
    onset_s: float
    gradual: bool
    normal: Normal  # as it was at the onset
    usual: Normal  # and in the long run
    fade_s: float = YEAR_S  # from the one to the other
    swing: float = 0.0  # of the season so far, while a whole year has not been seen
    size: float = 0.0  # when it had fully come in
    age: int = 0  # values since it fired

    def expected(self, table: Floats) -> Floats:
        share = np.exp(-((np.maximum(table[:, TIME] - self.onset_s, 0) / self.fade_s) ** 2))
        return np.asarray(share * self.normal.at(table) + (1 - share) * self.usual.at(table))

    def shift(self, step: float) -> None:
        both = (replace(each, level=each.level + step) for each in (self.normal, self.usual))
        self.normal, self.usual = both

    def is_back(self, held: Floats, span: int, learnt: Learnt, floor: float, latches: bool) -> bool:
        """From its departures so far. No allowance is made for weather: rain must not end it."""
        left = abs(middle(held[-span:]))
        if left < max(learnt.scatter, floor / 2):
            return True
        if latches and left > _STEADY * self.size:
            return False
        return left < CLEAR * max(learnt.wander, _wander_about_trend(held, learnt.scatter))

    def stepped_back(self, table: Floats, span: int) -> bool:
        """In an unknown season, the surest sign of an end is that the step is undone at once."""
        if len(table) < 2 * span:
            return False
        newest = table[-2 * span :]
        then, now = map(middle, np.split(newest[:, VALUE] - self.normal.at(newest), 2))
        undone = abs(self.sign * (then - now) - self.size) < _STEADY * self.size
        return undone and abs(now) < self.size / 2 + self.swing

    def is_plain(self, learnt: Learnt) -> bool:
        return not self.gradual and self.size > _PLAIN_STEP * (learnt.scatter + learnt.wander)

    def was_steady(self, held: Floats, learnt: Learnt) -> bool:
        steady = np.abs(np.abs(held) - self.size) < _STEADY * self.size + CLEAR * learnt.scatter
        return bool(len(held) < _FEW or steady.mean() > 1 / 2)


def begun(
    found: Found, table: Floats, days: Floats, learnt: Learnt | None, sensitivity: Sensitivity
) -> Excursion:
    """Its normal is fitted to the values before the onset, or to the days if they go further."""
    values = table[table[:, TIME] < found.onset_s]
    days = days[days[:, TIME] < found.onset_s - DAY_S / 2]
    if (enough := len(values) >= LEAST_HISTORY) or learnt is None:
        cycles = sensitivity.cycles and len(values) >= _FEW
        learnt = learn(values, 0, replace(sensitivity, cycles=cycles))
    normal, past = learnt.normal, values
    if len(days) >= (_FEW if enough else LEAST_HISTORY) and days[0, TIME] < table[0, TIME] - DAY_S:
        past = days[fair(days, learnt.scatter)]
        normal = fit_normal(past, BLOCK_RUN, learnt.resolution, sensitivity.cycles, False)
    elif not len(values):
        past = days if len(days) else table[:1]
    past = past[fair(past, learnt.scatter)]
    parts = len(set((past[:, TIME] * _PARTS // YEAR_S % _PARTS).tolist()))
    usual = (normal if parts >= _NEARLY_ALL else normal.with_cycle(YEARLY, None)).through(past)
    # A series that wanders is best known by its last values.
    last = sensitivity.run if learnt.wander > learnt.scatter and len(values) >= _FEW else _FEW
    daily = learnt.normal
    if enough:
        normal = normal.with_cycle(DAILY, daily).through(
            values[fair(values, learnt.scatter)][-last:]
        )
    else:
        normal = normal.through(past[-LEAST_HISTORY:]).with_cycle(DAILY, daily)
    season = normal.with_cycle(DAILY, None).at(past)
    swing = float(np.ptp(season)) if parts < _NEARLY_ALL else 0.0
    seen_s = min(found.onset_s - float(past[0, TIME]), parts * YEAR_S / _PARTS)
    return Excursion(*found, normal, usual.with_cycle(DAILY, daily), max(_REACH * seen_s, 1), swing)


def _wander_about_trend(values: Floats, scatter: float) -> float:
    if (half := len(values) // 2) < _FEW:
        return 0.0
    slope = (middle(values[half:]) - middle(values[:half])) / half
    return wander_of(values - slope * np.arange(len(values)), scatter)
