"""P and S onsets by the Akaike information criterion."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

# Every value here was chosen on synthetic records. Energies are over the noise's.
_PRECURSOR_ENERGY = 1e-4  # of the peak; below it lie a filter's precursors
_EDGE_SAMPLES = 4  # the criterion is unstable this near an end
_SHORTEST_PERIOD_SAMPLES = 4

_LEAST_P_ENERGY, _LEAST_P_SHARE = 5, 2e-3  # the share is of the level's peak
_FEWEST_LEAD_SAMPLES = 3
_CREST_PERIODS, _LEAD_PERIODS = 2, 12

_TROUGH_SHARE, _TROUGH_PERIODS = 0.3, 3  # where P has died down, and at the latest
_FEWEST_PERIODS_LEFT = 2
_LEAST_S_RISE = 8.0  # over the lowest energy since then

_NEIGHBOURS = 3
_LEAST_LEVEL_SHARE = 0.3  # with an S pick
_MOST_DEVIATION = 0.25  # of the median S − P


@dataclass(frozen=True)
class PhasePicks:
    """Seconds into the traces, for each level, and NaN where there is none."""

    p_s: Floats
    s_s: Floats

    @property
    def s_minus_p_s(self) -> float | None:
        """The median over the levels, where enough of them agree on it."""
        apart = (self.s_s - self.p_s)[np.isfinite(self.s_s)]
        if len(apart) < max(_LEAST_LEVEL_SHARE * len(self.p_s), 1):
            return None
        median = float(np.median(apart))
        return median if np.median(np.abs(apart - median)) < _MOST_DEVIATION * median else None


def aic_onset(energy: Floats) -> int:
    """Where a series of squared samples is best split into two of different variance."""
    count = len(energy)
    before = np.arange(1, count)
    total = np.cumsum(energy, dtype=np.float64)
    first, second = total[:-1] / before, (total[-1] - total[:-1]) / (count - before)
    floor = _PRECURSOR_ENERGY * energy.max() + TINY
    criterion = before * np.log(first + floor) + (count - before) * np.log(second + floor)
    margin = min(_EDGE_SAMPLES, (count - 2) // 2)
    return margin + 1 + int(criterion[margin : len(criterion) - margin].argmin())


def pick_phases(energy: Floats, rate_hz: float, period_s: float) -> PhasePicks:
    """Pick P and S on each level, at the minimum of the Akaike information criterion.

        AIC(k) = k·ln var(x₁ ... xₖ) + (N − k)·ln var(xₖ₊₁ ... x_N)

    P is sought before the first rise in energy, and S before the largest rise after P has died
    down. A lone arrival is called P.

    Parameters
    ----------
    energy
        Level × time: squared samples averaged over the components, with noise of mean 1. It should
        begin about 0.1 s before the event.
    rate_hz
        The sample rate.
    period_s
        The event's dominant period, typically 0.004 to 0.02 s.

    References
    ----------
    Maeda (1985), Zisin 38, 365–379, for this form of the criterion. St-Onge (2013), §4.3, picks
    microseismic events with it.
    """
    period = max(round(period_s * rate_hz), _SHORTEST_PERIOD_SAMPLES)
    smoothed = ndimage.uniform_filter1d(energy, period, axis=1)
    p, s = np.full((2, len(energy)), np.nan)
    for level, (raw, row) in enumerate(zip(energy, smoothed, strict=True)):
        above = np.flatnonzero(row > max(_LEAST_P_ENERGY, _LEAST_P_SHARE * row.max()))
        if not len(above) or above[0] < _FEWEST_LEAD_SAMPLES:
            continue
        crest = above[0] + int(row[above[0] : above[0] + _CREST_PERIODS * period].argmax())
        first = max(crest - _LEAD_PERIODS * period, 0)
        p[level] = first + aic_onset(raw[first : crest + period // 2 + 1])
        fallen = np.flatnonzero(row[crest:] < _TROUGH_SHARE * row[crest])
        trough = crest + min(int(fallen[0]) if len(fallen) else period, _TROUGH_PERIODS * period)
        if trough + _FEWEST_PERIODS_LEFT * period >= len(row):
            continue
        second = trough + int(row[trough:].argmax())
        if second - trough <= period:
            continue
        if row[second] > _LEAST_S_RISE * max(row[trough:second].min(), 1):
            s[level] = trough + aic_onset(raw[trough : second + period // 2 + 1])
    return _without_s_taken_for_p(p / rate_hz, s / rate_hz, period_s)


def _without_s_taken_for_p(p_s: Floats, s_s: Floats, period_s: float) -> PhasePicks:
    """Where P was too weak to see, the only pick is the S that the neighbours have."""
    both = np.flatnonzero(np.isfinite(s_s))
    lone = np.flatnonzero(np.isfinite(p_s) & np.isnan(s_s))
    for level in lone if len(both) >= _NEIGHBOURS else ():
        near = both[np.argsort(np.abs(both - level))[:_NEIGHBOURS]]
        from_p, from_s = (abs(p_s[level] - np.median(each[near])) for each in (p_s, s_s))
        if from_s + period_s < from_p:
            p_s[level] = np.nan
    return PhasePicks(p_s, s_s)
