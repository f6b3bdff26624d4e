"""Finding shots in a source's own channel. Positions are samples; NaN is data not yet seen."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.active.pilot import check_pilot
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks
from sweepwatch.quality import Quality

# Sweeps, from the RMS level of blocks (all tuned).
_BLOCKS_A_SWEEP, _LEAST_BLOCK_SAMPLES, _LEAST_BLOCKS = 200, 32, 4
_ABOVE_NOISE, _QUIET_PARTS = 3.0, 50  # a sweep's level against the quietest fiftieth
_LOUDEST_SHARE = 0.1  # of a sweep's length, which sets its full level
_FAINTEST, _CORE = 0.02, 0.1  # of that level: any of the sweep, and the part with its energy
_LULL_SHARE, _LONGEST_LULL_S = 0.05, 2.0
_SHORTEST, _LONGEST = 0.3, 1.25  # of the stated length
_LEAST_CIRCULARITY = 0.1  # 1 for motion in a circle, and 0 for motion along a line
# Impulses (all tuned).
_IMPULSE_SIGMAS = 12.0
_LEAST_CORRELATION = 0.7  # with the template: they share half their power
_UPSAMPLING = 16
_LOWEST_PARTS, _SMOOTHING_BINS, _BAND_FLOOR = 50, 9, 0.03


@dataclass(frozen=True)
class ShotDetection:
    first: float
    stop: float
    # partial: it touches missing data. misfit: it is whole, and not this source's sweep.
    state: Literal["whole", "partial", "misfit"] = "whole"


def find_sweeps(
    pilot: Floats, rate_hz: float, sweep_s: float, threshold: float | None = None
) -> list[ShotDetection]:
    """Stretches of about `sweep_s` that stand above the noise, and reach `threshold` if given."""
    block = max(round(sweep_s * rate_hz / _BLOCKS_A_SWEEP), _LEAST_BLOCK_SAMPLES)
    levels, length = _levels(pilot, block), sweep_s * rate_hz / block
    known = np.isfinite(levels)
    if known.sum() < max(_SHORTEST * length, _LEAST_BLOCKS):
        return []
    ranked = np.sort(levels[known])
    full = ranked[-max(round(_LOUDEST_SHARE * length), 1)]
    loud = levels > max(_ABOVE_NOISE * ranked[len(ranked) // _QUIET_PARTS], _FAINTEST * full)
    lull = max(round(min(_LULL_SHARE * sweep_s, _LONGEST_LULL_S) * rate_hz / block), 2)
    detections = []
    for first, stop in _runs(loud, known, lull, length):
        samples = pilot[first * block : stop * block]
        centred = np.nan_to_num(samples - np.nanmean(samples))
        if stop - first < _SHORTEST * length or np.abs(centred).max() < (threshold or 0):
            continue
        state: Literal["whole", "partial", "misfit"] = "whole"
        if first < 1 or stop + lull > len(levels) or not known[first - 1 : stop + lull].all():
            state = "partial"
        elif stop - first > _LONGEST * length + 2 or check_pilot(centred, rate_hz) != Quality.OK:
            state = "misfit"
        detections.append(ShotDetection(first * block, stop * block, state))
    return detections


def loudest_stretch(pilot: Floats) -> tuple[int, int]:
    """The unbroken stretch round a sweep's top that holds nearly all of its energy."""
    block = max(len(pilot) // _BLOCKS_A_SWEEP, _LEAST_BLOCK_SAMPLES)
    levels = _levels(pilot, block)
    if not len(levels):
        return 0, len(pilot)
    quiet, full = np.quantile(levels, [1 / _QUIET_PARTS, 1 - _LOUDEST_SHARE])
    loud = levels > max(_ABOVE_NOISE * quiet, _CORE * full)
    runs = _runs(loud, np.ones(len(loud), bool), 1, 0) or [(len(loud) // 2, len(loud) // 2)]
    first, stop = max(runs, key=lambda run: run[1] - run[0])
    return (first + 1) * block, (stop - 1) * block


def sense_of(vertical: Floats, horizontal: Floats) -> int:
    """+1 or -1, by which of the two leads; 0 if neither clearly does."""
    z, x = (np.nan_to_num(each - np.nanmean(each)).astype(float) for each in (vertical, horizontal))
    turning = z[:-1] @ x[1:] - z[1:] @ x[:-1]
    most = 2 * np.sqrt(np.linalg.norm(z) * np.linalg.norm(x))
    most *= np.sqrt(np.linalg.norm(np.diff(z)) * np.linalg.norm(np.diff(x)))
    return int(np.sign(turning)) if abs(turning) > _LEAST_CIRCULARITY * most else 0


def find_impulses(
    trigger: Floats, length: int, threshold: float | None = None
) -> list[ShotDetection]:
    """Where each pulse first reaches half its height. Pulses are at least `length` apart."""
    known = np.isfinite(trigger)
    if not known.any():
        return []
    size = np.nan_to_num(np.abs(trigger - np.median(trigger[known])))
    level = threshold or _IMPULSE_SIGMAS * float(robust_rms(size[known]))
    peaks = ndimage.maximum_filter1d(size, 2 * (3 * length // 4) + 1)
    hits = np.flatnonzero((peaks > level) & (size > peaks / 2))
    detections = []
    for hit in hits[np.diff(hits, prepend=-length) > length // 2].tolist():
        before = size[max(hit - 1, 0)]
        short = np.clip((size[hit] - peaks[hit] / 2) / (size[hit] - before + TINY), 0, 1)
        seen = hit > 0 and hit + length <= len(size) and known[[hit - 1, hit + length - 1]].all()
        detections.append(
            ShotDetection(hit - float(short), hit + length, "whole" if seen else "partial")
        )
    return detections


def pulse_delay(pulse: Floats, template: Floats) -> float | None:
    """How many samples later than `template` the pulse is, or None if it is not like it.

    For trigger pulses, which may be steps, and which have no noise before them to weight by.
    """
    size = 2 * fft.next_fast_len(len(pulse), real=True)
    # Slopes, so that a step is timed as well as a spike, in the band that the template fills.
    spectrum, template_spectrum = (
        fft.rfft(np.diff(each) * np.hanning(len(each) - 1), size) for each in (pulse, template)
    )
    weight = (
        1
        / np.maximum(np.arange(len(template_spectrum)), len(template_spectrum) / _LOWEST_PARTS) ** 2
    )
    power = ndimage.uniform_filter1d(
        np.abs(template_spectrum) ** 2 * weight, _SMOOTHING_BINS, mode="nearest"
    )
    weight *= power / (power + _BAND_FLOOR * power.max() + TINY)
    correlation = fft.fftshift(
        fft.irfft(spectrum * template_spectrum.conj() * weight, size * _UPSAMPLING)
    )
    own = [
        fft.irfft(np.abs(each) ** 2 * weight, size * _UPSAMPLING)[0]
        for each in (spectrum, template_spectrum)
    ]
    if not correlation.max() > _LEAST_CORRELATION * np.sqrt(own[0] * own[1]):
        return None
    peak = refine_peaks(correlation[None], correlation.argmax()[None])[0]
    return float(peak - len(correlation) // 2) / _UPSAMPLING


def _levels(samples: Floats, block: int) -> Floats:
    """The deviation of each block, or NaN where most of it is missing."""
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    seen = np.isfinite(blocks).sum(axis=1) > block // 2
    levels = np.full(len(blocks), np.nan)
    levels[seen] = np.nanstd(blocks[seen], axis=1, dtype=np.float64)
    return levels


def _runs(loud: Mask, known: Mask, lull: int, length: float) -> list[tuple[int, int]]:
    """Loud stretches, joined across a lull, and across a hole that one sweep could span."""
    edges = np.flatnonzero(np.diff(loud, prepend=False, append=False)).reshape(-1, 2)
    runs: list[tuple[int, int]] = []
    for first, stop in edges.tolist():
        if runs:
            start, ended = runs[-1]
            hole = known[ended:first].sum() < lull and stop - start <= _LONGEST * length
            if first - ended < lull or hole:
                runs[-1] = start, stop
                continue
        runs.append((first, stop))
    return runs
