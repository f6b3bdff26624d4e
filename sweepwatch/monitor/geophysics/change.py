"""Has a series left its normal level? Judged on its own scatter, one value at a time.

Every test is on ranks, so a wild value counts no more than a slightly high one. The level is
anchored on the first quiet values, so that no drift is slow enough to be learnt as normal.
"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.robust import robust_rms

Level = Literal["quiet", "pending", "firing"]

_LEAST_HISTORY = 10
_ANCHOR_VALUES = 500
_HISTORY_VALUES = 600
_GUARD_VALUES = 30  # the newest values may hold the change, so they teach nothing yet
# Scatter is taken about each block's median: a wander widens it, but a drift only a little.
_BLOCK_VALUES, _MOST_BLOCKS = 50, 4
_FEW_VALUES = 30
_RUN_VALUES = 5
_FAR_VALUES = 4  # so far apart, the values of a usual rolling stack share no shot
# Slow tests: the median of so many values, and the least change in scatters that counts.
_SLOW_TESTS = ((24, 2.25), (96, 1.75))
_SLOW_ERRORS = 5.5
_JUMP, _STAY = 4.0, 2.5
_RETURN_VALUES = 10
_SETTLE_VALUES = 40
# In scatters. Noise seldom reaches the first, and one value in 44 passes the second.
NOISE_REACH, _SURE_MARGIN = 3.0, 2.0
LEAST_VALUES = _LEAST_HISTORY + _RUN_VALUES


class Point(NamedTuple):
    value: float
    sigma: float  # 0 where none is given
    nuisance: float  # the most of the value that a known outside cause, such as rain, can be


@dataclass(frozen=True)
class Sensitivity:
    signs: tuple[int, ...] = (1, -1)
    min_change: float = 0.0
    min_fraction: float = 0.0  # of the level
    stack: int = 1  # how many neighbouring values share their raw data


@dataclass
class Normal:
    level: float
    scatter: float
    correlation: float  # of neighbours
    redundancy: float  # values to one independent value
    sigma: float
    nuisance: float
    count: int


@dataclass
class ChangeDetector:
    points: list[Point] = field(default_factory=list)
    normal: Normal | None = None
    state: Level = "quiet"
    sign: int = 0
    span: int = 0  # values that the test which fired looked at
    held: int = 0  # the newest values, which belong to a change
    unlearnt: int = 0

    def update(self, point: Point, sensitivity: Sensitivity) -> Level:
        self.points.append(point)
        if self.state == "firing":
            self._follow(sensitivity)
            return self.state
        del self.points[:-_HISTORY_VALUES]
        self.unlearnt += 1
        if self.normal is None or self.unlearnt > self.normal.count // 20:
            self._learn(sensitivity.stack)
        if self.normal:
            self._test(self.normal, sensitivity)
        return self.state

    @property
    def recent(self) -> float:
        return median(point.value for point in self.points[-_RUN_VALUES:])

    def accept(self) -> bool:
        """Take the new level as normal, if the series has settled on it."""
        if self.normal is None or self.held < _SETTLE_VALUES:
            return False
        values = np.array([point.value for point in self.points[-_SETTLE_VALUES:]])
        early, late = np.split(values, 2)
        scatter = max(self.normal.scatter, robust_scatter(late - np.median(late)))
        if abs(np.median(late) - np.median(early)) > scatter:
            return False
        self.points, self.normal = self.points[-_SETTLE_VALUES:], None
        self.state, self.held, self.unlearnt = "quiet", 0, _SETTLE_VALUES
        return True

    def rebase(self) -> None:
        """Take the present level as normal at once. The scatter is kept, so nothing is relearnt."""
        if self.normal is None or self.state != "firing":
            return
        values, _, nuisances = np.array(self.points[-min(self.held, _SETTLE_VALUES) :]).T
        level = np.abs(values - self.recent) <= NOISE_REACH * self.normal.scatter
        step = (float(np.median(values[level])) if level.any() else self.recent) - self.normal.level
        # The weather of the moment is in the new level, and is allowed for when it passes.
        weather = float(np.median(nuisances[-_RUN_VALUES:])) - self.normal.nuisance
        self.points = [
            Point(each.value + step, each.sigma, each.nuisance + weather)
            for each in self.points[: -self.held]
        ] + self.points[-_RUN_VALUES:]
        self.normal.level += step
        self.normal.nuisance += weather
        self.state, self.held = "quiet", 0

    def sure_change(self, sensitivity: Sensitivity, sign: int) -> float:
        """How far the series has moved that way at the least, whatever noise and weather did.

        As in the test for a step, it takes a run of values that one bad shot cannot make.
        """
        assert self.normal
        normal, run = self.normal, _run(sensitivity.stack)
        change, scatters = self._departures(normal, sign, run + 1)
        least = float(np.sort(change - _SURE_MARGIN * scatters)[-run:][0])
        return least if least > _floor(normal, sensitivity) else 0.0

    def _learn(self, stack: int) -> None:
        guard = min(max(len(self.points) // 3, _run(stack)), max(_GUARD_VALUES, _run(stack)))
        if len(self.points) - guard < _LEAST_HISTORY:
            return
        values, sigmas, nuisances = np.array(self.points[:-guard]).T
        sigma = float(np.median(sigmas))
        widths = _widths(sigmas, sigma)
        blocks = np.array_split(values, min(len(values) // _BLOCK_VALUES or 1, _MOST_BLOCKS))
        residuals = np.concatenate([block - np.median(block) for block in blocks]) / widths
        scatter = robust_scatter(residuals)
        correlation = max(_correlation(residuals, scatter, 1), 1 - 1 / stack)
        redundancy = _redundancy(correlation, 1)
        # A rolling mean's neighbours are much alike, but its memory ends sooner than that suggests.
        if len(values) > 2 * (far := max(_FAR_VALUES, stack)):
            redundancy = min(redundancy, _redundancy(_correlation(residuals, scatter, far), far))
        level, nuisance = float(np.median(values)), float(np.median(nuisances))
        if self.normal and self.normal.count >= _ANCHOR_VALUES:
            level, nuisance = self.normal.level, self.normal.nuisance
        scatter = scatter or _flat_scatter(residuals, sigma, level)
        self.normal = Normal(level, scatter, correlation, redundancy, sigma, nuisance, len(values))
        self.unlearnt = 0

    def _test(self, normal: Normal, sensitivity: Sensitivity) -> None:
        run, redundancy = _run(sensitivity.stack), normal.redundancy
        # A short history misleads, and one of a deep stack is shorter than its count.
        shortness = _LEAST_HISTORY / normal.count * max(sensitivity.stack / _FAR_VALUES, 1)
        doubt = 1 + shortness / 2 + 4 * shortness**3
        limit = (2.3 + 2.5 * ((redundancy - 1) / (redundancy + 1)) ** 2) * doubt
        self.state = "quiet"
        for sign in sensitivity.signs:
            # Nearly every value ends here, which keeps a long series cheap.
            if self._excess(normal, sensitivity, sign, 1)[0] < 1:
                continue
            excess = self._excess(normal, sensitivity, sign, max(_SLOW_TESTS[-1][0], run + 1))
            excess /= self._unrest(normal)
            beyond = np.count_nonzero(excess[-run - 1 :] > limit)
            jumped = sensitivity.stack == 1 and _jumped(excess, normal.correlation, doubt)
            spans = [run + 1] if beyond >= run or jumped else []
            for span, least in _SLOW_TESTS:
                error = math.sqrt(redundancy * (1 / span + 1 / normal.count))
                slow_limit = max(least * doubt, min(_SLOW_ERRORS * error * doubt, limit))
                if len(excess) >= span > run and np.median(excess[-span:]) > slow_limit:
                    spans.append(span)
            if spans:
                self.state, self.sign, self.span, self.held = "firing", sign, spans[0], spans[0]
                return
            if beyond >= run - 2:
                self.state, self.sign = "pending", sign

    def _follow(self, sensitivity: Sensitivity) -> None:
        """While firing, nothing is learnt: the change must not become the normal by itself."""
        assert self.normal
        self.held += 1
        if self.held > _HISTORY_VALUES:
            del self.points[-self.held]
            self.held -= 1
        span = max(_RETURN_VALUES, self.span, 2 * sensitivity.stack)
        if self.held < self.span + _RETURN_VALUES:
            return
        # No allowance is made here: rain must not end an alert.
        change = median(point.value for point in self.points[-span:]) - self.normal.level
        if abs(change) < max(self.normal.scatter, _floor(self.normal, sensitivity) / 2):
            del self.points[-self.held : -_RUN_VALUES]
            self.state, self.held = "quiet", 0
        else:
            self.sign = 1 if change > 0 else -1

    def _excess(self, normal: Normal, sensitivity: Sensitivity, sign: int, count: int) -> Floats:
        """The newest departures in scatters; at most 0 where one is too small to matter."""
        change, scatters = self._departures(normal, sign, count)
        scaled = change / scatters
        return np.where(change >= _floor(normal, sensitivity), scaled, np.minimum(scaled, 0))

    def _departures(self, normal: Normal, sign: int, count: int) -> tuple[Floats, Floats]:
        """The newest values' changes, less what the weather may have done, and their scatters."""
        values, sigmas, nuisances = np.array(self.points[-count:]).T
        change = sign * (values - normal.level) - np.abs(nuisances - normal.nuisance)
        return change, normal.scatter * _widths(sigmas, normal.sigma)

    def _unrest(self, normal: Normal) -> float:
        """Above 1 when the series has just become much noisier than it was."""
        values = np.array([point.value for point in self.points[-20:]])
        usual = 0.954 * normal.scatter * math.sqrt(1 - normal.correlation)
        return max(float(np.median(np.abs(np.diff(values)))) / (1.8 * usual), 1.0)


