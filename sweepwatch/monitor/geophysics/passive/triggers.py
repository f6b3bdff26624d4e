"""Short events, by coincidence across the array in several frequency bands."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, special

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.passive.condition import Clean
from sweepwatch.monitor.geophysics.passive.impostors import is_wave
from sweepwatch.monitor.geophysics.spectra import power_of

_BANDS_HZ = ((12.0, 45.0), (35.0, 120.0), (90.0, 300.0), (250.0, 750.0))
_MOVEOUT_S = 0.1
_SHARE = 0.25  # of the live channels
_FALSE_PER_TRIAL = 1e-10
_LEAST_RATIO = 10.0
_BACKGROUND_CELL_S, _BACKGROUND_CELLS = 0.05, 19
_LONGEST_S_MINUS_P_S = 0.7
_PRECURSORS = 2e-4


@dataclass(frozen=True)
class Trigger:
    """Times are seconds into the window."""

    start_s: float
    end_s: float
    band_hz: tuple[float, float]  # where it stands out most
    bands: int  # how many it shows in
    channels: Mask
    snr: float
    is_wave: bool  # not a burst of noise, a spike or a machine switching


def find_triggers(clean: Clean) -> list[Trigger]:
    window, live = clean.window, int(clean.live.sum())
    bands = [
        (low, min(high, 0.37 * window.rate_hz))
        for low, high in _BANDS_HZ
        if low * 1.5 < 0.37 * window.rate_hz
    ]
    if not live or not bands:
        return []
    cell = clean.step_for(200)
    cell_s = cell / window.rate_hz
    if clean.data.shape[1] < 16 * cell:
        return []
    needed = min(max(int(np.ceil(_SHARE * live)), 3), live)
    reach = round(_MOVEOUT_S / cell_s)
    powers = np.array([_power(clean, band, cell) for band in bands])
    ratios = powers / _background(powers, cell_s)
    least = np.array([_threshold(live, needed, high - low) for low, high in bands])
    over = ratios > least[:, None, None]
    # A filter spreads a little of a very strong arrival to before it.
    over &= powers > _PRECURSORS * ndimage.maximum_filter1d(powers.max(axis=0), 3 * reach, axis=1)
    together = ndimage.maximum_filter1d(over, reach, axis=2).sum(axis=1) >= needed
    over &= ndimage.maximum_filter1d(together, reach, axis=1)[:, None]
    # One noisy channel must not set an event's start: others must confirm it.
    confirmed = ndimage.maximum_filter1d(over, reach // 3, axis=2).sum(axis=1) >= min(
        max(needed // 3, 2), live
    )
    active = np.flatnonzero((over.any(axis=1) & confirmed).any(axis=0))
    triggers = []
    for first, last in _groups(active.tolist(), cell_s):
        if not window.core.start <= first * cell < window.core.stop:
            continue
        span = slice(first, last + 1)
        peaks = ratios[:, :, span].max(axis=2)
        standing = np.sort(peaks, axis=1)[:, -needed]
        band = int((standing / least).argmax())
        channels = np.asarray(over[band, :, span].any(axis=1))
        if not channels.any():
            continue
        # At the very start or end of the samples there is too little to judge by.
        triggers.append(
            Trigger(
                *(first * cell_s, (last + 1) * cell_s, bands[band]),
                *(int((standing > least).sum()), channels),
                float(np.sqrt(2 * np.median(peaks[band, channels]))),
                2 < first < over.shape[2] - min(3 * reach // 2, over.shape[2] // 10)
                and is_wave(clean, channels, powers[:, channels], band, span, cell),
            )
        )
    return triggers


def _power(clean: Clean, band: tuple[float, float], cell: int) -> Floats:
    """Channel × cell: the squared envelope's mean over a cell."""
    step = min(clean.step_for(1.3 * band[1]), cell)
    analytic = clean.analytic(*band, step)
    cells = clean.data.shape[1] // cell
    power = power_of(analytic)[:, : cells * cell // step]
    return np.asarray(power.reshape(len(power), cells, -1).mean(axis=2))


def _background(powers: Floats, cell_s: float) -> Floats:
    """A running median, which follows a sweep, a burst or a step but not a pulse."""
    count = powers.shape[2]
    size = max(min(round(_BACKGROUND_CELL_S / cell_s), count // 8), 1)
    coarse = powers[..., : count // size * size].reshape(*powers.shape[:2], -1, size).mean(axis=3)
    floor = 1e-7 * powers.max(axis=2, keepdims=True) + 1e-12
    if coarse.shape[2] < 1.5 * _BACKGROUND_CELLS:  # a triggered record may be mostly event
        return np.asarray(1.6 * np.quantile(coarse, 0.2, axis=2, keepdims=True) + floor)
    half = _BACKGROUND_CELLS // 2
    padded = np.pad(coarse, ((0, 0), (0, 0), (half, half)), "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, _BACKGROUND_CELLS, axis=2)
    running = np.sort(around, axis=3)[..., half]
    running = np.maximum(running, np.median(coarse, axis=2, keepdims=True))
    running = ndimage.maximum_filter1d(running, 3, axis=2)
    return np.asarray(
        running[..., np.minimum(np.arange(count) // size, coarse.shape[2] - 1)] + floor
    )


@cache
def _threshold(channels: int, needed: int, bandwidth_hz: float) -> float:
    """In Gaussian noise a squared envelope is exponential, and coincidences are binomial."""
    each = special.betaincinv(needed, channels - needed + 1, _FALSE_PER_TRIAL)
    return max(float(np.log((1 + bandwidth_hz * _MOVEOUT_S) / each)), _LEAST_RATIO) * 1.15


def _groups(cells: list[int], cell_s: float) -> list[tuple[int, int]]:
    """An S wave and a coda belong to the P wave before them."""
    groups: list[tuple[int, int]] = []
    for at in cells:
        if groups and (
            (at - groups[-1][0]) * cell_s < _LONGEST_S_MINUS_P_S
            or (at - groups[-1][1]) * cell_s < 2 * _MOVEOUT_S
        ):
            groups[-1] = groups[-1][0], at
        else:
            groups.append((at, at))
    return groups
