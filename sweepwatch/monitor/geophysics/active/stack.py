"""Stacking deconvolved shots: by noise, and evenly across the two senses of rotation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import (
    MUTED_BINS,
    MUTED_STEPS,
    Gather,
    join_muted,
    muted_share,
)
from sweepwatch.monitor.geophysics.active.senses import with_one_wavelet
from sweepwatch.monitor.geophysics.spectra import TINY, delay, refine_peaks
from sweepwatch.quality import Quality

# Shots within this factor of the median noise power count in full, so that weights do not follow
# the scatter of the noise estimates (tuned).
_ORDINARY_NOISE = 1.5
_REJECTED_NOISE = 100.0  # ten times the amplitude: its weight would be under 2%
_DIED, _CLEAR_PEAK = 0.1, 6  # of the strongest peak among shots that stand 6σ clear (tuned)
_NEGLIGIBLE_NOISE = 1e-3  # of the peak
_JITTER_PARTS = 50  # a trigger may be out by a fiftieth of the trace
_LEAST_ALIGNED = 3  # channels: the fewest whose median outvotes one


def stack(shots: Sequence[Gather]) -> Gather:
    """The mean of deconvolved shots, weighted on each channel by the inverse of its noise power.

    s = Σ wᵢ dᵢ / Σ wᵢ, with wᵢ = min(1, 1.5 N̄ / Nᵢ) for a noise power Nᵢ and its median N̄.
    Shots are stacked after deconvolution, never before, since no two sweeps are alike (Spackman
    2019, §5.3.3).
    """
    if len(shots) == 1:
        return shots[0]
    usable = np.array([shot.flags == Quality.OK for shot in shots])
    power = np.array([noise_rms(shot.traces, shot.grid) ** 2 for shot in shots])
    peak = np.array([np.abs(shot.traces).max(axis=1) for shot in shots], np.float64)
    # A channel that died shows faint noise, and must not be taken for the quietest shot.
    usable &= peak > _DIED * np.where(usable & (peak > _CLEAR_PEAK * np.sqrt(power)), peak, 0).max(
        axis=0
    )
    # Noise far below the signal is no reason to prefer one shot to another.
    power = np.maximum(power, (_NEGLIGIBLE_NOISE * _lower_median(peak, usable)) ** 2) + TINY
    excess = power / _lower_median(power, usable)
    weights = np.minimum(_ORDINARY_NOISE / (excess + TINY), 1) * usable * (excess < _REJECTED_NOISE)
    return _weighted(shots, weights)


def combine_rotations(stacks: Sequence[Gather]) -> Gather:
    """The even mean of the senses, which cancels the horizontal force (Spackman 2019, §2.4)."""
    if len(stacks) == 1:
        return stacks[0]
    usable = np.all([each.flags == Quality.OK for each in stacks], axis=0)
    if stacks[0].swept and len(stacks) == 2:
        stacks = with_one_wavelet(*_muted_alike(stacks))
    return _weighted(stacks, np.tile(usable.astype(float), (len(stacks), 1)))


def align(shots: Sequence[Gather]) -> list[Gather]:
    """Remove trigger jitter between impulsive shots, keeping their mean time.

    Only the part of a delay that all channels share is removed, and only its scatter, so the
    shift being measured stays in the stack. A plain correlation peak is exact enough for that;
    for a number to publish, use `shift.measure_shifts`.
    """
    grid = shots[0].grid
    first = fft.rfft(shots[0].traces, grid.fft_size).conj()
    reach = max(grid.count // _JITTER_PARTS, 2)
    lags = []
    for shot in shots:
        correlation = fft.irfft(first * fft.rfft(shot.traces, grid.fft_size), grid.fft_size)
        near = correlation[:, np.arange(-reach, reach + 1)]
        live = (shot.flags == Quality.OK) & (shots[0].flags == Quality.OK)
        found = refine_peaks(near, near.argmax(axis=1))[live] - reach
        lags.append(float(np.median(found)) if len(found) >= _LEAST_ALIGNED else 0.0)
    mean = float(np.mean(lags))
    return [
        replace(shot, samples=delay(shot.traces, mean - lag)[None])
        for shot, lag in zip(shots, lags, strict=True)
    ]


def _muted_alike(stacks: Sequence[Gather]) -> list[Gather]:
    """Each less what a burst took from any other, since unequal senses leave a horizontal force."""
    if all(each.muted is None for each in stacks):
        return list(stacks)
    kept = np.broadcast_arrays(*(each.kept(MUTED_BINS) for each in stacks))
    least, alike = np.min(kept, axis=0), []
    for each, own in zip(stacks, kept, strict=True):
        more = MUTED_STEPS * np.clip((own - least) / (own + TINY), 0, 1)
        rows, grid, samples = np.flatnonzero(more.any(axis=1)), each.grid, each.samples.copy()
        gain = 1 - muted_share(more[rows], len(grid.frequencies_hz))
        for version in samples:
            version[rows] = fft.irfft(
                fft.rfft(version[rows], grid.fft_size), keep=grid.count, gain=gain
            )
        before = np.zeros((*each.shot_weights.shape, 1)) if each.muted is None else each.muted
        muted = before + more[:, None] * (1 - before / MUTED_STEPS)
        alike.append(replace(each, samples=samples, muted=np.round(muted).astype(np.uint8)))
    return alike


def _lower_median(values: Floats, usable: Mask) -> Floats:
    """Down each column, over usable entries. Of two shots, the quieter one sets the standard."""
    ordered = np.sort(np.where(usable, values, np.inf), axis=0)
    middle = np.maximum(usable.sum(axis=0) - 1, 0) // 2
    chosen = ordered[middle, np.arange(values.shape[1])]
    return np.where(np.isfinite(chosen), chosen, 1.0)


def _weighted(gathers: Sequence[Gather], weights: Floats) -> Gather:
    total = weights.sum(axis=0)
    shares = (weights / np.maximum(total, TINY)).astype(np.float32)[..., None]
    samples = np.zeros_like(gathers[0].samples)
    for share, gather in zip(shares, gathers, strict=True):
        samples += share * gather.samples
    reason = np.max([gather.flags for gather in gathers], axis=0)
    return replace(
        gathers[0],
        samples=samples,
        wavelets=np.concatenate([gather.wavelets for gather in gathers], axis=1),
        noise_gains=np.concatenate([gather.noise_gains for gather in gathers], axis=1),
        shot_weights=np.hstack(
            [share * gather.shot_weights for share, gather in zip(shares, gathers, strict=True)]
        ),
        flags=np.where(total > 0, Quality.OK, reason).astype(np.uint8),
        muted=join_muted([(gather.muted, gather.shot_weights) for gather in gathers], axis=1),
    )
