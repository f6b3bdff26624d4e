"""P and S onsets by the Akaike information criterion, checked against each other."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY, segments

# Energies are over the noise's, and smoothed over a period.
# Derived: with 3 degrees of freedom, noise passes these in one period of 40,000 and of 35.
_LEAST_ENERGY, _LEAST_EXPECTED_ENERGY = 8.0, 3.0
_FREEDOM = 3
_FALSE_STACK = 1e-6  # the chance that noise passes for a weak P, in each trial
# Recorders' linear-phase filters leak about 1% of an arrival's amplitude to before it.
_PRECURSOR_ENERGY = 1e-4
LEAST_P_SHARE = 30.0**-2  # of the level's peak energy: S is not over 30 times as large as P

# Design choices, in periods.
_CREST_PERIODS, _LEAD_PERIODS = 2, 12
_LEAST_APART_PERIODS, _STEADY_PERIODS = 1.5, 3
_LULL_SHARE = 0.02  # of P's energy
_SHORTEST_PERIOD_SAMPLES, _EDGE_SAMPLES = 4, 2
# S is a step in energy: a sharp one of three times the amplitude, or a lasting one of twice.
_SHARP_STEP, _LASTING_STEP, _LASTING_SHARE, _FEWEST_LASTING_PERIODS = 9.0, 4.0, 0.5, 4

# Vp/Vs is 1.5 to 2.6 in rock. Ratios down to 1 allow for moveout that cannot be resolved.
_VP_OVER_VS = np.arange(1.0, 2.65, 0.1)
_OFF_LINE_PERIODS, _OFF_LINE_SHARE = 1.5, 0.12  # the share is of S − P, for Vp/Vs that varies
_LEAST_LEVEL_SHARE, _PLENTY_OF_LEVELS = 0.25, 8  # with both picks
_WEAK_P_LEVEL_SHARE = 0.4  # more, since the time was searched for
_NEIGHBOURS, _STRAY_DEVIATIONS = 5, 6

# A pick's standard error in periods, at high SNR and at an SNR of 1. Measured on synthetic onsets.
_LEAST_SIGMA, _NOISY_SIGMA = 0.04, 0.7


@dataclass(frozen=True)
class PhasePicks:
    """Seconds into the traces, for each level, and NaN where there is none."""

    p_s: Floats
    s_s: Floats
    p_sigmas_s: Floats
    s_sigmas_s: Floats

    @property
    def s_minus_p_s(self) -> float | None:
        """The median over the levels that have both."""
        apart = self.s_s - self.p_s
        return float(np.nanmedian(apart)) if np.isfinite(apart).any() else None


def aic_onset(energy: Floats) -> int:
    """Where a series of squared samples is best split into a weaker part and a stronger one."""
    count = len(energy)
    if count < 2 * _EDGE_SAMPLES + 2:
        return count // 2
    before = np.arange(1, count)
    total = np.cumsum(energy, dtype=np.float64)
    first, second = total[:-1] / before, (total[-1] - total[:-1]) / (count - before)
    floor = _PRECURSOR_ENERGY * energy.max() + TINY
    criterion = before * np.log(first + floor) + (count - before) * np.log(second + floor)
    criterion[second < first] = np.inf
    return _EDGE_SAMPLES + 1 + int(criterion[_EDGE_SAMPLES:-_EDGE_SAMPLES].argmin())


def pick_phases(energy: Floats, rate_hz: float, period_s: float, start: int) -> PhasePicks:
    """Pick P and S on each level, at the minimum of the Akaike information criterion.

        AIC(k) = k·ln var(x₁ ... xₖ) + (N − k)·ln var(xₖ₊₁ ... x_N)

    Each level's first onset and its largest later step are picked. They are P and S on the levels
    that agree on Wadati's line, t_S = τ + (Vp/Vs)·t_P, and the line says where to look on the rest.
    If there is no later step, the first onsets may be S: the energy before them is stacked along
    the same line, to find a P too weak to trigger. A lone arrival is called P.

    Parameters
    ----------
    energy
        Level × time: squared samples averaged over the components, with noise of mean 1.
    rate_hz
        The sample rate.
    period_s
        The event's dominant period: 0.005 s for a microseismic event, and 0.1 s for an earthquake.
    start
        The sample from which to look for the first onset. What lies before is searched for weak P.

    References
    ----------
    Maeda (1985), Zisin 38, 365–379, for this form of the criterion. St-Onge (2013), §4.3, picks
    microseismic events with it.
    """
    picker = _Picker(energy, max(round(period_s * rate_hz), _SHORTEST_PERIOD_SAMPLES))
    first = np.array([picker.first_onset(level, start) for level in range(len(energy))], float)
    later = np.array([picker.later_onset(level, at) for level, at in enumerate(first)], float)
    p, s = picker.paired(first, later) or picker.with_weak_p(first) or (first, later * np.nan)
    p, s = picker.without_strays(p), picker.without_strays(s)
    return PhasePicks(*(each / rate_hz for each in (p, s, picker.sigmas(p), picker.sigmas(s))))


class _Picker:
    """Times are in samples."""

    def __init__(self, energy: Floats, period: int) -> None:
        self._energy, self._period, self._count = energy, period, energy.shape[1]
        self._smoothed = ndimage.convolve1d(energy, np.full(period, 1 / period), axis=1)
        self._totals = np.cumsum(energy, axis=1)
        self._apart = round(_LEAST_APART_PERIODS * period)

    def first_onset(self, level: int, start: int) -> float:
        row = self._smoothed[level, start:]
        above = np.flatnonzero(row > max(_LEAST_ENERGY, LEAST_P_SHARE * row.max(initial=0)))
        if not len(above):
            return np.nan
        crest = above[0] + int(row[above[0] :][: _CREST_PERIODS * self._period].argmax())
        return self._onset(level, 0, start + crest)

    def later_onset(self, level: int, first: float) -> float:
        """The step that brings the most energy."""
        if not first + 2 * self._apart < self._count:
            return np.nan
        at = np.arange(int(first) + self._apart, self._count - self._period)
        least = np.clip(at - first - self._apart, self._period / 2, _STEADY_PERIODS * self._period)
        lasting = np.maximum(_LASTING_SHARE * (at - first), least).astype(int)
        before = np.maximum(self._mean(level, at - lasting, at), 1)
        sharp = self._mean(level, at, at + self._period)
        long = self._mean(level, at, at + np.maximum(lasting, self._period))
        long_enough = (
            np.minimum(lasting, self._count - at) >= _FEWEST_LASTING_PERIODS * self._period
        )
        steps = (sharp > _SHARP_STEP * before) | (long_enough & (long > _LASTING_STEP * before))
        # A coda's own swells are steps too, but they do not outgrow it.
        highest = np.maximum.accumulate(self._smoothed[level, int(first) :])[
            at - int(first) - self._period
        ]
        crests = ndimage.maximum_filter1d(self._smoothed[level], 2 * self._period)[
            at + self._period - 1
        ]
        steps &= (crests > highest) | (
            before < np.maximum(_LULL_SHARE * highest, _LEAST_EXPECTED_ENERGY)
        )
        if not steps.any():
            return np.nan
        best = int(np.where(steps, np.sqrt(long) * np.log(1 + long / before), 0).argmax())
        reach = max(lasting[best], _CREST_PERIODS * self._period)
        crest = at[best] + int(self._smoothed[level, at[best] :][:reach].argmax())
        return self._onset(level, at[best] - lasting[best], crest, lead=self._count)

    def paired(self, first: Floats, later: Floats) -> tuple[Floats, Floats] | None:
        """P and S, if enough levels agree on one line."""
        both = np.flatnonzero(np.isfinite(later))
        if not len(both):
            return None
        tolerance = max(
            _OFF_LINE_PERIODS * self._period, _OFF_LINE_SHARE * np.median((later - first)[both])
        )
        intercepts = later[both] - _VP_OVER_VS[:, None] * first[both]
        misfits = np.abs(intercepts[:, :, None] - intercepts[:, None, :]) / tolerance
        support = np.maximum(1 - misfits**2, 0).sum(axis=2)
        slope, anchor = np.unravel_index(support.argmax(), support.shape)
        agree = both[misfits[slope, anchor] < 1]
        if len(agree) < self._fewest(first):
            return None
        ratio, intercept = (
            _VP_OVER_VS[slope],
            np.median(intercepts[slope, misfits[slope, anchor] < 1]),
        )
        p, s = first.copy(), later.copy()
        for level in np.setdiff1d(np.flatnonzero(np.isfinite(first)), agree):
            near = agree[np.argsort(np.abs(agree - level))[:3]]
            from_p, from_s = (abs(first[level] - np.median(each[near])) for each in (first, later))
            if from_s + self._period < from_p:  # P was too weak to see here
                expected = (first[level] - intercept) / ratio
                p[level], s[level] = self._near(level, expected, tolerance, 0), first[level]
                p[level] = p[level] if p[level] + self._apart < s[level] else np.nan
            else:
                expected = intercept + ratio * first[level]
                s[level] = self._near(level, expected, tolerance, first[level] + self._period)
        return p, s

    def with_weak_p(self, first: Floats) -> tuple[Floats, Floats] | None:
        """P and S, if the first onsets are S and a stack of the energy before them shows P."""
        s = self.without_strays(first)
        levels = np.flatnonzero(np.isfinite(s))
        if not len(levels) or (count := int(s[levels].min()) - 2 * self._apart) < self._period:
            return None
        clipped = np.minimum(self._smoothed[levels], _LEAST_ENERGY)  # or one level could decide
        delays = ((s[levels] - s[levels].min()) / _VP_OVER_VS[:, None]).astype(int)
        stacks = np.array([segments(clipped, each, count).mean(axis=0) for each in delays])
        slope = int(stacks.max(axis=1).argmax())
        stack, freedom = stacks[slope], _FREEDOM * len(levels)
        # Noise that the levels share does not stack out, so its own spread counts too.
        middle = np.median(stack)
        shared = middle - 1.48 * special.ndtri(_FALSE_STACK) * np.median(np.abs(stack - middle))
        if stack.max() < max(special.chdtri(freedom, _FALSE_STACK) / freedom, shared):
            return None
        at = int((stack > (middle + stack.max()) / 2).argmax())
        p = np.full(len(s), np.nan)
        p[levels] = [
            self._near(level, at + delay, self._period, 0)
            for level, delay in zip(levels.tolist(), delays[slope], strict=True)
        ]
        return (p, s) if np.isfinite(p).sum() >= _WEAK_P_LEVEL_SHARE * len(levels) else None

    def without_strays(self, picks: Floats) -> Floats:
        """Drops a pick that is far off the moveout of its neighbours."""
        levels = np.flatnonzero(np.isfinite(picks))
        if len(levels) <= _NEIGHBOURS:
            return picks
        nearest = np.argsort(np.abs(levels[:, None] - levels), axis=1, kind="stable")
        near = np.sort(levels[nearest[:, :_NEIGHBOURS]], axis=1)
        slopes = np.median(np.diff(picks[near]) / np.diff(near), axis=1, keepdims=True)
        expected = np.median(picks[near] - slopes * (near - levels[:, None]), axis=1)
        steps = np.diff(picks[levels]) / np.diff(levels)
        scatter = np.median(np.abs(np.diff(steps)))
        stray = np.abs(picks[levels] - expected) > max(self._period, _STRAY_DEVIATIONS * scatter)
        # The first pick gives the event its time, so it must have company.
        times = np.sort(picks[levels[~stray]])
        company = np.diff(times) <= max(self._period, _STRAY_DEVIATIONS * np.median(np.abs(steps)))
        stray |= picks[levels] < times[company.argmax()] if company.any() else False
        # So must a few together, if the wait for the rest is longer than the rest take to come.
        few = np.arange(int(_LEAST_LEVEL_SHARE * len(times)))
        early = few[np.diff(times)[few] > times[-1] - times[few + 1] + self._apart]
        stray |= picks[levels] <= times[early[-1]] if len(early) else False
        return np.where(np.isin(np.arange(len(picks)), levels[stray]), np.nan, picks)

    def sigmas(self, picks: Floats) -> Floats:
        """σ² = (a·T)² + (b·T / SNR)² + Δt² / 12, with T the period and Δt a sample."""
        sigmas = np.full(len(picks), np.nan)
        for level in np.flatnonzero(np.isfinite(picks)).tolist():
            at = np.array([int(picks[level])])
            after = self._mean(level, at, at + self._period)[0]
            before = max(self._mean(level, at - 2 * self._period, at)[0], 1)
            periods = _LEAST_SIGMA**2 + _NOISY_SIGMA**2 * before / max(after, before)
            sigmas[level] = np.sqrt(periods * self._period**2 + 1 / 12)
        return sigmas

    def _fewest(self, picks: Floats) -> float:
        count = int(np.isfinite(picks).sum())
        return min(max(_LEAST_LEVEL_SHARE * count, 2), _PLENTY_OF_LEVELS, count // 2 + 1)

    def _mean(self, level: int, first: np.ndarray, stop: np.ndarray) -> Floats:
        first, stop = (np.clip(each - 1, 0, self._count - 1) for each in (first, stop))
        totals = self._totals[level]
        return np.asarray((totals[stop] - totals[first]) / np.maximum(stop - first, 1))

    def _onset(self, level: int, earliest: float, crest: int, lead: int | None = None) -> float:
        first = int(max(earliest, crest - (lead or _LEAD_PERIODS * self._period), 0))
        return first + aic_onset(self._energy[level, first : crest + self._period // 2 + 1])

    def _near(self, level: int, expected: float, reach: float, earliest: float) -> float:
        """An onset where one is expected, which needs less evidence."""
        first = int(max(expected - reach / 2, earliest + self._period / 2, 0))
        row = self._smoothed[level, first : max(int(expected + reach) + self._period, 0)]
        if not len(row):
            return np.nan
        crest = first + int(row.argmax())
        onset = self._onset(level, max(earliest, expected - 2 * reach), crest)
        at = np.array([int(onset)])
        before = self._mean(level, np.maximum(at - 2 * self._period, int(earliest)), at)[0]
        least = (
            _LEAST_EXPECTED_ENERGY * max(before, 1),
            LEAST_P_SHARE * self._smoothed[level].max(),
        )
        return onset if row.max() > max(least) else np.nan
