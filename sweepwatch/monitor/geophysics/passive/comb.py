"""The comb on clamped geophones: teeth at n/4 · f₀ for n ≥ 4, with f₀ near V_steel / spacing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.comb_interference import (
    ORDERS,
    USABLE_BAND,
    is_machinery,
    is_mains,
)
from sweepwatch.monitor.geophysics.passive.line_spectrum import LINE_Z, LineSpectrum, line_spectrum
from sweepwatch.monitor.geophysics.spectra import refine_peaks
from sweepwatch.quality import Quality

# Chosen to bracket the 5,625 and 5,780 m/s of St-Onge's two wells (2013, chapter 3).
STEEL_M_S = (5300.0, 6100.0)
# Twice the fastest drift that he saw (§3.5.1).
_FASTEST_DRIFT_HZ_S = 0.4

# The search. A score is a log likelihood ratio: Gaussian noise reaches it about once in e^score
# trials. All were chosen on synthetic records.
FEWEST_TEETH = 3
_SCORE_TO_ACQUIRE, _SCORE_TO_TRACK = 19.0, 10.0
_TRACK_MEMORY_S, _TRACK_GATE_HZ = 30.0, 0.2
_SEARCH_STEP_HZ, _PLATEAU_STEPS = 0.04, 7
_RIVAL_SHARE = 0.7  # of the best score
_TOOTH_WIDTH = 0.002  # of the frequency
_ABSENT_PRIOR, _WEAK_PRIOR, _STRONG_PRIOR = 0.5, 0.25, 0.25
_WEAK_Z, _STRONG_Z, _MOST_Z = 1.5, 3.5, 10
_MOST_SCORE_PER_TOOTH = 8.0
_CROWDING_BINS, _CROWDING_ODDS = 2400, 0.7
_EARLY_END_PENALTY = 2  # for a comb that stops below the highest tooth recorded

# The refinement. Chosen on synthetic records.
_FEWEST_MEASURED = 2  # teeth
_PEAK_SEARCH_BINS, _PEAK_SMOOTHING_HZ = 4, 0.3
_LEAST_TOOTH_Z = 2.5
_PEAK_WIDTH_HZ = 0.33  # a tooth's standard error at unit signal-to-noise ratio
_LEAST_SIGMA_HZ = 1e-3
_MOST_POWER = 2  # over the median tooth's, so that a stray line gets no more weight
_OUTLIER_SIGMAS = 4


@dataclass(frozen=True)
class CombWindow:
    """The comb in one window. `f0_hz` is None unless `quality` is OK."""

    time_s: float
    quality: Quality
    channels: Mask  # those used
    f0_hz: float | None = None
    sigma_hz: float | None = None
    teeth: dict[int, float] = field(default_factory=dict)  # by n: amplitude over the noise's RMS
    half_teeth: bool = False
    candidates_hz: tuple[float, ...] = ()  # where more than one f₀ fits
    spectrum: LineSpectrum | None = None


@dataclass(frozen=True)
class CombAverage:
    """The comb over several windows."""

    time_s: float
    f0_hz: float
    sigma_hz: float
    tooth_amplitude: float  # the median, over the noise's RMS
    half_teeth_share: float  # of the windows
    middle: CombWindow


@dataclass(frozen=True)
class CombAbsence:
    """Several windows, most of which had no f₀."""

    time_s: float
    quality: Quality  # the commonest reason
    middle: CombWindow


def teeth_recorded(spacing_m: float, rate_hz: float) -> int:
    """How many teeth of the lowest f₀ searched for lie in the usable band."""
    return int((ORDERS / 4 * STEEL_M_S[0] / spacing_m < USABLE_BAND * rate_hz).sum())


class CombTracker:
    """Follows the fundamental f₀ of the comb spectrum from one window to the next.

    Geophones clamped L apart may record lines, or teeth, at

        fₙ = n/4 · f₀,  n = 4, 5, ...,  f₀ ≈ V_steel / L.

    Each trial f₀ is scored by Σₙ ln Λ(z(fₙ)), where z is the whitened spectrum in σ of the noise
    and Λ is the likelihood ratio of a tooth that may be absent, weak or strong. At the best trial
    each tooth's own peak gives an estimate 4·fₙ/n. Those that agree are averaged with weights
    1/σₙ². A comb near the last one needs a lower score than a new one.

    Parameters
    ----------
    spacing_m
        L, the distance between clamps: typically 12 to 30 m.
    mains_hz
        50 or 60. Without it, the harmonics of both are masked.

    References
    ----------
    St-Onge (2013), §3.4.1 and appendix 4, for the comb. He picks its first tooth on each channel
    and takes the median; the joint search over all teeth is this project's own.
    """

    def __init__(self, spacing_m: float, mains_hz: float | None = None) -> None:
        self._range_hz = STEEL_M_S[0] / spacing_m, STEEL_M_S[1] / spacing_m
        self._mains_hz = (mains_hz,) if mains_hz else (50.0, 60.0)
        self._last: tuple[float, float] | None = None

    def measure(self, data: Floats, rate_hz: float, time_s: float) -> CombWindow:
        """`data` is channel × time, 2 s long and in any unit, and `time_s` is its centre."""
        spectrum = line_spectrum(data, rate_hz, self._range_hz[0] / 4)
        if spectrum is None:
            quality = Quality.GAP if np.isnan(data).any() else Quality.DEAD
            return CombWindow(time_s, quality, np.zeros(len(data), bool))
        used = spectrum.used
        mains = np.any([spectrum.near_harmonics(hz) for hz in self._mains_hz], axis=0)
        usable = ~spectrum.machinery & (spectrum.hertz < USABLE_BAND * rate_hz)
        off_mains = usable & ~mains
        if found := self._search(spectrum, off_mains, time_s):
            usable = off_mains
        else:  # every tooth may lie on a mains harmonic, as at 400 Hz with 50 Hz mains
            found = [
                hz
                for hz in self._search(spectrum, usable, time_s)[:1]
                if not is_mains(
                    spectrum, hz, self._mains_hz, self._on_track(np.array([hz]), time_s)[0]
                )
            ]
        if len(found) != 1:
            quality = Quality.AMBIGUOUS if found else Quality.NO_COMB
            return CombWindow(time_s, quality, used, candidates_hz=tuple(found), spectrum=spectrum)
        if is_machinery(spectrum, found[0], off_mains):
            return CombWindow(time_s, Quality.SHAKING, used, spectrum=spectrum)
        if not (fit := _refine(spectrum, found[0], usable)):
            return CombWindow(time_s, Quality.LOW_SNR, used, spectrum=spectrum)
        f0_hz, sigma_hz, teeth = fit
        self._last = time_s, f0_hz
        half = _score(spectrum, np.array([f0_hz]), ORDERS + 0.5, off_mains)[0] > _SCORE_TO_TRACK
        return CombWindow(
            time_s, Quality.OK, used, f0_hz, sigma_hz, teeth, bool(half), spectrum=spectrum
        )

    def _on_track(self, f0_hz: Floats, time_s: float) -> Mask:
        """Which trials the last f₀ could have drifted to."""
        if self._last is None or time_s - self._last[0] > _TRACK_MEMORY_S:
            return np.zeros(f0_hz.shape, bool)
        gate_hz = _TRACK_GATE_HZ + _FASTEST_DRIFT_HZ_S * (time_s - self._last[0])
        return np.asarray(np.abs(f0_hz - self._last[1]) < gate_hz)

    def _search(self, spectrum: LineSpectrum, usable: Mask, time_s: float) -> list[float]:
        """The best f₀, and a rival if other teeth support one nearly as well."""
        trials_hz = np.arange(*self._range_hz, _SEARCH_STEP_HZ)
        needed = np.where(self._on_track(trials_hz, time_s), _SCORE_TO_TRACK, _SCORE_TO_ACQUIRE)
        found: list[float] = []
        least, usable = 0.0, usable.copy()
        for _ in range(2):
            scores = _score(spectrum, trials_hz, ORDERS, usable)
            # Scores saturate, so take the middle of a flat top.
            smoothed = ndimage.uniform_filter1d(scores, _PLATEAU_STEPS)
            best = int((smoothed + scores - 2 * needed).argmax())
            own = spectrum.near_harmonics(trials_hz[best] / 8, _TOOTH_WIDTH)  # with half teeth
            score = _score(spectrum, trials_hz[best : best + 1], ORDERS, usable, own)[0]
            if score < max(needed[best], least):
                break
            found.append(float(trials_hz[best]))
            least, usable = max(_RIVAL_SHARE * score, _SCORE_TO_ACQUIRE), usable & ~own
        return found


def average_windows(windows: Sequence[CombWindow]) -> CombAverage | CombAbsence:
    """The mean f₀ of the N windows that have one, with σ = √(Σσᵢ²) / N, both in Hz.

    The windows are taken to be independent. At least half of them must have an f₀.
    """
    good = [each for each in windows if each.f0_hz is not None]
    if 2 * len(good) < len(windows):
        reasons = Counter(each.quality for each in windows if each.quality)
        time_s = float(np.mean([each.time_s for each in windows]))
        return CombAbsence(time_s, reasons.most_common(1)[0][0], windows[len(windows) // 2])
    time_s, f0_hz = np.mean([(each.time_s, each.f0_hz or 0) for each in good], axis=0).tolist()
    return CombAverage(
        time_s,
        f0_hz,
        sigma_hz=float(np.linalg.norm([each.sigma_hz or 0 for each in good])) / len(good),
        tooth_amplitude=float(np.median([size for each in good for size in each.teeth.values()])),
        half_teeth_share=sum(each.half_teeth for each in good) / len(good),
        middle=good[len(good) // 2],
    )


def _score(
    spectrum: LineSpectrum,
    f0_hz: Floats,
    orders: Floats | Integers,
    usable: Mask,
    own: Mask | None = None,
) -> Floats:
    """The log likelihood ratio of a comb at each f₀. `own` marks the bins of its teeth."""
    z = np.minimum(spectrum.z, _MOST_Z)
    # A unit Gaussian of mean μ, against one of mean 0, has the likelihood ratio exp(μz − μ²/2).
    weak, strong = (np.exp(mean * z - mean**2 / 2) for mean in (_WEAK_Z, _STRONG_Z))
    ratio = np.log(_ABSENT_PRIOR + _WEAK_PRIOR * weak + _STRONG_PRIOR * strong)
    most = np.full(len(z), _MOST_SCORE_PER_TOOTH)
    if own is not None:  # among many other lines, a strong one proves less
        others = ((z > LINE_Z) & usable & ~own).astype(float)
        crowding = ndimage.uniform_filter1d(others, _CROWDING_BINS)
        most = np.minimum(most, np.log(_CROWDING_ODDS / np.maximum(crowding, 1e-9)))
    at = spectrum.bins(np.outer(f0_hz, orders / 4))
    evidence = np.where(usable, np.minimum(ratio, most), 0)[at]
    # Higher teeth may be filtered out: the comb can end anywhere after its first four.
    running = np.cumsum(evidence, axis=1)[:, 3:]
    return np.asarray(np.maximum(running[:, -1], running.max(axis=1) - _EARLY_END_PENALTY))


def _refine(
    spectrum: LineSpectrum, f0_hz: float, usable: Mask
) -> tuple[float, float, dict[int, float]] | None:
    """f₀, its standard error and the teeth's amplitudes, from each tooth's own peak."""
    offsets, bin_hz = np.arange(-_PEAK_SEARCH_BINS, _PEAK_SEARCH_BINS + 1), spectrum.hertz[1]
    around = np.clip(spectrum.bins(ORDERS * f0_hz / 4)[:, None] + offsets, 0, len(usable) - 1)
    # Smoothing makes the peak of a drifting tooth its frequency at the window's centre.
    rows = np.log(ndimage.gaussian_filter1d(spectrum.power, _PEAK_SMOOTHING_HZ / bin_hz)[around])
    top = rows.argmax(axis=1)
    at = around[np.arange(len(top)), top]
    good = (top > 0) & (top < len(offsets) - 1) & usable[at] & (spectrum.z[at] > _LEAST_TOOTH_Z)
    if good.sum() < _FEWEST_MEASURED:
        return None
    orders, excess = ORDERS[good], spectrum.power[at][good] - 1
    each_hz = (around[:, 0] + refine_peaks(rows, top))[good] * bin_hz * 4 / orders
    snr = np.minimum(excess, _MOST_POWER * np.median(excess))
    sigmas = _PEAK_WIDTH_HZ * np.sqrt((1 + snr) / spectrum.effective_channels) / snr * 4 / orders
    sigmas = np.hypot(sigmas, _LEAST_SIGMA_HZ)
    misfit = np.abs(each_hz - each_hz[:, None]) / np.hypot(sigmas, sigmas[:, None])
    centre = np.minimum(misfit, _OUTLIER_SIGMAS).sum(axis=1).argmin()
    apart = np.abs(each_hz - each_hz[centre])
    agree = apart < _OUTLIER_SIGMAS * np.maximum(np.hypot(sigmas, sigmas[centre]), np.median(apart))
    if agree.sum() < _FEWEST_MEASURED:
        return None
    weights = sigmas[agree] ** -2
    mean_hz = np.average(each_hz[agree], weights=weights)
    reduced_chi2 = (weights * (each_hz[agree] - mean_hz) ** 2).sum() / (agree.sum() - 1)
    amplitudes = np.sqrt(excess[agree]) * spectrum.unit_amplitude[at][good][agree]
    teeth = dict(zip(orders[agree].tolist(), amplitudes.tolist(), strict=True))
    return float(mean_hz), float(np.sqrt(max(reduced_chi2, 1) / weights.sum())), teeth
