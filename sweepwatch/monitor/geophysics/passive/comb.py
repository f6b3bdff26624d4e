"""The comb on clamped geophones: teeth at n/4 · f₀ for n ≥ 4, with f₀ near V_steel / spacing."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.lines import Lines, lines_of
from sweepwatch.monitor.geophysics.spectra import refine_peaks
from sweepwatch.quality import Quality

STEEL_M_S = (5300.0, 6100.0)
FEWEST_TEETH = 3
USABLE = 0.48  # of the sample rate
_ORDERS = np.arange(4, 33)
# A score is a log likelihood ratio: noise reaches it about once in e^score trials.
_CERTAIN = 19.0
_WHEN_EXPECTED = 10.0
_MOST_PER_TOOTH = 8.0
_REMEMBERED_S = 30.0
_FASTEST_HZ_S = 0.4
_PEAK_WIDTH_HZ = 0.33  # a tooth's standard error at unit signal-to-noise ratio


@dataclass(frozen=True)
class CombWindow:
    time_s: float
    quality: Quality
    channels: Mask  # those used
    f0_hz: float | None = None
    sigma_hz: float | None = None
    teeth: dict[int, float] = field(default_factory=dict)  # by n: amplitude over the noise's RMS
    half_teeth: bool = False
    candidates_hz: tuple[float, ...] = ()  # where more than one f₀ fits
    lines: Lines | None = None


def teeth_recorded(spacing_m: float, rate_hz: float) -> int:
    return int((_ORDERS / 4 * STEEL_M_S[0] / spacing_m < USABLE * rate_hz).sum())


class CombTracker:
    def __init__(self, spacing_m: float, mains_hz: float | None = None) -> None:
        """Without `mains_hz`, harmonics of both 50 and 60 Hz are distrusted."""
        self._range_hz = STEEL_M_S[0] / spacing_m, STEEL_M_S[1] / spacing_m
        self._mains_hz = (mains_hz,) if mains_hz else (50.0, 60.0)
        self._last: tuple[float, float] | None = None

    def measure(self, data: Floats, rate_hz: float, time_s: float) -> CombWindow:
        lines = lines_of(data, rate_hz, self._range_hz[0] / 4)
        if lines is None:
            quality = Quality.GAP if np.isnan(data).any() else Quality.DEAD
            return CombWindow(time_s, quality, np.zeros(len(data), bool))
        mains = np.any([lines.near_harmonics(hz) for hz in self._mains_hz], axis=0)
        usable = ~lines.machinery & (lines.hertz < USABLE * rate_hz)
        found = self._search(lines, usable & ~mains, time_s)
        if found:
            usable &= ~mains
        else:  # every tooth may lie on a mains harmonic, as at 400 Hz with 50 Hz mains
            found = self._search(lines, usable, time_s)
            found = [hz for hz in found[:1] if self._is_not_mains(lines, hz, time_s)]
        if len(found) != 1:
            quality = Quality.AMBIGUOUS if found else Quality.NO_COMB
            return CombWindow(time_s, quality, lines.used, candidates_hz=tuple(found), lines=lines)
        if _is_a_machine(lines, found[0], usable & ~mains):
            return CombWindow(time_s, Quality.SHAKING, lines.used, lines=lines)
        if not (fit := _refine(lines, found[0], usable)):
            return CombWindow(time_s, Quality.LOW_SNR, lines.used, lines=lines)
        f0_hz, sigma_hz, teeth = fit
        self._last = time_s, f0_hz
        half = _score(lines, np.array([f0_hz]), _ORDERS + 0.5, usable & ~mains)[0] > _WHEN_EXPECTED
        return CombWindow(
            time_s, Quality.OK, lines.used, f0_hz, sigma_hz, teeth, bool(half), lines=lines
        )

    def _expected(self, f0_hz: Floats, time_s: float) -> Mask:
        if self._last is None or time_s - self._last[0] > _REMEMBERED_S:
            return np.zeros(f0_hz.shape, bool)
        reach_hz = 0.2 + _FASTEST_HZ_S * (time_s - self._last[0])
        return np.asarray(np.abs(f0_hz - self._last[1]) < reach_hz)

    def _search(self, lines: Lines, usable: Mask, time_s: float) -> list[float]:
        """The best f₀, and a rival if other teeth support one nearly as well."""
        trials_hz = np.arange(*self._range_hz, 0.04)
        needed = np.where(self._expected(trials_hz, time_s), _WHEN_EXPECTED, _CERTAIN)
        found: list[float] = []
        least, usable = 0.0, usable.copy()
        for _ in range(2):
            scores = _score(lines, trials_hz, _ORDERS, usable)
            # Scores saturate, so take the middle of a flat top.
            best = int((ndimage.uniform_filter1d(scores, 7) + scores - 2 * needed).argmax())
            own = lines.near_harmonics(trials_hz[best] / 8, 0.002)
            score = _score(lines, trials_hz[best : best + 1], _ORDERS, usable, own)[0]
            if score < max(needed[best], least):
                break
            found.append(float(trials_hz[best]))
            least, usable = max(0.7 * score, _CERTAIN), usable & ~own
        return found

    def _is_not_mains(self, lines: Lines, f0_hz: float, time_s: float) -> bool:
        """Mains would also light its harmonics between the teeth, or below the first."""
        for mains_hz in self._mains_hz:
            on_mains = lines.near_harmonics(mains_hz)
            if on_mains[lines.bins(np.arange(4, 8) * f0_hz / 4)].sum() < 3:
                continue
            harmonics = np.arange(mains_hz, 2 * USABLE * lines.hertz[-1], mains_hz)
            share = 4 * harmonics / f0_hz
            is_tooth = np.abs(share - np.round(share)) < 0.1
            lit = ndimage.maximum_filter1d(lines.z, 7)[lines.bins(harmonics)] > 4
            between = lit[~is_tooth & (share > 4)]
            if lit[is_tooth].sum() < 2 * between.sum():
                return False
            followed = self._expected(np.array([f0_hz]), time_s)[0]
            return bool(followed or lit[is_tooth & (share < 3.5)].sum() < 2)
        return False


def _score(
    lines: Lines, f0_hz: Floats, orders: Floats | Integers, usable: Mask, own: Mask | None = None
) -> Floats:
    """A tooth may be absent, weak or strong. Among many other lines, a strong one proves less."""
    z = np.minimum(lines.z, 10)
    ratio = np.log(0.5 + 0.25 * np.exp(1.5 * z - 1.125) + 0.25 * np.exp(3.5 * z - 6.125))
    most = np.full(len(z), _MOST_PER_TOOTH)
    if own is not None:
        crowding = ndimage.uniform_filter1d(((z > 4) & usable & ~own).astype(float), 2400)
        most = np.minimum(most, np.log(0.7 / np.maximum(crowding, 1e-9)))
    evidence = np.where(usable, np.minimum(ratio, most), 0)[lines.bins(np.outer(f0_hz, orders / 4))]
    # Higher teeth may be filtered out: the comb can end anywhere after its first few.
    running = np.cumsum(evidence, axis=1)[:, 3:]
    return np.asarray(np.maximum(running[:, -1], running.max(axis=1) - 2))


def _is_a_machine(lines: Lines, f0_hz: float, usable: Mask) -> bool:
    """A machine's harmonics go on below f₀, and a slow one's also lie between the teeth."""

    def strengths(orders: Floats | Integers, among: Mask = usable) -> Floats:
        at = lines.bins(orders * f0_hz / 4)
        return np.minimum(lines.z[at][among[at]], 12)

    teeth, low = strengths(_ORDERS), strengths(np.arange(1, 4))
    level = np.sort(teeth)[len(teeth) // 2 :].mean() if len(teeth) else 0
    odd, even = strengths(_ORDERS[1:8:2]), strengths(_ORDERS[:8:2])
    only_even = len(odd) > 1 and len(even) > 1 and odd.mean() < 0.25 * even.mean()
    if (low > max(4, 0.8 * level)).sum() >= (1 if only_even else 2):
        return True
    everywhere = np.ones(len(usable), bool)
    halves = strengths(_ORDERS[:8] + 0.5), strengths(np.arange(0.5, 4, 0.5), everywhere)
    if all(len(each) > 3 and np.quantile(each, 0.4) > 0.5 * level for each in halves):
        return True
    for parts in range(3, 25):
        steps = np.arange(4 * parts, 12 * parts)
        between = strengths(steps[np.gcd(steps, parts) == 1] / parts)
        if len(between) > 7 and np.median(between) > max(0.4 * level, 1):
            return True
    return False


def _refine(
    lines: Lines, f0_hz: float, usable: Mask
) -> tuple[float, float, dict[int, float]] | None:
    """Each tooth's own peak gives f₀. Those that agree are averaged by their precision."""
    offsets, bin_hz = np.arange(-4, 5), lines.hertz[1]
    around = np.clip(lines.bins(_ORDERS * f0_hz / 4)[:, None] + offsets, 0, len(usable) - 1)
    # Smoothing makes the peak of a drifting tooth its frequency at the window's centre.
    rows = np.log(ndimage.gaussian_filter1d(lines.power, 0.3 / bin_hz)[around])
    top = rows.argmax(axis=1)
    at = around[np.arange(len(top)), top]
    good = (top > 0) & (top < len(offsets) - 1) & usable[at] & (lines.z[at] > 2.5)
    if good.sum() < 2:
        return None
    orders, excess = _ORDERS[good], lines.power[at][good] - 1
    each_hz = (around[:, 0] + refine_peaks(rows, top))[good] * bin_hz * 4 / orders
    capped = np.minimum(excess, 2 * np.median(excess))  # a stray line gets no more say than that
    sigmas = _PEAK_WIDTH_HZ * np.sqrt((1 + capped) / lines.independent) / capped * 4 / orders
    sigmas = np.hypot(sigmas, 1e-3)
    misfit = np.minimum(np.abs(each_hz - each_hz[:, None]) / np.hypot(sigmas, sigmas[:, None]), 4)
    centre = misfit.sum(axis=1).argmin()
    apart = np.abs(each_hz - each_hz[centre])
    agree = apart < np.maximum(4 * np.hypot(sigmas, sigmas[centre]), 4 * np.median(apart))
    if agree.sum() < 2:
        return None
    weights = sigmas[agree] ** -2
    mean_hz = np.average(each_hz[agree], weights=weights)
    scatter = (weights * (each_hz[agree] - mean_hz) ** 2).sum() / (agree.sum() - 1)
    amplitudes = np.sqrt(excess[agree]) * lines.unit_amplitude[at][good][agree]
    teeth = dict(zip(orders[agree].tolist(), amplitudes.tolist(), strict=True))
    return float(mean_hz), float(np.sqrt(max(scatter, 1) / weights.sum())), teeth
