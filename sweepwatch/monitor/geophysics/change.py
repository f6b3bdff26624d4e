"""Change detection: has a series left its reference level?"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.robust import robust_rms

Level = Literal["quiet", "pending", "firing"]
SIGNS = {"up": (1,), "down": (-1,), "either": (1, -1)}

# Limits are in robust σ. Those marked "tuned" have no derivation: they were chosen on the
# synthetic series of `benchmarks.alerts`, and promise no false-alarm rate.

# Learning the reference level (all tuned).
_LEAST_HISTORY = 10
_ANCHOR_VALUES = 500  # from here on the level is fixed
_HISTORY_VALUES = 600
_GUARD_VALUES = 30  # the newest values may hold the change, so they teach nothing yet
_RELEARN_PARTS = 20  # it is learnt again when the history has grown by a twentieth
# σ is taken about each block's median: a wander widens it, but a drift only a little.
_BLOCK_VALUES, _MOST_BLOCKS = 50, 4
_FEW_VALUES = 30
_FAR_VALUES = 4  # so far apart, the values of a usual rolling stack share no shot
_HIGHEST_CORRELATION = 0.95
_WIDE_ERROR_BAR = 1.3  # times the usual
_LEAST_MOVING_SHARE = 0.05  # of a quantised series, for its smallest step to count as its σ
# The tests (all tuned).
_RUN_VALUES = 5
_WHITE_LIMIT, _CORRELATED_LIMIT = 2.3, 2.5  # for a run; the second is added as correlation nears 1
_SHORT_LINEAR, _SHORT_CUBIC = 0.5, 4  # how limits widen while the history is short
_SLOW_TESTS = ((24, 2.25), (96, 1.75))  # the median of so many values, and the least limit
_SLOW_ERRORS = 5.5
_JUMP, _STAY = 4.0, 2.5
_PENDING_SHORT_BY = 2  # values of a run
_RECENT_VALUES, _NOISIER = 20, 1.8  # steps this much above the usual inflate the variance
_RETURN_VALUES = 10
_SETTLE_VALUES = 40
# Properties of Gaussian noise.
NOISE_REACH, _SURE_MARGIN = 3.0, 2.0  # one value in 741 passes the first, and one in 44 the second
_MEDIAN_STEP = 0.954  # √2 × 0.6745: the median difference between two independent values
_QUANTILE, _AT_QUANTILE = 0.8, 1.28  # four values in five are within 1.28
_TRIMMED_GAIN = 1.014  # restores the RMS of values that are trimmed at NOISE_REACH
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
class ReferenceLevel:
    level: float
    robust_sigma: float
    correlation: float  # of neighbours
    correlation_length: float  # values for each independent one: count over effective sample size
    sigma: float  # the usual error bar
    nuisance: float
    count: int


@dataclass
class ChangeDetector:
    """A sequential test for a step or a drift, on the series' own robust σ.

    The first quiet values give a reference level μ (their median), a robust σ, and a correlation
    length L. Each new value x becomes

        z = (±(x − μ) − |nuisance − its usual value|) / σ,

    and the series is firing when one of these holds:

    - a step: 5 of the last 6 values, or one more than the stack's depth, have z over a limit
      that rises from 2.3 to 4.8 as neighbours become more alike;
    - a jump, for unstacked values: z leaps from one value to the next, and stays;
    - a drift: the median of the last 24 or 96 z passes 5.5 of its standard errors,
      √(L (1 / n + 1 / N)) for n values against N.

    Every test counts or ranks, so a wild value weighs no more than a slightly high one. The level
    is fixed after 500 values and nothing is learnt while firing, so no drift is slow enough to
    become the reference. This is our own combination of run rules and medians, with no paper
    behind it; docs/validation.md has its measured delay and false alarms.
    """

    points: list[Point] = field(default_factory=list)
    reference: ReferenceLevel | None = None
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
        if self.reference is None or self.unlearnt > self.reference.count // _RELEARN_PARTS:
            self._learn(sensitivity.stack)
        if self.reference:
            self._test(self.reference, sensitivity)
        return self.state

    @property
    def recent(self) -> float:
        return median(point.value for point in self.points[-_RUN_VALUES:])

    def accept(self) -> bool:
        """Take the new level as the reference, if the series has settled on it."""
        if self.reference is None or self.held < _SETTLE_VALUES:
            return False
        values = np.array([point.value for point in self.points[-_SETTLE_VALUES:]])
        early, late = np.split(values, 2)
        robust_sigma = max(self.reference.robust_sigma, robust_sigma_of(late - np.median(late)))
        if abs(np.median(late) - np.median(early)) > robust_sigma:
            return False
        self.points, self.reference = self.points[-_SETTLE_VALUES:], None
        self.state, self.held, self.unlearnt = "quiet", 0, _SETTLE_VALUES
        return True

    def rebase(self) -> None:
        """Take the present level as the reference at once. σ is kept, so nothing is relearnt."""
        if self.reference is None or self.state != "firing":
            return
        values, _, nuisances = np.array(self.points[-min(self.held, _SETTLE_VALUES) :]).T
        level = np.abs(values - self.recent) <= NOISE_REACH * self.reference.robust_sigma
        step = (
            float(np.median(values[level])) if level.any() else self.recent
        ) - self.reference.level
        # The weather of the moment is in the new level, and is allowed for when it passes.
        weather = float(np.median(nuisances[-_RUN_VALUES:])) - self.reference.nuisance
        self.points = [
            Point(each.value + step, each.sigma, each.nuisance + weather)
            for each in self.points[: -self.held]
        ] + self.points[-_RUN_VALUES:]
        self.reference.level += step
        self.reference.nuisance += weather
        self.state, self.held = "quiet", 0

    def sure_change(self, sensitivity: Sensitivity, sign: int) -> float:
        """How far the series has moved that way at the least, whatever noise and weather did.

        As in the test for a step, it takes a run of values that one bad shot cannot make.
        """
        assert self.reference
        reference, run = self.reference, _run(sensitivity.stack)
        change, robust_sigmas = self._departures(reference, sign, run + 1)
        least = float(np.sort(change - _SURE_MARGIN * robust_sigmas)[-run:][0])
        return least if least > _floor(reference, sensitivity) else 0.0

    def _learn(self, stack: int) -> None:
        guard = min(max(len(self.points) // 3, _run(stack)), max(_GUARD_VALUES, _run(stack)))
        if len(self.points) - guard < _LEAST_HISTORY:
            return
        values, sigmas, nuisances = np.array(self.points[:-guard]).T
        sigma = float(np.median(sigmas))
        widths = _widths(sigmas, sigma)
        blocks = np.array_split(values, min(len(values) // _BLOCK_VALUES or 1, _MOST_BLOCKS))
        residuals = np.concatenate([block - np.median(block) for block in blocks]) / widths
        robust_sigma = robust_sigma_of(residuals)
        correlation = max(_correlation(residuals, robust_sigma, 1), 1 - 1 / stack)
        correlation_length = _correlation_length(correlation, 1)
        # A rolling mean's neighbours are much alike, but its memory ends sooner than that suggests.
        if len(values) > 2 * (far := max(_FAR_VALUES, stack)):
            correlation_length = min(
                correlation_length,
                _correlation_length(_correlation(residuals, robust_sigma, far), far),
            )
        level, nuisance = float(np.median(values)), float(np.median(nuisances))
        if self.reference and self.reference.count >= _ANCHOR_VALUES:
            level, nuisance = self.reference.level, self.reference.nuisance
        robust_sigma = robust_sigma or _quantised_sigma(residuals, sigma, level)
        self.reference = ReferenceLevel(
            level, robust_sigma, correlation, correlation_length, sigma, nuisance, len(values)
        )
        self.unlearnt = 0

    def _test(self, reference: ReferenceLevel, sensitivity: Sensitivity) -> None:
        run, correlation_length = _run(sensitivity.stack), reference.correlation_length
        # A short history misleads, and one of a deep stack is shorter than its count.
        shortness = _LEAST_HISTORY / reference.count * max(sensitivity.stack / _FAR_VALUES, 1)
        small_sample_factor = 1 + _SHORT_LINEAR * shortness + _SHORT_CUBIC * shortness**3
        correlation = (correlation_length - 1) / (correlation_length + 1)
        limit = (_WHITE_LIMIT + _CORRELATED_LIMIT * correlation**2) * small_sample_factor
        self.state = "quiet"
        for sign in sensitivity.signs:
            # Nearly every value ends here, which keeps a long series cheap.
            if self._excess(reference, sensitivity, sign, 1)[0] < 1:
                continue
            excess = self._excess(reference, sensitivity, sign, max(_SLOW_TESTS[-1][0], run + 1))
            excess /= self._variance_inflation(reference)
            beyond = np.count_nonzero(excess[-run - 1 :] > limit)
            jumped = sensitivity.stack == 1 and _jumped(
                excess, reference.correlation, small_sample_factor
            )
            spans = [run + 1] if beyond >= run or jumped else []
            for span, least in _SLOW_TESTS:
                error = math.sqrt(correlation_length * (1 / span + 1 / reference.count))
                slow_limit = max(
                    least * small_sample_factor,
                    min(_SLOW_ERRORS * error * small_sample_factor, limit),
                )
                if len(excess) >= span > run and np.median(excess[-span:]) > slow_limit:
                    spans.append(span)
            if spans:
                self.state, self.sign, self.span, self.held = "firing", sign, spans[0], spans[0]
                return
            if beyond >= run - _PENDING_SHORT_BY:
                self.state, self.sign = "pending", sign

    def _follow(self, sensitivity: Sensitivity) -> None:
        """While firing, nothing is learnt: the change must not become the reference by itself."""
        assert self.reference
        self.held += 1
        if self.held > _HISTORY_VALUES:
            del self.points[-self.held]
            self.held -= 1
        span = max(_RETURN_VALUES, self.span, 2 * sensitivity.stack)
        if self.held < self.span + _RETURN_VALUES:
            return
        # No allowance is made here: rain must not end an alert.
        change = median(point.value for point in self.points[-span:]) - self.reference.level
        if abs(change) < max(self.reference.robust_sigma, _floor(self.reference, sensitivity) / 2):
            del self.points[-self.held : -_RUN_VALUES]
            self.state, self.held = "quiet", 0
        else:
            self.sign = 1 if change > 0 else -1

    def _excess(
        self, reference: ReferenceLevel, sensitivity: Sensitivity, sign: int, count: int
    ) -> Floats:
        """The newest departures in robust σ; at most 0 where one is too small to matter."""
        change, robust_sigmas = self._departures(reference, sign, count)
        scaled = change / robust_sigmas
        return np.where(change >= _floor(reference, sensitivity), scaled, np.minimum(scaled, 0))

    def _departures(
        self, reference: ReferenceLevel, sign: int, count: int
    ) -> tuple[Floats, Floats]:
        """The newest values' changes, less what the weather may have done, and their robust σ."""
        values, sigmas, nuisances = np.array(self.points[-count:]).T
        change = sign * (values - reference.level) - np.abs(nuisances - reference.nuisance)
        return change, reference.robust_sigma * _widths(sigmas, reference.sigma)

    def _variance_inflation(self, reference: ReferenceLevel) -> float:
        """Above 1 when the series has just become much noisier than it was."""
        values = np.array([point.value for point in self.points[-_RECENT_VALUES:]])
        usual = _MEDIAN_STEP * reference.robust_sigma * math.sqrt(1 - reference.correlation)
        return max(float(np.median(np.abs(np.diff(values)))) / (_NOISIER * usual), 1.0)


