"""Short events, by coincidence across the array in several frequency bands."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, special

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.passive.conditioning import HIGH_STOP, ConditionedWindow
from sweepwatch.monitor.geophysics.passive.discrimination import is_seismic
from sweepwatch.monitor.geophysics.spectra import power_of

# The bands. Chosen on synthetic records.
_BANDS_HZ = ((12.0, 45.0), (35.0, 120.0), (90.0, 300.0), (250.0, 750.0))
_HIGHEST_EDGE = 0.37  # of the sample rate
_NARROWEST_BAND = 1.5  # its high edge over its low one
_LEAST_CELL_RATE_HZ = 200  # power is averaged in cells of up to 5 ms
_FEWEST_CELLS = 16

# The threshold follows from this design choice of a false-alarm probability (see `_threshold`).
_FALSE_PER_TRIAL = 1e-10
# For noise that is not Gaussian. Chosen on synthetic records.
_LEAST_RATIO, _THRESHOLD_MARGIN = 10.0, 1.15

# Coincidence. Chosen on synthetic records.
_MOVEOUT_S = 0.1
_CHANNEL_SHARE, _FEWEST_CHANNELS = 0.25, 3
_CONFIRMING_PARTS, _FEWEST_CONFIRMING = 3, 2  # a third of those channels, in a third of that time
_PRECURSOR_POWER, _PRECURSOR_MOVEOUTS = 2e-4, 3  # of the strongest power nearby
_LONGEST_S_MINUS_P_S = 0.7
_LONGEST_PAUSE_S = 2 * _MOVEOUT_S
_START_MARGIN_CELLS, _END_MARGIN_MOVEOUTS, _END_MARGIN_PARTS = 2, 1.5, 10

# The background. Chosen on synthetic records.
_BACKGROUND_STEP_S, _BACKGROUND_STEPS = 0.05, 19
_FEWEST_STEPS, _FEWEST_STEPS_TO_RUN = 8, 1.5 * _BACKGROUND_STEPS
_SHORT_RECORD_QUANTILE, _SHORT_RECORD_FACTOR = 0.2, 1.6
_LEAST_BACKGROUND = 1e-7  # of the peak power


@dataclass(frozen=True)
class CoincidenceTrigger:
    """Times are seconds into the window."""

    start_s: float
    end_s: float
    band_hz: tuple[float, float]  # where it stands out most
    bands: int  # how many it shows in
    channels: Mask
    snr: float
    is_seismic: bool  # not a burst of noise, a spike or a machine switching


def find_triggers(conditioned: ConditionedWindow) -> list[CoincidenceTrigger]:
    """Find where many channels rise above their background together.

    This is an STA/LTA network trigger whose long-term average is a running median. In each band a
    channel is on where

        |a(t)|² / median |a|² > T,

    with a its analytic signal, averaged over about 5 ms above and about 1 s below. A trigger needs
    a quarter of the live channels, and at least 3, within 0.1 s. T comes from the number of
    channels and the bandwidth, and is at least 11.5. The SNR is √(2·ratio), which is the peak
    amplitude over the noise's RMS.

    Parameters
    ----------
    conditioned
        The window. Only triggers that start in its core are returned.
    """
    window, live = conditioned.window, int(conditioned.live.sum())
    highest_hz = _HIGHEST_EDGE * window.rate_hz
    bands = [
        (low, min(high, highest_hz))
        for low, high in _BANDS_HZ
        if low * _NARROWEST_BAND < highest_hz
    ]
    if not live or not bands:
        return []
    cell = conditioned.decimation(_LEAST_CELL_RATE_HZ)
    cell_s = cell / window.rate_hz
    if conditioned.data.shape[1] < _FEWEST_CELLS * cell:
        return []
    needed = min(max(int(np.ceil(_CHANNEL_SHARE * live)), _FEWEST_CHANNELS), live)
    reach = round(_MOVEOUT_S / cell_s)
    powers = np.array([_power(conditioned, band, cell) for band in bands])
    ratios = powers / _background(powers, cell_s)
    least = np.array([_threshold(live, needed, high - low) for low, high in bands])
    over = ratios > least[:, None, None]
    # A filter spreads a little of a very strong arrival to before it.
    nearby = ndimage.maximum_filter1d(powers.max(axis=0), _PRECURSOR_MOVEOUTS * reach, axis=1)
    over &= powers > _PRECURSOR_POWER * nearby
    together = ndimage.maximum_filter1d(over, reach, axis=2).sum(axis=1) >= needed
    over &= ndimage.maximum_filter1d(together, reach, axis=1)[:, None]
    # One noisy channel must not set an event's start: others must confirm it.
    confirming = ndimage.maximum_filter1d(over, reach // _CONFIRMING_PARTS, axis=2).sum(axis=1)
    confirmed = confirming >= min(max(needed // _CONFIRMING_PARTS, _FEWEST_CONFIRMING), live)
    active = np.flatnonzero((over.any(axis=1) & confirmed).any(axis=0))
    # At the very start or end of the samples there is too little to judge by.
    cells = over.shape[2]
    latest = cells - min(int(_END_MARGIN_MOVEOUTS * reach), cells // _END_MARGIN_PARTS)
    triggers = []
    for first, last in _groups(active.tolist(), cell_s):
        if not window.core.start <= first * cell < window.core.stop:
            continue
        span = slice(first, last + 1)
        peaks = ratios[:, :, span].max(axis=2)
        weakest_needed = np.sort(peaks, axis=1)[:, -needed]
        band = int((weakest_needed / least).argmax())
        channels = np.asarray(over[band, :, span].any(axis=1))
        if not channels.any():
            continue
        triggers.append(
            CoincidenceTrigger(
                start_s=first * cell_s,
                end_s=(last + 1) * cell_s,
                band_hz=bands[band],
                bands=int((weakest_needed > least).sum()),
                channels=channels,
                snr=float(np.sqrt(2 * np.median(peaks[band, channels]))),
                is_seismic=_START_MARGIN_CELLS < first < latest
                and is_seismic(conditioned, channels, powers[:, channels], band, span, cell),
            )
        )
    return triggers


def _power(conditioned: ConditionedWindow, band: tuple[float, float], cell: int) -> Floats:
    """Channel × cell: the squared envelope's mean over a cell."""
    step = min(conditioned.decimation(HIGH_STOP * band[1]), cell)
    analytic = conditioned.analytic(*band, step)
    cells = conditioned.data.shape[1] // cell
    power = power_of(analytic)[:, : cells * cell // step]
    return np.asarray(power.reshape(len(power), cells, -1).mean(axis=2))


def _background(powers: Floats, cell_s: float) -> Floats:
    """A running median, which follows a sweep, a burst or a step but not a pulse."""
    count = powers.shape[2]
    size = max(min(round(_BACKGROUND_STEP_S / cell_s), count // _FEWEST_STEPS), 1)
    coarse = powers[..., : count // size * size].reshape(*powers.shape[:2], -1, size).mean(axis=3)
    floor = _LEAST_BACKGROUND * powers.max(axis=2, keepdims=True) + 1e-12
    if coarse.shape[2] < _FEWEST_STEPS_TO_RUN:  # a triggered record may be mostly event
        quiet = np.quantile(coarse, _SHORT_RECORD_QUANTILE, axis=2, keepdims=True)
        return np.asarray(_SHORT_RECORD_FACTOR * quiet + floor)
    half = _BACKGROUND_STEPS // 2
    padded = np.pad(coarse, ((0, 0), (0, 0), (half, half)), "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, _BACKGROUND_STEPS, axis=2)
    running = np.sort(around, axis=3)[..., half]
    running = np.maximum(running, np.median(coarse, axis=2, keepdims=True))
    running = ndimage.maximum_filter1d(running, 3, axis=2)
    return np.asarray(
        running[..., np.minimum(np.arange(count) // size, coarse.shape[2] - 1)] + floor
    )


@cache
def _threshold(channels: int, needed: int, bandwidth_hz: float) -> float:
    """In Gaussian noise a squared envelope is exponential, and coincidences are binomial.

    A channel has about 1 + bandwidth × moveout independent chances to be on.
    """
    each = special.betaincinv(needed, channels - needed + 1, _FALSE_PER_TRIAL)
    gaussian = float(np.log((1 + bandwidth_hz * _MOVEOUT_S) / each))
    return max(gaussian, _LEAST_RATIO) * _THRESHOLD_MARGIN


def _groups(cells: list[int], cell_s: float) -> list[tuple[int, int]]:
    """An S wave and a coda belong to the P wave before them."""
    groups: list[tuple[int, int]] = []
    for at in cells:
        if groups and (
            (at - groups[-1][0]) * cell_s < _LONGEST_S_MINUS_P_S
            or (at - groups[-1][1]) * cell_s < _LONGEST_PAUSE_S
        ):
            groups[-1] = groups[-1][0], at
        else:
            groups.append((at, at))
    return groups
