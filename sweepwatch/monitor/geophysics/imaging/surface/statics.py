"""Static corrections: the delay under each shot point and each station."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import lsqr

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.outliers import roll_off
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread, summed
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, delay, ramp, refine_peaks, smooth

# From saturated soil to hard rock, and the delay of up to 40 m of dry soil.
_REFRACTOR_M_S, _INTERCEPTS_S = np.geomspace(1200, 6500, 120), np.arange(-0.02, 0.12, 0.002)

# Chosen, and tried on synthetic lines only.
_ONSET_S, _ONSET_FLOOR = 0.012, 1e-5  # the windows of an onset, and the least power that counts
_ONSET_TRACES = 1500
_BEFORE_S, _AFTER_S, _WINDOW_TAPER_S = 0.02, 0.05, 0.015  # the first arrivals, about the refractor
_SLOWEST_BELOW = 0.92  # of the refractor's velocity; converted waves stack at 0.7 of P's
_ROUNDS = 4
_MIN_GAIN = 1.03  # in the stack's power; with less, the lags were noise
_MIN_CORRELATION = 0.6  # of the median trace with its pilot
_CHANCE_MULTIPLE = 3  # delays must explain so many times the share of random lags that they would
_DAMPING = 0.3  # against a trace's weight of 1
_REWEIGHTINGS, _OUTLIER_SIGMAS, _MIN_SIGMA_SAMPLES = 3, 3, 0.1


@dataclass(frozen=True)
class Statics:
    """How late the ground makes each shot point and station. It is taken off their traces."""

    shots_s: Floats
    stations_s: Floats

    def __add__(self, other: "Statics") -> "Statics":
        return Statics(self.shots_s + other.shots_s, self.stations_s + other.stations_s)

    @property
    def traces_s(self) -> Floats:
        return np.asarray(np.add.outer(self.shots_s, self.stations_s))

    def removed(self, shots: Floats, rate_hz: float) -> Floats:
        return _advanced(shots, self.traces_s * rate_hz)


@dataclass(frozen=True)
class Refractor:
    """The straight line that the first arrivals follow best."""

    velocity_m_s: float
    intercept_s: float

    def window(self, offsets_m: Floats, times_s: Floats) -> Floats:
        """Offsets × time: 1 on the first arrivals, tapering to 0."""
        after_s = times_s - self.intercept_s - offsets_m[..., None] / self.velocity_m_s
        inside_s = np.minimum(after_s + _BEFORE_S, _AFTER_S - after_s)
        return ramp(inside_s / _WINDOW_TAPER_S).astype(np.float32)

    def slowest_rms_m_s(self, times_s: Floats) -> Floats:
        """Of a P reflection at each two-way time, if no deeper rock is much slower than this."""
        below = 1 - (self.intercept_s + _BEFORE_S) / np.maximum(times_s, TINY)
        return np.asarray(_SLOWEST_BELOW * self.velocity_m_s * np.sqrt(np.clip(below, 0, 1)))

    def mute(self, offsets_m: Floats, times_s: Floats) -> Floats:
        """Offsets × time: 0 until the first arrivals have passed, and then 1."""
        after_s = times_s - self.intercept_s - offsets_m[..., None] / self.velocity_m_s
        return ramp(1 + (after_s - _AFTER_S) / _WINDOW_TAPER_S).astype(np.float32)


def find_refractor(shots: Floats, spread: Spread, rate_hz: float) -> Refractor:
    """Scan t = t₀ + x / v for the largest sum of onsets: the log of power after over before."""
    live = shots.any(axis=-1)
    every = live.sum() // _ONSET_TRACES + 1
    chosen = tuple(each[::every] for each in np.nonzero(live))
    width = max(round(_ONSET_S * rate_hz), 1)
    power = smooth(shots[chosen] ** 2, width)
    # The running maximum has no onset where a later wave is no stronger than one before it.
    level = np.log(np.maximum.accumulate(power, axis=1) + _ONSET_FLOOR * power.max(axis=1)[:, None])
    padded = np.pad(level, ((0, 0), (width, width)), "edge")
    onsets = np.pad(padded[:, 2 * width :] - padded[:, : -2 * width], ((0, 0), (1, 1)))
    rows, offsets_m = np.arange(len(onsets)), spread.offsets_m[chosen]

    def sums(velocity_m_s: float) -> Floats:
        at = np.round((_INTERCEPTS_S[:, None] + offsets_m / velocity_m_s) * rate_hz).astype(int)
        return np.asarray(onsets[rows, np.clip(at + 1, 0, onsets.shape[1] - 1)].sum(axis=1))

    scan = np.array([sums(each) for each in _REFRACTOR_M_S])
    velocity, intercept = np.unravel_index(scan.argmax(), scan.shape)
    return Refractor(float(_REFRACTOR_M_S[velocity]), float(_INTERCEPTS_S[intercept]))


def elevation_statics(spread: Spread, velocity_m_s: float) -> Statics:
    """The vertical time through rock of this velocity, from each place down to the datum."""
    heights_m = (spread.datum_m - each[:, 2] for each in (spread.sources_m, spread.stations_m))
    return Statics(*(each / velocity_m_s for each in heights_m))


def refraction_statics(
    shots: Floats, spread: Spread, refractor: Refractor, rate_hz: float, reach_s: float
) -> Statics:
    """Delay times: each first arrival against the others at its offset, about the line's mean."""
    times_s = np.arange(shots.shape[-1]) / rate_hz
    moveout = spread.offsets_m / refractor.velocity_m_s * rate_hz
    windowed = shots * refractor.window(spread.offsets_m, times_s)
    lead = round((_BEFORE_S + reach_s - refractor.intercept_s) * rate_hz)
    length = round((_BEFORE_S + _AFTER_S + 2 * reach_s) * rate_hz)
    flat = _advanced(windowed, moveout - lead)[..., :length]
    # In bins narrower than the shots' spacing, a delay of every n-th station would not show.
    bins = spread.offset_bins // int(np.ceil(spread.shot_spacing_m / spread.spacing_m) or 1)
    return align(flat, bins, rate_hz, reach_s)