def robust_sigma_of(residuals: Floats) -> float:
    """The standard deviation about zero, without outliers. 0 if most residuals are 0."""
    size = np.abs(residuals)
    robust_sigma = float(robust_rms(residuals))
    if len(size) < _FEW_VALUES and robust_sigma:  # half of a few values may huddle by chance
        robust_sigma = max(robust_sigma, float(np.quantile(size, _QUANTILE)) / _AT_QUANTILE)
    for _ in range(2 if robust_sigma else 0):
        trimmed = size[size < NOISE_REACH * robust_sigma] / robust_sigma
        robust_sigma *= _TRIMMED_GAIN * math.sqrt(np.mean(trimmed**2))
    return robust_sigma


def _correlation(residuals: Floats, robust_sigma: float, lag: int) -> float:
    """From the robust σ of differences, which outliers do not sway."""
    if not robust_sigma:
        return 0.0
    differences = robust_sigma_of(residuals[lag:] - residuals[:-lag])
    return min(max(1 - (differences / robust_sigma) ** 2 / 2, 0.0), _HIGHEST_CORRELATION)


def _correlation_length(correlation: float, lag: int) -> float:
    """As it is for noise whose correlation falls by this factor every `lag` values."""
    return lag * (1 + correlation) / (1 - correlation)


