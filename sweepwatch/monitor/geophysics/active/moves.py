"""Have a well's channels moved along it? What tells that from weather and from a leak."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.robust import robust_rms

_GROUND_PARAMETERS = 4  # the weather's two, and a leak's depth and size
LEAST_CHANNELS = 2 * _GROUND_PARAMETERS

_LEAST_MOVE_M = 0.02  # 10 µs in sediments, of which a tenth is left in a differential shift
_TRIALS, _FINE_TRIALS = 120, 41
_KEPT_SHARE = 0.95  # of the channels; those that fit worst may have skipped a cycle
# The weather between two shots, as a share of the delay that the move explains (judgements).
_MOST_WEATHER, _LITTLE_WEATHER = 0.5, 0.05
# How much more the weather delays a well's top than its bottom, as a share of the mean delay.
# Deeper rays cross the soil more steeply, so it is positive. The alerts allow for 0.05.
_WEATHER_GRADIENTS = -0.05, 0.2
_WEATHER_DECAYS = 0.15, 0.5, 5  # of the depth range: from a near source's to a straight line
_LEAK_THICKNESSES_M = 0.01, 10, 30
# Shallower channels may lie in the soil, or time a wave that runs along it (a judgement).
_SHALLOW_M = 60
_UNEXPLAINED = 0.15  # of the variance along the well, beyond the noise (a judgement)
_NOISE_ALLOWANCE = 2
_EXACT = 0.01  # of that variance: the pattern is the move's to a tenth (a judgement)
# Of the likelihood ratio n ln(misfit₁ / misfit₂): five σ, and what a free ramp gains on noise.
_SIGNIFICANT, _BY_CHANCE = 25, 5
_LEAST_MISFIT = 1e-14  # s²: a tenth of a microsecond
_CLEARLY_LESS, _NO_MORE = 0.5, 1.5
_MOST_CHANNELS_QUANTILE = 0.8


@dataclass(frozen=True)
class Traverse:
    """A well's channels in their order along the cable."""

    along_m: Floats
    depths_m: Floats
    arrivals_s: Floats  # of the timed wave before the change, from any origin
    probes: Integers  # the channels whose changes are given

    def moveout_s(self, moves_m: Floats) -> Floats:
        """Move × probe: T(ℓ + δ) − T(ℓ), or NaN where that is off the end."""
        moved_m = self.along_m[self.probes] + moves_m[:, None]
        moved_s = np.interp(moved_m, self.along_m, self.arrivals_s, np.nan, np.nan)
        return np.asarray(moved_s - self.arrivals_s[self.probes])


def arrivals_from_steps(along_m: Floats, steps_s: Floats) -> Floats:
    """T(ℓ) from the delay between neighbours. A missing step takes the slowness around it."""
    lengths_m, known = np.diff(along_m), np.isfinite(steps_s)
    if not known.any():
        return np.zeros(len(along_m))
    slowness = np.interp(along_m[1:], along_m[1:][known], (steps_s / lengths_m)[known])
    return np.concatenate([[0], np.cumsum(slowness * lengths_m)])


