"""Trigger discrimination: what sets a trigger aside is something that no wave in rock can do."""

from typing import Literal

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.arrivals import Arrival, EventWindow
from sweepwatch.monitor.geophysics.passive.glitches import crackle_size, moves_out
from sweepwatch.monitor.geophysics.passive.history import block_means
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, segments

# These are printed.
Cause = Literal["common_mode", "electrical", "machine", "traffic", "unconfirmed"]

FEWEST_LEVELS = 3  # to compare

# A wave is no faster than this, and its moveout shows once it is this share of a cycle.
_FASTEST_M_S, _RESOLVED_CYCLES = 7000, 0.1
_USUAL_APERTURE_M = 150.0  # of a string, where the spacing is not known
# Derived: a moveout of 0.08 cycles along the array leaves 2% out of the first principal component.
COMMON_SHARE = 0.98
_SHARE_SIGMAS, _MOST_SHARE_ERROR = 3, 0.25
_NOISE_PEAKS = 20  # in power, over the median

# A recorder's anti-alias filter leaves no wave near the Nyquist frequency, and no one-sample jump.
_TOP_OF_BAND, _WHITE_SHARE = 0.9, 0.5  # the top's mean power over that of the whole
# A jump is the squared difference of two samples, over the noise's.
_CLEAR_JUMP, _WHITE_JUMPS = 36, 4  # one of 6σ, and a mean of 2σ
_FIRST_JUMP_SHARE, _STEP_SHARE = 0.02, 0.85  # of the largest jump, and of all
_NOISE_SAMPLES, _FEWEST_CODA_PERIODS = 200, 100
_SPIKE_SAMPLES, _SPIKE_SIDE = 4, 0.25  # the side lobes of a Ricker wavelet are 0.45 of its peak
_MARGIN_SAMPLES = 8
_CRACKLE_S = 0.5  # on each side of an arrival. Among many spikes, it must be twice their size.
_AT_ONCE_SAMPLES, _AT_ONCE_SHARE = 3, 0.7

# Derived: 99% of the energy takes 1.1 times as long as 90% if it is steady and stops, and twice as
# long in an exponential coda. For 90% and 50%, the figures are 1.8 and 3.3.
_SUDDEN_END, _DECAYING = 1.2, 2.2
_FEWEST_STEADY_PERIODS = 10

# Along any line, a wave from depth is at least as fast as S in the rock that it left. Ground roll
# from a road or a footstep, and sound in air, are slower than this.
SLOWEST_BODY_WAVE_M_S = 700.0
_AGREEING_SHARE = 0.7  # of the slownesses with the next; by chance it is a third


def common_share(window: EventWindow, first: int, stop: int) -> tuple[float, float]:
    """The share of the energy above the noise that is one waveform on all channels, and its error.

    It is the largest eigenvalue, over the trace, of the channels' covariance less the noise's.
    Each channel may have its own gain and sign, but no delay.
    """
    cut, noise = (
        window.waves[:, each].astype(float) for each in (slice(first, stop), window.noise)
    )
    power = (noise**2).mean(axis=0)
    noise = noise[:, power <= _NOISE_PEAKS * np.median(power)]  # without an earlier burst
    excess = cut @ cut.T / max(cut.shape[1], 1) - noise @ noise.T / noise.shape[1]
    total = max(float(np.trace(excess)), TINY)
    freedom = 2 * np.ptp(window.band_hz) * max(cut.shape[1], 1) / window.rate_hz
    error = np.sqrt(2 * window.live.sum() / freedom) / total
    return float(np.linalg.eigvalsh(excess)[-1] / total), float(error)


def is_common_mode(
    window: EventWindow, arrival: Arrival, array: ReceiverArray, until_s: float
) -> bool:
    """It is the same on every channel, on an array long enough for a wave to show its moveout."""
    aperture_m = _USUAL_APERTURE_M if array.along_m is None else np.ptp(array.along_m)
    live = int(window.live[window.rows].any(axis=1).sum())
    if live < FEWEST_LEVELS or aperture_m * arrival.mean_hz < _RESOLVED_CYCLES * _FASTEST_M_S:
        return False
    first = window.index(arrival.start_s - window.lead_s)
    share, error = common_share(window, first, window.index(until_s))
    return share > COMMON_SHARE - min(_SHARE_SIGMAS * error, _MOST_SHARE_ERROR) and _is_widespread(
        window, first, until_s
    )


def _is_widespread(window: EventWindow, first: int, until_s: float) -> bool:
    """One loud channel is a principal component too."""
    excess = np.maximum(window.energy[:, first : window.index(until_s)].mean(axis=1) - 1, 0)
    return bool(np.median(excess) > 0.01 * excess.max())