def align(traces: Floats, bins: Integers, rate_hz: float, reach_s: float) -> Statics:
    """Surface-consistent statics that raise the power of the stacks of `bins`.

    Each trace is correlated with the sum of the others in its bin, and the lags are split into
    τᵢⱼ = sᵢ + rⱼ for shot i and station j. A round that does not raise the power is dropped. The
    mean is zero, so the line's mean weathering stays in its times.

    References
    ----------
    Wiggins, Larner and Wisecup (1976), Residual statics analysis as a general linear inverse
    problem, Geophysics 41.
    """
    traces = traces / (np.linalg.norm(traces, axis=-1, keepdims=True) + TINY)
    total = Statics(np.zeros(traces.shape[0]), np.zeros(traces.shape[1]))
    aligned, stacks = traces, summed(traces, bins)
    for _ in range(_ROUNDS):
        step = _delays(aligned, stacks[bins] - aligned, rate_hz, reach_s, bins)
        trial = total + Statics(*(each - each.mean() for each in (step.shots_s, step.stations_s)))
        aligned = trial.removed(traces, rate_hz)
        before, stacks = np.square(stacks).sum(), summed(aligned, bins)
        if np.square(stacks).sum() < (1 if total.traces_s.any() else _MIN_GAIN) * before:
            break
        total = trial
    return total


def repeat_statics(baseline: Floats, monitor: Floats, rate_hz: float, reach_s: float) -> Statics:
    """How much later each place is in the monitor, from windows on the same first arrivals."""
    found = _delays(monitor, baseline, rate_hz, reach_s)
    # Damping draws every delay to zero, so a second pass finds what the first left.
    return found + _delays(found.removed(monitor, rate_hz), baseline, rate_hz, reach_s)


def _delays(
    traces: Floats, pilots: Floats, rate_hz: float, reach_s: float, bins: Integers | None = None
) -> Statics:
    """The traces' lags behind their pilots, split by reweighted least squares.

    What the lags in one of `bins` share is their pilot's, and is left out.
    """
    shots, stations, samples = traces.shape
    reach = max(round(reach_s * rate_hz), 2)
    size, kept = fft.next_fast_len(samples + reach, True), np.arange(-reach, reach + 1)
    rows = np.vstack(
        [
            fft.irfft(fft.rfft(own, size) * fft.rfft(pilot, size).conj(), size)[:, kept]
            for own, pilot in zip(traces, pilots, strict=True)
        ]
    )
    lags = refine_peaks(rows, rows.argmax(axis=1)) - reach
    sizes = np.linalg.norm(traces, axis=-1) * np.linalg.norm(pilots, axis=-1) + TINY
    coefficients = np.maximum(rows.max(axis=1), 0) / sizes.ravel()
    if np.median(np.append(coefficients[coefficients > 0], 0)) < _MIN_CORRELATION:
        return Statics(np.zeros(shots), np.zeros(stations))
    if bins is not None:
        sums, counts = (np.bincount(bins.ravel(), coefficients * each) for each in (lags, 1))
        lags -= (sums / (counts + TINY))[bins.ravel()]
    design = sparse.csr_array(
        sparse.hstack(
            [
                sparse.kron(sparse.eye_array(shots), np.ones((stations, 1))),
                sparse.kron(np.ones((shots, 1)), sparse.eye_array(stations)),
            ]
        )
    )
    weights = coefficients
    for _ in range(_REWEIGHTINGS):
        delays = lsqr(design * weights[:, None], lags * weights, _DAMPING)[0]
        misfit = lags - design @ delays
        sigma = max(float(robust_rms(np.append(misfit[coefficients > 0], 0))), _MIN_SIGMA_SAMPLES)
        weights = coefficients / np.sqrt(roll_off(misfit / (_OUTLIER_SIGMAS * sigma)))
    explained = 1 - np.sum((coefficients * misfit) ** 2) / (
        np.sum((coefficients * lags) ** 2) + TINY
    )
    by_chance = len(delays) / np.count_nonzero(coefficients)
    delays *= explained > min(_CHANCE_MULTIPLE * by_chance, 1 / 2)
    return Statics(delays[:shots] / rate_hz, delays[shots:] / rate_hz)


def _advanced(shots: Floats, samples: Floats) -> Floats:
    return np.array([delay(shot, -each) for shot, each in zip(shots, samples, strict=True)])