def _jumped(excess: Floats, correlation: float, small_sample_factor: float) -> bool:
    """Correlated noise wanders far, but it does not jump there and stay."""
    jump = (excess[-_RUN_VALUES] - excess[-_RUN_VALUES - 1]) / math.sqrt(2 - 2 * correlation)
    return bool(
        jump > _JUMP and min(excess[-_RUN_VALUES:]) > _STAY * math.sqrt(small_sample_factor)
    )


def _quantised_sigma(residuals: Floats, sigma: float, level: float) -> float:
    """For a series that mostly repeats one value, as counts and coarse gauges do."""
    moves = np.abs(residuals[residuals != 0])
    quantum = float(moves.min()) if len(moves) > _LEAST_MOVING_SHARE * len(residuals) else 0.0
    return max(quantum / 2, sigma, 1e-9 * abs(level), 1e-100)


def _widths(sigmas: Floats, usual: float) -> Floats:
    """Error bars are believed only in proportion: one well above the usual widens σ."""
    return np.maximum(sigmas / (_WIDE_ERROR_BAR * usual), 1) if usual else np.ones_like(sigmas)


def _floor(reference: ReferenceLevel, sensitivity: Sensitivity) -> float:
    return max(sensitivity.min_change, sensitivity.min_fraction * abs(reference.level))


def _run(stack: int) -> int:
    """One bad shot is in `stack` values, and must not make a run alone."""
    return max(_RUN_VALUES, stack + 1)
