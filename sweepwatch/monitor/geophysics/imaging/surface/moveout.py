"""Stacking velocities, normal moveout and the midpoint stack."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.layered import thickness_above
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread, summed
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth

_INTERVAL_M_S = 300, 7000  # from dry soil to hard rock

# Chosen, and tried on synthetic lines only.
_MAX_OFFSET_DEPTHS, _MUTE_TAPER = 1.6, 0.2  # 39° of incidence, and a stretch of 28%
_SCAN_RANGE, _SCAN_STEP = (0.7, 2.2), 0.006  # times the refractor's velocity; a share of itself
_SUPERGATHERS, _SUPERGATHER_BINS = 8, 12
_MIN_SEMBLANCE, _NOISE_MULTIPLE = 0.2, 3  # of a pick; noise alone gives 1 / traces
_RESOLVED = 0.7  # of a pick's semblance: the most at either end of the scan
_PICK_SHARE = 0.3  # of the best pick's score
_PEAK_PERIODS, _PEAK_VELOCITY = 1.5, 0.08  # a pick is the best within so much of it
_INTERVAL_RANGE = 0.85, 2.0  # of a Dix velocity over the RMS above; multiples and PS are slower
_NOISY = 10  # times the stack's usual variance; noisier times are turned down
_MIN_FOLD = 0.15  # of the line's largest weight at that time; with less, the stack fades out


@dataclass(frozen=True)
class StackingVelocities:
    """RMS velocities at some two-way times, joined by intervals of even velocity (Dix)."""

    times_s: Floats
    rms_m_s: Floats
    semblance: Floats  # NaN where the velocities were given

    @classmethod
    def of_layers(cls, tops_m: Floats, speeds_m_s: Floats, until_s: float) -> "StackingVelocities":
        """`tops_m` are below the datum. The first layer reaches up to it."""
        tops_m = np.append(0, np.maximum(tops_m[1:], 0))
        bases_m = np.unique(np.append(tops_m, tops_m[-1] + until_s * speeds_m_s[-1]))[1:]
        spent_s = 2 * thickness_above(tops_m, bases_m) / speeds_m_s
        times_s = spent_s.sum(axis=1)
        rms_m_s = np.sqrt(spent_s @ speeds_m_s**2 / times_s)
        return cls(times_s, rms_m_s, np.full(len(times_s), np.nan))

    @property
    def interval_m_s(self) -> Floats:
        """Above each time: v² = Δ(V² t) / Δt."""
        squared = np.diff(self.rms_m_s**2 * self.times_s, prepend=0) / np.diff(
            self.times_s, prepend=0
        )
        return np.asarray(np.sqrt(np.clip(squared, *np.square(_INTERVAL_M_S))))

    def interval_at(self, times_s: Floats) -> Floats:
        return np.asarray(self.interval_m_s[np.searchsorted(self.times_s[:-1], times_s)])

    def rms_at(self, times_s: Floats) -> Floats:
        times_s = np.maximum(times_s, TINY)
        return np.asarray(np.sqrt(self._spent_s(times_s) @ self.interval_m_s**2 / times_s))

    def depth_m(self, times_s: Floats) -> Floats:
        return np.asarray(self._spent_s(times_s) @ self.interval_m_s / 2)

    def _spent_s(self, times_s: Floats) -> Floats:
        return thickness_above(np.append(0, self.times_s[:-1]), times_s)


@dataclass(frozen=True)
class VelocityScan:
    velocities_m_s: Floats
    semblance: Floats  # velocity × two-way time
    traces: Floats  # the effective number of offsets in it, at each time

    def along(self, rms_m_s: Floats) -> Floats:
        """The semblance at each time's own velocity, or 0 where it is no more than noise gives."""
        rows = np.searchsorted(self.velocities_m_s[:-1], rms_m_s)
        return np.asarray(self.significant[rows, np.arange(len(rows))])

    @property
    def significant(self) -> Floats:
        least = np.maximum(_MIN_SEMBLANCE, _NOISE_MULTIPLE / np.maximum(self.traces, 1))
        return np.asarray(self.semblance * (self.semblance > least))