def find_move(
    well: Traverse, changes_s: Floats, sigma_s: float, correlated: float = 1.0
) -> float | None:
    """How far the channels have moved along the cable, in metres, or None if they have not.

    The change y of each channel's time shift, since a few shots ago, is fitted by three models:

        a move     y = a + T(ℓ + δ) − T(ℓ)
        weather    y = a + b exp(−z / λ)
        a leak     y = a + b exp(−z / λ) + c ramp(z),   c ≥ 0

    T is the arrival time at the distance ℓ along the cable, and z is depth. A move delays every
    channel, those of the reference zone too, in proportion to the slowness where it lies. So it
    copies the rock's layering, and one number δ sets both its mean and its pattern. Weather is
    nearly the same at every depth and knows nothing of the layers. A leak leaves the channels
    above it alone. Within 60 m of the surface, rain can make a step with c < 0 too.

    A move is found when it explains the pattern, leaves under half of the mean delay to the
    weather a, and fits significantly better than weather with a leak. In rock with one step of
    velocity the two fit alike; then a must be under a twentieth, which a leak and the weather
    would meet only by arriving together in the ratio of the two velocities. In uniform rock a move
    cannot be told from weather, and like weather it leaves the differential shift alone.

    This is our own test, with no paper behind it. `benchmarks.moves` measures it both ways.

    Parameters
    ----------
    changes_s, sigma_s
        y for each of the well's probes, NaN where there is none, and its usual uncertainty.
    correlated
        How many neighbouring probes share their noise.
    """
    if np.isfinite(changes_s).sum() < LEAST_CHANNELS:
        return None
    for weather in (_MOST_WEATHER, _LITTLE_WEATHER):
        if (move_m := _best_move(well, changes_s, weather)) is None:
            return None
        over_weather, over_leak, unexplained = _evidence(
            well, changes_s, move_m, sigma_s, correlated
        )
        if over_weather <= _SIGNIFICANT:
            return None
        alike = over_leak > -_BY_CHANCE or unexplained < _EXACT
        if over_leak > _SIGNIFICANT or (alike and weather == _LITTLE_WEATHER):
            return move_m
    return None


def is_back(well: Traverse, changes_s: Floats, move_m: float) -> bool:
    """Whether both the pattern and the mean of a move have gone: a leak could cancel either."""
    [moveout_s] = well.moveout_s(np.array([move_m]))
    known = np.isfinite(changes_s + moveout_s)
    if known.sum() < LEAST_CHANNELS:
        return False
    unmoved_s, moved_s = changes_s[known], (changes_s - moveout_s)[known]
    return _spread(unmoved_s) < _spread(moved_s) and _size(unmoved_s) < _size(moved_s)


def fits_better(changes_s: Floats, others_s: Floats) -> bool:
    """Whether one pairing of channels with the baseline's leaves clearly less change than another.

    The pattern along the well decides, since weather can make any mean. The mean counts only where
    the rock is too uniform to give a pattern. NaN is a channel that could not be timed.
    """
    either = np.isfinite(changes_s) | np.isfinite(others_s)
    if not either.any():
        return False
    own, other = changes_s[either], others_s[either]
    return _spread(own) < _CLEARLY_LESS * _spread(other) or (
        _spread(own) <= _NO_MORE * _spread(other) and _size(own) < _CLEARLY_LESS * _size(other)
    )


def _size(changes_s: Floats) -> float:
    sizes = np.where(np.isfinite(changes_s), np.abs(changes_s), np.inf)
    return float(np.quantile(sizes, _MOST_CHANNELS_QUANTILE, method="lower"))


def _spread(changes_s: Floats) -> float:
    known = np.isfinite(changes_s)
    return _size(changes_s - np.median(changes_s[known])) if known.any() else np.inf


def _evidence(
    well: Traverse, changes_s: Floats, move_m: float, sigma_s: float, correlated: float
) -> tuple[float, float, float]:
    """A move's likelihood ratios over weather and over a leak, and the share that it leaves."""
    [moveout_s] = well.moveout_s(np.array([move_m]))
    [kept] = _best_fitting((changes_s - moveout_s)[None])
    changes_s, moveout_s = changes_s[kept], moveout_s[kept]
    misfit = max(float(np.var(changes_s - moveout_s)), _LEAST_MISFIT)
    noise = max(sigma_s**2, float(robust_rms(np.diff(changes_s))) ** 2 / 2)
    if misfit > _UNEXPLAINED * np.var(changes_s) + _NOISE_ALLOWANCE * noise:
        return 0.0, 0.0, 1.0
    independent = (len(changes_s) - _GROUND_PARAMETERS) / max(correlated, 1)
    over_weather, over_leak = (
        independent * float(np.log(max(other, _LEAST_MISFIT) / misfit))
        for other in _ground_misfits(well.depths_m[well.probes][kept], changes_s)
    )
    return over_weather, over_leak, misfit / max(float(np.var(changes_s)), misfit)