def is_electrical(window: EventWindow, arrival: Arrival) -> bool:
    """It is a spike, or else a step or a burst of white noise that reaches its channels at once."""
    history, rows = window.history, window.rows[window.trigger.levels].ravel()
    rows = rows[window.live[rows]]
    first = history.number(arrival.start_s - window.lead_s) - _MARGIN_SAMPLES
    stop = history.number(arrival.start_s + arrival.all_s + window.lead_s) + _MARGIN_SAMPLES
    samples = history.between(first, stop)[rows].astype(float)
    before = history.between(first - _NOISE_SAMPLES, first + _MARGIN_SAMPLES)[rows].astype(float)
    if not len(rows) or before.shape[1] < 2:
        return False
    about = history.between(*(history.number(arrival.start_s + e * _CRACKLE_S) for e in (-1, 1)))
    if np.nanmedian(arrival.amplitudes) < 2 * crackle_size(about[rows], history.rate_hz):
        return True
    scale = robust_rms(np.diff(before))[:, None] + 1e-9 * np.ptp(samples, axis=1, keepdims=True)
    samples = (samples - samples.mean(axis=1, keepdims=True)) / (scale + 1e-200)
    jumps = np.diff(samples) ** 2
    largest = jumps.max(axis=1, keepdims=True)
    if np.quantile(largest, 0.75) < _CLEAR_JUMP:  # noise is white and spiky too
        return False
    if _is_a_spike(window):
        return True
    onsets = (jumps > np.maximum(_FIRST_JUMP_SHARE * largest, _CLEAR_JUMP / 2)).argmax(axis=1)
    if np.mean(np.abs(onsets - np.median(onsets)) <= _AT_ONCE_SAMPLES) < _AT_ONCE_SHARE:
        return False
    excess = np.sort(np.where(jumps > _CLEAR_JUMP / 2, jumps, 0), axis=1)
    one_jump = np.median(excess[:, -1] / (excess.sum(axis=1) + TINY)) > _STEP_SHARE
    if one_jump and np.median(np.sqrt(largest[:, 0]) / (np.ptp(samples, axis=1) + TINY)) > 0.5:
        return True
    power = (np.abs(np.fft.rfft(samples / np.sqrt(largest + TINY))) ** 2).mean(axis=0)
    white = power[int(_TOP_OF_BAND * len(power)) :].mean() > _WHITE_SHARE * power.mean()
    has_coda = decays(arrival) and arrival.most_s * arrival.mean_hz > _FEWEST_CODA_PERIODS
    return bool(white and not has_coda and np.median(jumps.mean(axis=1)) > _WHITE_JUMPS)


def white_noise_s(window: EventWindow, arrival: Arrival) -> float:
    """How long an electrical burst lasts: while its jumps stay within twice their first size."""
    history = window.history
    samples = history.between(history.number(arrival.start_s), history.stop)[window.live]
    jumps = np.median(block_means(np.diff(samples.astype(float)) ** 2, _MARGIN_SAMPLES), axis=0)
    if not len(jumps):
        return arrival.all_s
    first = int(jumps[:2].argmax())
    over = np.append((4 * jumps < jumps[first]) | (jumps > 4 * jumps[first]), True)
    return max(
        (first + int(over[first:].argmax())) * _MARGIN_SAMPLES / history.rate_hz, arrival.all_s
    )


def _is_a_spike(window: EventWindow) -> bool:
    """The ground swings both ways. This goes one way for a few samples, with no moveout."""
    history, levels = window.history, window.trigger.levels
    reach = round(window.lead_s * history.rate_hz) + _MARGIN_SAMPLES
    firsts = np.array([history.number(each) for each in window.trigger.times_s[levels]]) - reach
    rows = window.rows[levels]
    near = np.clip(
        firsts[:, None, None] - history.first + np.arange(2 * reach), 0, history.data.shape[1] - 1
    )
    cut = np.nan_to_num(history.data[rows[..., None], near])
    cut = cut - np.median(cut, axis=2, keepdims=True)
    cut = cut[np.arange(len(cut)), np.abs(cut).max(axis=2).argmax(axis=1)]
    at = np.abs(cut).argmax(axis=1)
    if moves_out(firsts + at):
        return False
    around = cut / (cut[np.arange(len(cut)), at, None] + 1e-30)
    if len(levels) >= FEWEST_LEVELS:  # on fewer, one crest of a wave may do that by chance
        around = segments(around, at - _SPIKE_SAMPLES, 2 * _SPIKE_SAMPLES + 1)
    narrow = (around > _SPIKE_SIDE).sum(axis=1) <= _SPIKE_SAMPLES
    return bool(np.mean(narrow & (around.min(axis=1) > -_SPIKE_SIDE)) > 0.5)


def decays(arrival: Arrival) -> bool:
    return arrival.most_s > _DECAYING * arrival.half_s


def stops_suddenly(arrival: Arrival) -> bool:
    """It is steady for many cycles and then stops, as a machine does and a coda cannot."""
    steady = arrival.most_s * arrival.mean_hz > _FEWEST_STEADY_PERIODS and not decays(arrival)
    return steady and arrival.all_s < _SUDDEN_END * arrival.most_s


def apparent_velocity_m_s(times_s: Floats, array: ReceiverArray) -> float | None:
    """The speed along the array, from the slownesses between levels a few apart.

    Successive slownesses are multiplied. Scatter in the picks then cancels, where the moveouts on
    the two sides of a source do not. None if there is no moveout to be seen.
    """
    levels = np.flatnonzero(np.isfinite(times_s))
    if array.along_m is None or len(levels) <= FEWEST_LEVELS:
        return None
    apart = max(len(levels) // 6, 1)
    one, other = levels[:-apart], levels[apart:]
    slownesses = (times_s[other] - times_s[one]) / (
        array.along_m[other] - array.along_m[one] + TINY
    )
    squares = slownesses[:-apart] * slownesses[apart:]
    square = float(np.median(squares))
    return square**-0.5 if np.mean(squares > 0) >= _AGREEING_SHARE and square < 1 else None
