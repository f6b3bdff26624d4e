"""P and S onsets by the Akaike information criterion."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

_LEAST_RISE = 8.0  # in energy, over what came just before


@dataclass(frozen=True)
class Picks:
    """Seconds into the traces, for each level, and NaN where there is none."""

    p_s: Floats
    s_s: Floats

    @property
    def s_minus_p_s(self) -> float | None:
        """Only where enough levels agree on it."""
        apart = (self.s_s - self.p_s)[np.isfinite(self.s_s)]
        if len(apart) < max(0.3 * len(self.p_s), 1):
            return None
        median = float(np.median(apart))
        return median if np.median(np.abs(apart - median)) < 0.25 * median else None


def aic_onset(energy: Floats) -> int:
    """Where a series of squared samples is best split into two of different variance."""
    count = len(energy)
    before = np.arange(1, count)
    total = np.cumsum(energy, dtype=np.float64)
    first, second = total[:-1] / before, (total[-1] - total[:-1]) / (count - before)
    floor = 1e-4 * energy.max() + TINY  # below it lie a filter's precursors
    criterion = before * np.log(first + floor) + (count - before) * np.log(second + floor)
    margin = min(4, (count - 2) // 2)
    return margin + 1 + int(criterion[margin : len(criterion) - margin].argmin())


def pick(energy: Floats, rate_hz: float, period_s: float) -> Picks:
    """`energy` is level × time, summed over components, with noise of mean 1 before the event."""
    period = max(round(period_s * rate_hz), 4)
    smooth = ndimage.uniform_filter1d(energy, period, axis=1)
    p, s = np.full((2, len(energy)), np.nan)
    for level, (sharp, row) in enumerate(zip(energy, smooth, strict=True)):
        above = np.flatnonzero(row > max(5, 2e-3 * row.max()))
        if not len(above) or above[0] < 3:
            continue
        crest = above[0] + int(row[above[0] : above[0] + 2 * period].argmax())
        first = max(crest - 12 * period, 0)
        p[level] = first + aic_onset(sharp[first : crest + period // 2 + 1])
        fallen = np.flatnonzero(row[crest:] < 0.3 * row[crest])
        lull = crest + min(int(fallen[0]) if len(fallen) else period, 3 * period)
        if lull + 2 * period >= len(row):
            continue
        second = lull + int(row[lull:].argmax())
        if second - lull > period and row[second] > _LEAST_RISE * max(row[lull:second].min(), 1):
            s[level] = lull + aic_onset(sharp[lull : second + period // 2 + 1])
    return _without_strays(p / rate_hz, s / rate_hz, period_s)


def _without_strays(p_s: Floats, s_s: Floats, period_s: float) -> Picks:
    """Where P was too weak to see, the only pick is the S that the neighbours have."""
    both = np.flatnonzero(np.isfinite(s_s))
    for level in np.flatnonzero(np.isfinite(p_s) & np.isnan(s_s)) if len(both) >= 3 else ():
        near = both[np.argsort(np.abs(both - level))[:3]]
        from_p, from_s = (abs(p_s[level] - np.median(each[near])) for each in (p_s, s_s))
        if from_s + period_s < from_p:
            p_s[level] = np.nan
    return Picks(p_s, s_s)
