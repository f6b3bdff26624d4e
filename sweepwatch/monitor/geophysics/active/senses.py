"""Makes the two senses of rotation alike enough to cancel the horizontal force."""

from dataclasses import replace

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.gather import DECONVOLVED, Gather, equalising_gains


def with_one_wavelet(first: Gather, second: Gather) -> tuple[Gather, Gather]:
    """The stacks of the two senses, each filtered by the other's wavelet.

    With responses Z and X to the vertical and the horizontal force, the senses give W₊ (Z + iX)
    and W₋ (Z − iX). No two sweeps reach the same top speed, so their plain mean keeps
    i (W₊ − W₋) X / 2. That differs from stack to stack, and reads as a shift of several
    microseconds where nothing has changed.
    """
    gains = equalising_gains(
        *(each.wavelet().mean(axis=0, keepdims=True) for each in (first, second))
    )
    return _filtered(first, gains[0]), _filtered(second, gains[1])


def _filtered(gather: Gather, gain: Floats) -> Gather:
    samples, wavelets, noise_gains = (
        each.copy() for each in (gather.samples, gather.wavelets, gather.noise_gains)
    )
    samples[DECONVOLVED] = gather.filtered(gain)
    wavelets[DECONVOLVED] *= gain
    noise_gains[DECONVOLVED] *= gain**2
    return replace(gather, samples=samples, wavelets=wavelets, noise_gains=noise_gains)