def _best_move(well: Traverse, changes_s: Floats, weather: float) -> float | None:
    """The best fit to the pattern that leaves no more than the share `weather` of the mean."""
    sizes_m = np.geomspace(_LEAST_MOVE_M, max(float(np.ptp(well.along_m)) / 2, 1), _TRIALS)
    if not (move_m := _best_of(well, changes_s, np.concatenate([-sizes_m, sizes_m]), weather)):
        return None
    ratio = sizes_m[1] / sizes_m[0]
    finer_m = move_m * np.geomspace(1 / ratio, ratio, _FINE_TRIALS)
    return _best_of(well, changes_s, finer_m, weather) or move_m


def _best_of(well: Traverse, changes_s: Floats, moves_m: Floats, weather: float) -> float | None:
    moveouts_s = well.moveout_s(moves_m)
    residuals_s = changes_s - moveouts_s
    least = max(LEAST_CHANNELS, np.isfinite(changes_s).sum() / 2)
    if not (able := np.isfinite(residuals_s).sum(axis=1) >= least).any():
        return None
    residuals_s, kept = residuals_s[able], _best_fitting(residuals_s[able])
    explained_s = np.sqrt(np.mean(moveouts_s[able] ** 2, axis=1, where=kept))
    possible = np.abs(np.mean(residuals_s, axis=1, where=kept)) < weather * explained_s
    misfits = np.where(possible, np.var(residuals_s, axis=1, where=kept), np.inf)
    return float(moves_m[able][misfits.argmin()]) if possible.any() else None


def _best_fitting(residuals_s: Floats) -> Mask:
    """In each row, the share that is nearest its median. NaN sorts last."""
    counts = np.isfinite(residuals_s).sum(axis=1, keepdims=True)
    middle_s = np.take_along_axis(np.sort(residuals_s), counts // 2, axis=1)
    ranks = np.abs(residuals_s - middle_s).argsort().argsort()
    return np.asarray(ranks < np.ceil(_KEPT_SHARE * counts))


def _ground_misfits(depths_m: Floats, changes_s: Floats) -> tuple[float, float]:
    """The least variance that weather leaves, and that weather and one leak leave."""
    below_m = depths_m - depths_m[:, None]
    ramps = np.vstack([np.clip(below_m / each + 0.5, 0, 1) for each in _LEAK_THICKNESSES_M])
    # Rain can delay the shallow channels far more than the rest: a step of the other sign.
    ramps = np.vstack([ramps, below_m > 0, below_m[depths_m < _SHALLOW_M] <= 0])
    # The soil's own delay is the mean at the least, and what the top has if a leak offsets it.
    delays_s = np.array([changes_s.mean(), changes_s[depths_m.argmin()]])
    gradients_s = np.outer(delays_s, _WEATHER_GRADIENTS)
    bounds = gradients_s.min(), gradients_s.max()
    ramps, pattern = ramps - ramps.mean(axis=1, keepdims=True), changes_s - changes_s.mean()
    lower = (depths_m - depths_m.min()) / max(np.ptp(depths_m), 1)
    weather = with_leak = float(np.var(pattern))
    for decay in _WEATHER_DECAYS:
        trend = np.exp(-lower / decay) / (1 - np.exp(-1 / decay))
        trend -= trend.mean()
        alone = np.clip(_share_of(trend, pattern), *bounds)
        weather = min(weather, float(np.var(pattern - alone * trend)))
        beside = trend - _share_of(ramps, trend)[:, None] * ramps
        rests = pattern - np.clip(_share_of(beside, pattern), *bounds)[:, None] * trend
        rests -= np.maximum(_share_of(ramps, rests), 0)[:, None] * ramps
        with_leak = min(with_leak, weather, float(np.var(rests, axis=1).min()))
    return weather, with_leak


def _share_of(shapes: Floats, values: Floats) -> Floats:
    """The least-squares multiple of each shape."""
    return np.asarray((shapes * values).sum(axis=-1) / ((shapes**2).sum(axis=-1) + 1e-12))