def mute(offsets_m: Floats, times_s: Floats, velocities_m_s: Floats | float) -> Floats:
    """Offsets × time: 1, falling to 0 where an offset is too large for the depth."""
    widest_m = _MAX_OFFSET_DEPTHS * velocities_m_s * times_s / 2 + TINY
    return ramp((1 - offsets_m[..., None] / widest_m) / _MUTE_TAPER).astype(np.float32)


def corrected(traces: Floats, offsets_m: Floats, rate_hz: float, rms_m_s: Floats | float) -> Floats:
    """Normal moveout: trace × time, read at t = √(t₀² + x² / V²) by linear interpolation."""
    count = traces.shape[-1]
    at = np.hypot(np.arange(count), offsets_m[:, None] * rate_hz / rms_m_s).astype(np.float32)
    before = np.minimum(at.astype(np.intp), count - 2)
    flat = before + count * np.arange(len(traces))[:, None]
    first, second = traces.take(flat), traces.take(flat + 1)
    share = at - before.astype(np.float32)
    return np.asarray((first + share * (second - first)) * (share <= 1))


def scan_velocities(
    even: Floats,
    clarity: Floats,
    spread: Spread,
    rate_hz: float,
    refractor_m_s: float,
    period_s: float,
) -> VelocityScan:
    """Weighted semblance, |Σ u a|² / (Σ u Σ u |a|²) of the analytic traces a, over supergathers.

    `even` are the balanced shots. The weights u are the mute times the `clarity` of each offset bin
    and time: its response to P over its usual RMS. So offsets that ground roll covers, or at which
    a fibre is deaf, count little. They are the same for every trial, or they would favour some.

    References
    ----------
    Neidell and Taner (1971), Semblance and other coherency measures for multichannel data,
    Geophysics 36.
    """
    times_s = np.arange(even.shape[-1]) / rate_hz
    slowest, fastest = np.log(_SCAN_RANGE)
    velocities_m_s = refractor_m_s * np.exp(np.arange(slowest, fastest, _SCAN_STEP))
    coherent, total = np.zeros((2, len(velocities_m_s), len(times_s)))
    counts = []
    for traces, offsets_m, bins in _supergathers(even, spread):
        analytic = signal.hilbert(traces).astype(np.complex64)
        weights = corrected(clarity[bins], offsets_m, rate_hz, refractor_m_s)
        weights *= mute(offsets_m, times_s, refractor_m_s)
        weights /= weights.sum(axis=0) + TINY
        counts.append(weights.sum(axis=0) / (np.square(weights).sum(axis=0) + TINY))
        for row, velocity_m_s in enumerate(velocities_m_s):
            flat = corrected(analytic, offsets_m, rate_hz, velocity_m_s)
            coherent[row] += np.abs((weights * flat).sum(axis=0)) ** 2
            total[row] += (weights * np.abs(flat) ** 2).sum(axis=0)
    # Against the most power nearby, and not its own, a pulse's side lobes score less than its peak.
    total = ndimage.maximum_filter1d(total, 2 * round(_PEAK_PERIODS * period_s * rate_hz) + 1)
    return VelocityScan(velocities_m_s, coherent / (total + TINY), np.mean(counts, axis=0))


def _supergathers(shots: Floats, spread: Spread) -> list[tuple[Floats, Floats, Integers]]:
    """Neighbouring midpoints, with the traces of each offset averaged; their offsets and bins."""
    live, bins = shots.any(axis=-1), spread.midpoint_bins
    shares = (np.arange(_SUPERGATHERS) + 1) / (_SUPERGATHERS + 1)
    gathers: list[tuple[Floats, Floats, Integers]] = []
    for middle in np.unique(np.quantile(bins[live], shares).round()):
        near = live & (np.abs(bins - middle) <= _SUPERGATHER_BINS / 2)
        present, offsets = np.unique(spread.offset_bins[near], return_inverse=True)
        folds = np.bincount(offsets)
        offsets_m = np.bincount(offsets, spread.offsets_m[near]) / folds
        gathers.append((summed(shots[near], offsets) / folds[:, None], offsets_m, present))
    return gathers