def robust_scatter(residuals: Floats) -> float:
    """The standard deviation about zero, without outliers. 0 if most residuals are 0."""
    size = np.abs(residuals)
    scatter = float(robust_rms(residuals))
    if len(size) < _FEW_VALUES and scatter:  # half of a few values may huddle by chance
        scatter = max(scatter, float(np.quantile(size, 0.8)) / 1.28)
    for _ in range(2 if scatter else 0):
        scatter *= 1.014 * math.sqrt(np.mean((size[size < 3 * scatter] / scatter) ** 2))
    return scatter


def _correlation(residuals: Floats, scatter: float, lag: int) -> float:
    """From the scatter of differences, which outliers do not sway."""
    if not scatter:
        return 0.0
    differences = robust_scatter(residuals[lag:] - residuals[:-lag])
    return min(max(1 - (differences / scatter) ** 2 / 2, 0.0), 0.95)


def _redundancy(correlation: float, lag: int) -> float:
    """As it is for noise whose correlation falls by this factor every `lag` values."""
    return lag * (1 + correlation) / (1 - correlation)


def _jumped(excess: Floats, correlation: float, doubt: float) -> bool:
    """Correlated noise wanders far, but it does not jump there and stay."""
    jump = (excess[-_RUN_VALUES] - excess[-_RUN_VALUES - 1]) / math.sqrt(2 - 2 * correlation)
    return bool(jump > _JUMP and min(excess[-_RUN_VALUES:]) > _STAY * math.sqrt(doubt))


def _flat_scatter(residuals: Floats, sigma: float, level: float) -> float:
    """For a series that mostly repeats one value, as counts and coarse gauges do."""
    moves = np.abs(residuals[residuals != 0])
    quantum = float(moves.min()) if len(moves) > 0.05 * len(residuals) else 0.0
    return max(quantum / 2, sigma, 1e-9 * abs(level), 1e-100)


def _widths(sigmas: Floats, usual: float) -> Floats:
    """Error bars are believed only in proportion: one well above the usual widens the scatter."""
    return np.maximum(sigmas / (1.3 * usual), 1) if usual else np.ones_like(sigmas)


def _floor(normal: Normal, sensitivity: Sensitivity) -> float:
    return max(sensitivity.min_change, sensitivity.min_fraction * abs(normal.level))


def _run(stack: int) -> int:
    """One bad shot is in `stack` values, and must not make a run alone."""
    return max(_RUN_VALUES, stack + 1)
