"""What a shift's variance gains because no two blows are alike.

A blow that shares its energy differently between overlapping waves changes the waveform. The part
of that change which looks like a delay cannot be seen, but the rest can: it is the misfit that the
shift leaves. Unlike noise it lies on the arrival itself, and does not average away along it.
"""

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.robust import MEDIAN_ERROR
from sweepwatch.monitor.geophysics.spectra import TINY, dot, envelope, power_of, smooth

# The unseen variance, over what is seen on the channel itself and on the median channel. Both are
# tuned, on real hammer blows and on two overlapping waves.
_OWN, _SHARED = 0.4, 0.7
_STANDARD_ERRORS = 3  # by which the misfit must pass the noise; one is √(2 / ν) for ν values
_MOST_VALUES = 16  # about those of one wave train: a coda's many arrivals do average out
_SMOOTHING_BINS = 2


def blow_variance(
    misfit: Floats,
    kernel: Floats,
    kernel_power: Floats,
    ambient: Floats,
    omega: Floats,
    sound: Mask,
) -> Floats:
    """In samples², to add to the noise's `ambient` variance.

    The misfit's spectrum is measured under the kernel's envelope, which holds ν independent values.
    As noise it would give the variance V; being coherent, it gives ν (V − ambient). One blow feeds
    all channels, so each also takes on the median of that over the `sound` ones, as a phase at its
    own frequency `omega`.
    """
    near = envelope(kernel)
    near /= near.max(axis=1, keepdims=True) + TINY
    samples = near.sum(axis=1) + TINY
    variance = dot(kernel_power, power_of(fft.rfft(misfit * np.sqrt(near)))) / samples
    band = smooth(kernel_power / (kernel_power.sum(axis=1, keepdims=True) + TINY), _SMOOTHING_BINS)
    values = 2 * samples**2 / (dot(near, near) * kernel.shape[1] * dot(band, band) + TINY)
    chance = _STANDARD_ERRORS * np.sqrt(2 / values)
    values = np.minimum(values, _MOST_VALUES)
    own = np.maximum(variance - (1 + chance) * ambient, 0) * values
    sound = sound & np.isfinite(own)
    if not sound.any():
        return np.asarray(_OWN * own)
    # Many channels show a misfit that none would alone.
    chance *= min(MEDIAN_ERROR / np.sqrt(sound.sum()), 1)
    phase = np.median(((variance - (1 + chance) * ambient) * values * omega**2)[sound])
    return np.asarray(_OWN * own + _SHARED * max(phase, 0) / omega**2)