def pick_velocities(
    scan: VelocityScan, slowest_m_s: Floats, rate_hz: float, period_s: float
) -> StackingVelocities:
    """The series of the scan's peaks with the most semblance that rock could give.

    Peaks under `slowest_m_s`, at each time, are converted waves or multiples.
    """
    semblance = scan.significant
    reach = round(_PEAK_VELOCITY / _SCAN_STEP), round(_PEAK_PERIODS * period_s * rate_hz)
    is_peak = semblance == ndimage.maximum_filter(semblance, 2 * np.array(reach) + 1)
    # Where the offsets are too short to show moveout, every velocity stacks alike.
    is_peak &= scan.semblance[[0, -1]].max(axis=0) < _RESOLVED * semblance
    is_peak &= scan.velocities_m_s[:, None] > slowest_m_s
    columns, rows = np.nonzero(is_peak.T)
    if not len(rows):
        raise InputError("no P reflection lines up at any velocity: give the velocities as layers")
    times_s, speeds, scores = columns / rate_hz, scan.velocities_m_s[rows], semblance[rows, columns]
    gains = scores - _PICK_SHARE * scores.max()
    best, above = gains.copy(), np.full(len(rows), -1)
    for pick in range(len(rows)):
        apart_s = times_s[pick] - times_s[:pick]
        dix = speeds[pick] ** 2 * times_s[pick] - speeds[:pick] ** 2 * times_s[:pick]
        low, high = (apart_s * (each * speeds[:pick]) ** 2 for each in _INTERVAL_RANGE)
        totals = np.where((dix > low) & (dix < high), best[:pick], 0)
        if totals.max(initial=0) > 0:
            above[pick] = totals.argmax()
            best[pick] += totals.max()
    chain = [int(best.argmax())]
    while above[chain[0]] >= 0:
        chain.insert(0, int(above[chain[0]]))
    return StackingVelocities(times_s[chain], speeds[chain], scores[chain])


def flattened(shots: Floats, spread: Spread, rate_hz: float, rms_m_s: Floats) -> Floats:
    """Every shot after normal moveout."""
    pairs = zip(shots, spread.offsets_m, strict=True)
    return np.array([corrected(shot, offsets_m, rate_hz, rms_m_s) for shot, offsets_m in pairs])


def stack(flat: Floats, weights: Floats, spread: Spread) -> Floats:
    """Midpoint × time: the weighted mean, fading out where the weights are few or poor."""
    fold = summed(weights, spread.midpoint_bins)
    least = _MIN_FOLD * fold.max(axis=0) + TINY
    return np.asarray(summed(flat * weights, spread.midpoint_bins) / np.maximum(fold, least))


def noise_gain(flat: Floats, weights: Floats, spread: Spread, period_samples: float) -> Floats:
    """For each time: 1, or less where the stack is mostly ground roll that no offset escapes.

    It is Wiener's S / (S + σ²), for the variance σ² of the stack, from its traces' scatter, and the
    power S of the flat signal. Ordinary noise is added to S, so that most times are left alone.
    """
    bins, scale = spread.midpoint_bins, weights.max()
    fold, squares = (summed((weights / scale) ** power, bins) + TINY for power in (1, 2))
    mean = summed(flat * weights / scale, bins) / fold
    scatter = summed((flat - mean[bins]) ** 2 * weights / scale, bins) / fold
    variance = scatter / np.maximum(fold**2 / squares - 1, _MIN_FOLD)
    best = np.bincount(bins.ravel()) >= np.bincount(bins.ravel()).max() / 2
    noise, flat_power = (
        smooth(each, 2 * period_samples)
        for each in (np.median(variance[best], axis=0), np.median(mean[best], axis=0) ** 2)
    )
    wanted = np.maximum(flat_power - noise, 0) + _NOISY * np.median(noise[noise > 0])
    return np.asarray(wanted / (wanted + noise), np.float32)
