"""One look for a change: among the newest values, or among the medians of blocks of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.change.learning import LEAST_HISTORY, Learnt
from sweepwatch.monitor.geophysics.change.likelihood import (
    FREE,
    Evidence,
    Fit,
    fit_signatures,
    threshold,
)
from sweepwatch.monitor.geophysics.change.noise import (
    NOISE_REACH,
    WILD,
    bad_shots_in,
    despiked,
    scatter_of,
    shapes_of,
    wild_limit,
)
from sweepwatch.monitor.geophysics.change.normal import (
    COVARIATE_PRIOR,
    CYCLE_PRIOR,
    DAILY,
    YEARLY,
    harmonics,
    ranges_of,
    within,
)
from sweepwatch.monitor.geophysics.change.series import (
    ALLOWANCE,
    DAY_S,
    RESIDUAL,
    SIGMA,
    TIME,
    VALUE,
    YEAR_S,
    Sensitivity,
    fair,
    middle,
)

MOST_BLOCKS = 64
BLOCK_RUN = 3  # blocks that a change must last
CLEAR = 2.0  # scatters by which each value of a run must stand out; one in 44 does by chance
_LEAST_BLOCKS = 12
_CLEAR_OF_BAD_SHOTS = 3.0  # σ: five values of stacked noise pass it once in 3,000
# How the false-alarm rate is spent: on the step that has just filled the stack and made a run, on
# all other signatures among the values, and on each of three lengths of block.
_PROMPT_SHARE, _OTHERS_SHARE, _BLOCKS_SHARE = 0.7, 0.15, 0.05
# A new series may also raise one false alert with this chance, spent as 1 / n² on its n-th value.
_WARM_UP_CHANCE, _FIRST_LOOK = 0.005, 15
# The shape of the noise is held once more firmly for so many values that show it, up to a limit.
_SHAPE_VALUES, _MOST_WEIGHT = 30, 5
_POWER = 1.28  # standard errors beyond the limit, for a change to be found nine times in ten
# The median of so many steps passes so many times the usual one about once in 100, by chance.
_NOISIER = ((10, 2.1), (20, 1.75), (40, 1.5))
_MEDIAN_STEP = 0.954  # the median difference of two independent values, in their σ
_MOSTLY = 0.6  # of the least change that counts, which a run must show before it is tested
_LEAST_SHARE = 0.4  # of a step, that each value of its run must show


class Found(NamedTuple):
    sign: int
    onset_s: float  # of its first value or block
    gradual: bool


class Signatures(NamedTuple):
    ages: Floats  # how many of the newest values each takes in
    gradual: Mask
    forms: Floats  # value × signature; each ends at 1


@lru_cache(maxsize=64)
def _signatures(length: int, kinds: tuple[tuple[int, int], ...]) -> Signatures:
    """Each kind is an age, and the number of values over which the change comes in."""
    ages, rises = np.array(kinds, float).T
    forms = np.clip((np.arange(1 - length, 1)[:, None] + ages) / rises, 0, 1)
    return Signatures(ages, ages == rises, forms)


@dataclass(frozen=True)
class Looks:
    learnt: Learnt
    sensitivity: Sensitivity
    floor: float  # the least change that matters
    seen: int  # values since the series began
    since_s: float  # a change that began earlier has been dealt with
    seams: Sequence[Sequence[float]]  # when the level was moved, and the σ of the error in that

    def at_values(self, table: Floats) -> Found | None:
        """In bad weather it looks twice: against the values just before, and the last fair ones."""
        window, prompt = self.learnt.window, self.sensitivity.prompt
        if found := self._at_values(table[-window:]):
            return found
        newest, learnt = table[-window:], self.learnt
        if not newest[:, ALLOWANCE].any() and learnt.narrow(newest[:, SIGMA]).all():
            return None
        kept = fair(table, learnt.scatter) & learnt.narrow(table[:, SIGMA])
        kept[-prompt:] = True
        return None if kept[-window:].all() else self._at_values(table[kept][-window:])

    def without_bad_shots(self, table: Floats) -> Floats:
        if self.sensitivity.stack == 1 and self.learnt.wild_run == self.sensitivity.run:
            return table
        stack, table = self.sensitivity.likely_stack, table.copy()
        boxes = bad_shots_in(table[:, RESIDUAL], stack, self.learnt.step_sigma)
        table[:, VALUE] -= boxes
        table[:, RESIDUAL] -= boxes
        return table

    def suspect(self, table: Floats, count: int) -> bool:
        """Whether a run has begun, beyond the noise and what is not known of the cycles."""
        least = max(NOISE_REACH * self.learnt.scatter, self.floor)
        if not self.standing_out(table, count, least):
            return False
        then, now = harmonics(table[[max(len(table) - 2 * self.sensitivity.prompt, 0), -1], TIME])
        doubt = float(np.linalg.norm((now - then) @ self.learnt.normal.doubt))
        return bool(self.standing_out(table, count, max(least, NOISE_REACH * doubt)))

    def standing_out(self, table: Floats, count: int, least: float) -> int:
        """The sign of a run of `count` among the newest `count` + 1 values, or 0."""
        residuals, prompt = table[:, RESIDUAL].tolist(), self.sensitivity.prompt
        earlier = residuals[: max(len(residuals) - prompt, LEAST_HISTORY)]
        newest = list(
            zip(residuals[-count - 1 :], table[-count - 1 :, ALLOWANCE].tolist(), strict=True)
        )
        # Just before a step, and before a drift.
        for level in (
            median(earlier[-self.sensitivity.run :]),
            median(earlier[:-prompt] or earlier),
        ):
            for sign in self.sensitivity.signs:
                beyond = [sign * (value - level) - allowed > least for value, allowed in newest]
                if beyond[-1] and sum(beyond) >= count:
                    return sign
        return 0

    def least_step(self, table: Floats) -> float:
        """The least step that would pass the threshold nine times in ten, as soon as it can."""
        learnt, prompt = self.learnt, self.sensitivity.prompt
        table = table[fair(table, learnt.scatter)][prompt - learnt.window :]
        values = self._despiked(table)
        form = _signatures(learnt.window, ((prompt, self.sensitivity.stack),)).forms
        noise = self._fit(table[:, TIME], values, form[-len(table) :]).noise
        coming_s = table[-1, TIME] + learnt.interval_s * np.arange(1, prompt + 1)
        times_s = np.append(table[:, TIME], coming_s)
        fit = self._fit(times_s, 0 * times_s, form[-len(times_s) :])
        error = math.sqrt(
            (noise.squares / fit.information[0])[noise.deviance().argmin()] / noise.freedom
        )
        # The ratio that steps of many sizes would give, if the noise stayed as it has been.
        sizes = np.outer(error * np.geomspace(2, 200, 120), np.ones_like(fit.information[0]))
        noise = noise._replace(squares=noise.squares + sizes**2 * fit.information)
        ratios, _, _ = fit._replace(noise=noise, sizes=sizes).ratios(np.zeros(len(sizes)), 1)
        passing = sizes[
            np.argmax(np.append(ratios[:-1] > self._value_limit(_PROMPT_SHARE, 1), True)), 0
        ]
        least = max(float(passing), learnt.usual_step / learnt.scatter)
        return learnt.scatter * max(least + _POWER * error, CLEAR + _POWER)

    def at_blocks(self, blocks: Floats, every_s: float) -> Found | None:
        """`blocks` have no daily cycle left in them, if it is known. One comes `every_s`."""
        if len(blocks) < _LEAST_BLOCKS:
            return None
        learnt, sensitivity = self.learnt, self.sensitivity
        scatter = max(scatter_of(blocks[:, VALUE], 1), learnt.resolution)
        kept = fair(blocks, learnt.scatter / 2)
        kept[-BLOCK_RUN:] = True
        blocks = blocks[kept][-MOST_BLOCKS:]
        count, times_s = len(blocks), blocks[:, TIME]
        if count < _LEAST_BLOCKS:
            return None
        values = blocks[:, VALUE] - middle(blocks[:-BLOCK_RUN, VALUE])
        span_s, cycles = times_s[-1] - times_s[0], sensitivity.cycles
        # Where nothing has moved there is nothing to find, unless a season was due to move it.
        medians = despiked(values, BLOCK_RUN, 0)
        least_move = max(_MOSTLY * max(self.floor, learnt.usual_drift), NOISE_REACH * scatter)
        moved = np.abs(middle(values[-BLOCK_RUN:]) - medians).max() > least_move
        if not moved and not (cycles and span_s > YEAR_S / 2):
            return None
        finer = min(learnt.scatter / scatter, FREE)
        cycle = harmonics(times_s) * np.tile(CYCLE_PRIOR, 2) * finer
        known = within(blocks, ranges_of(blocks[: 2 * count // 3]))
        terms = np.column_stack(
            [
                cycle[:, YEARLY if cycles else slice(0)],
                cycle[:, DAILY if cycles and span_s < 3 * DAY_S else slice(0)],
                known * COVARIATE_PRIOR * finer,
                *self._seam_terms(times_s, scatter),
            ]
        )
        # A running median lags on a slope, so wild blocks are sought about the cycles.
        smooth = terms @ np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ values)
        values = smooth + despiked(values - smooth, BLOCK_RUN, WILD * max(scatter, learnt.scatter))
        kinds = [(age, 1) for age in (3, 4, 6, 9, 14, 21, 32)]
        kinds += [(age, age) for age in (4, 6, 9, 14, 21, 32, count - LEAST_HISTORY)]
        signatures = _signatures(MOST_BLOCKS, tuple(kinds))
        hidden = Evidence(count * (learnt.resolution / scatter) ** 2)
        fit = fit_signatures(
            *(shapes_of((1,), MOST_BLOCKS), times_s, values / scatter),
            *(terms, signatures.forms[-count:], hidden),
        )
        chance = _BLOCKS_SHARE * sensitivity.false_alerts_per_year * every_s / YEAR_S
        limit = threshold(chance, len(kinds), len(sensitivity.signs))
        inflation = float(np.mean(learnt.widths(blocks[-BLOCK_RUN:, SIGMA]) ** 2))
        least = np.full(len(kinds), learnt.usual_drift)
        return self._best(
            blocks, fit, signatures, scatter, inflation, limit, least, sensitivity.signs
        )

    def inflation(self, table: Floats, noise: Floats) -> float:
        """Of the variance: above 1 if the error bars, or the values about a change, show more."""
        learnt = self.learnt
        stated = float(np.mean(learnt.widths(table[-self.sensitivity.prompt :, SIGMA]) ** 2))
        steps = np.abs(np.diff(noise)) - learnt.resolution
        steps /= _MEDIAN_STEP * learnt.roughness
        young = 1 + LEAST_HISTORY / learnt.count  # the usual step is then little known
        ratios = ((middle(steps[-count:]), limit) for count, limit in _NOISIER)
        return max([stated, *(ratio**2 for ratio, limit in ratios if ratio > young * limit)])

    def _at_values(self, table: Floats) -> Found | None:
        learnt, run = self.learnt, self.sensitivity.run
        if len(table) < LEAST_HISTORY + run:
            return None
        rough, table = table[:, RESIDUAL], self.without_bad_shots(table)
        # Nearly every value ends here, which keeps a long series cheap.
        clear = max(CLEAR * learnt.scatter, _MOSTLY * max(learnt.usual_step, self.floor))
        if not (sign := self.standing_out(table, run, clear)):
            return None
        if np.ndim(explained := learnt.normal.explained(table)):
            # A covariate may explain a change, but a faulty one must not make one.
            raw = table.copy()
            raw[:, RESIDUAL] += explained
            if self.standing_out(raw, run, learnt.scatter) != sign:
                return None
        kinds = self._value_kinds()
        signatures = _signatures(learnt.window, kinds)
        values = self._despiked(table)
        fit = self._fit(table[:, TIME], values, signatures.forms[-len(table) :])
        limits = np.full(len(kinds), self._value_limit(_OTHERS_SHARE, len(kinds) - 1))
        prompt = self.sensitivity.prompt, self.sensitivity.likely_stack
        limits[kinds.index(prompt)] = self._value_limit(_PROMPT_SHARE, 1)
        # A drift is told from a wander only by a past that is as long as it is.
        limits[signatures.gradual & (2 * signatures.ages > self.seen)] = np.inf
        _, sizes, misfits = fit.ratios(np.zeros(len(kinds)), 1)
        best = misfits.argmin()
        change = learnt.scatter * sizes[best] * signatures.forms[-len(table) :, best]
        noise = rough - change  # a noisy spell would lose its worst values as bad shots
        if (sign * np.diff(rough[-run - 1 :]) > learnt.jump).all():
            noise[:] = 0  # a steep climb that fits no signature is no noisy spell
        inflation = max(
            self.inflation(table, noise), float(np.mean(learnt.widths(table[:, SIGMA]) ** 2))
        )
        longer = np.maximum(signatures.ages / self.sensitivity.prompt, 1)
        least = np.minimum(learnt.usual_step * longer, learnt.usual_drift)
        found = self._best(
            table, fit, signatures, learnt.scatter, inflation, limits, least, (sign,)
        )
        return found if found and self._lasts(table, found) else None

    def _lasts(self, table: Floats, found: Found) -> bool:
        """Whether it is more than bad shots make, as they enter the stack or leave it."""
        learnt, run = self.learnt, self.sensitivity.run
        moved = found.sign * table[:, RESIDUAL]
        moved -= middle(moved[table[:, TIME] < found.onset_s][-2 * learnt.wild_run :])
        least = _LEAST_SHARE * (size := middle(moved[-run:]))
        shown = moved[-run - 1 :] > least
        if size < CLEAR * learnt.scatter or not shown[-1] or shown.sum() < run:
            return False
        if learnt.wild_run == run:
            return True
        # A bad shot that has just left lends its size to any small swing after it. One that was
        # replaced leaves values that no stack could give, and the likelihood overrates a swing.
        left = np.diff(moved[-run - 2 :]).min() < -learnt.jump
        if left or size < _CLEAR_OF_BAD_SHOTS * math.hypot(learnt.scatter, learnt.wander):
            return False
        calm = np.flatnonzero(moved[-learnt.wild_run :] <= least)
        if not len(calm):
            return True
        steps = np.diff(moved[calm[-1] - learnt.wild_run - 1 :])
        return bool(steps.max() < max(learnt.jump, 1.25 * least))

    def _value_kinds(self) -> tuple[tuple[int, int], ...]:
        """Steps that come at once, steps that come through the stack, and drifts."""
        run, prompt, window = self.sensitivity.run, self.sensitivity.prompt, self.learnt.window
        later = {prompt, max(prompt + 4, self.learnt.wild_run), window // 3}
        filling = {run, (2 * run + prompt) // 3, (run + 2 * prompt) // 3, *later}
        return (
            *((age, 1) for age in sorted({run, run + 1, *later})),
            *((age, self.sensitivity.likely_stack) for age in sorted(filling)),
            *((age, age) for age in (prompt + 4, window // 3, window // 2)),
        )

    def _value_limit(self, share: float, signatures: int) -> float:
        chance = self.sensitivity.false_alerts_per_year * self.learnt.interval_s / YEAR_S
        chance += _WARM_UP_CHANCE * _FIRST_LOOK / max(self.seen, _FIRST_LOOK) ** 2
        return threshold(share * chance, signatures, len(self.sensitivity.signs))

    def _despiked(self, table: Floats) -> Floats:
        scatter, sensitivity = self.learnt.scatter, self.sensitivity
        values = despiked(
            table[:, RESIDUAL], sensitivity.run, wild_limit(sensitivity.stack) * scatter
        )
        return (values - middle(values)) / scatter

    def _fit(self, times_s: Floats, values: Floats, forms: Floats) -> Fit:
        learnt = self.learnt
        terms = harmonics(times_s) @ learnt.normal.doubt / learnt.scatter
        terms = np.column_stack([terms, *self._seam_terms(times_s, learnt.scatter)])
        fit = fit_signatures(learnt.shapes, times_s, values, terms, forms, learnt.evidence)
        return fit._replace(weight=min(max(fit.noise.freedom / _SHAPE_VALUES, 1), _MOST_WEIGHT))

    def _seam_terms(self, times_s: Floats, scatter: float) -> list[Floats]:
        seams = (each for each in self.seams if each[0] >= times_s[0])
        return [min(sigma / scatter, FREE) * (times_s > at_s) for at_s, sigma in seams]

    def _best(
        self,
        table: Floats,
        fit: Fit,
        signatures: Signatures,
        scatter: float,
        inflation: float,
        limit: Floats | float,
        least: Floats,
        signs: Sequence[int],
    ) -> Found | None:
        """Of the signatures that pass the limit and matter, the one that fits best."""
        count, weather = len(table), table[:, ALLOWANCE]
        forms, firsts = (
            signatures.forms[-count:],
            np.maximum(count - signatures.ages, 1).astype(int),
        )
        # Weather may bias the values after the onset, those just before it, or all before it.
        sums, near = np.append(0, weather.cumsum()), np.maximum(firsts - BLOCK_RUN, 0)
        allowances = np.maximum.reduce(
            [
                np.minimum(weather @ forms / (forms**2).sum(axis=0), weather.max()),
                (sums[firsts] - sums[near]) / (firsts - near),
                sums[firsts] / firsts,
            ]
        )
        ratios, sizes, misfits = fit.ratios(allowances / scatter, inflation)
        passed = (ratios > limit) & (np.abs(sizes) * scatter - allowances >= self.floor)
        passed &= (firsts >= LEAST_HISTORY) & (table[firsts, TIME] > self.since_s)
        passed &= np.isin(np.sign(sizes), signs) & (np.abs(sizes) * scatter >= least)
        if not passed.any():
            return None
        best = int(np.where(passed, misfits, np.inf).argmin())
        onset_s = float(table[firsts[best] - 1 : firsts[best] + 1, TIME].mean())
        return Found(int(np.sign(sizes[best])), onset_s, bool(signatures.gradual[best]))
