"""Tells a comb from the harmonics of the mains and of machines.

A comb starts at its fourth multiple of f₀/4. Harmonics start at the first.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.line_spectrum import LINE_Z, LineSpectrum

# The teeth's numbers n. They start at 4 (St-Onge 2013, §3.4.1); the last is a design choice.
ORDERS = np.arange(4, 33)
USABLE_BAND = 0.48  # of the sample rate. Chosen on synthetic records.

# Mains. Chosen on synthetic records.
_FEWEST_ON_MAINS = 3  # of the first four teeth
_ORDER_TOLERANCE = 0.1
_HARMONIC_BINS = 7
_LINES_ON_TEETH_PER_LINE_BETWEEN = 2
_LINES_BELOW_F0 = 2  # this many, at n = 1, 2 and 3, make a harmonic series

# Machines. Shares are of the stronger teeth's mean z. Chosen on synthetic records.
_LOW_TEETH = 8  # those that are examined
_MOST_Z = 12
_ODD_OVER_EVEN = 0.25  # below it, the odd teeth count as absent
_BELOW_F0_SHARE = 0.8
_HALF_ORDER_QUANTILE, _HALF_ORDER_SHARE, _FEWEST_HALF_ORDERS = 0.4, 0.5, 4
_SUBDIVISIONS = range(3, 25)  # of the gap between teeth
_BETWEEN_SHARE, _LEAST_BETWEEN_Z, _FEWEST_BETWEEN = 0.4, 1, 8


def is_mains(
    spectrum: LineSpectrum, f0_hz: float, mains_hz: Sequence[float], on_track: bool
) -> bool:
    """Whether to reject a comb that was found only with the mains harmonics unmasked.

    Mains would also show between the teeth, or below the first. Lines below the first are allowed
    if the comb is `on_track` from the last window.
    """
    for hertz in mains_hz:
        on_mains = spectrum.near_harmonics(hertz)
        if on_mains[spectrum.bins(ORDERS[:4] * f0_hz / 4)].sum() < _FEWEST_ON_MAINS:
            continue
        harmonics_hz = np.arange(hertz, 2 * USABLE_BAND * spectrum.hertz[-1], hertz)
        order = 4 * harmonics_hz / f0_hz
        is_tooth = np.abs(order - np.round(order)) < _ORDER_TOLERANCE
        peaks = ndimage.maximum_filter1d(spectrum.z, _HARMONIC_BINS)
        present = peaks[spectrum.bins(harmonics_hz)] > LINE_Z
        between = present[~is_tooth & (order > ORDERS[0])]
        if present[is_tooth].sum() < _LINES_ON_TEETH_PER_LINE_BETWEEN * between.sum():
            return True
        below = present[is_tooth & (order < ORDERS[0] - 0.5)]
        return bool(not on_track and below.sum() >= _LINES_BELOW_F0)
    return True


def is_machinery(spectrum: LineSpectrum, f0_hz: float, usable: Mask) -> bool:
    """A machine's harmonics go on below f₀, and a slow one's also lie between the teeth."""

    def z_at(orders: Floats | Integers, among: Mask = usable) -> Floats:
        at = spectrum.bins(orders * f0_hz / 4)
        return np.minimum(spectrum.z[at][among[at]], _MOST_Z)

    teeth, below = z_at(ORDERS), z_at(np.arange(1, 4))
    level = np.sort(teeth)[len(teeth) // 2 :].mean() if len(teeth) else 0
    odd, even = z_at(ORDERS[1:_LOW_TEETH:2]), z_at(ORDERS[:_LOW_TEETH:2])
    # A machine at f₀/2 has only even teeth, and so only one line below f₀.
    only_even = len(odd) > 1 and len(even) > 1 and odd.mean() < _ODD_OVER_EVEN * even.mean()
    lines_below = (below > max(LINE_Z, _BELOW_F0_SHARE * level)).sum()
    if lines_below >= (1 if only_even else _LINES_BELOW_F0):
        return True
    everywhere = np.ones(len(usable), bool)
    if all(
        len(each) >= _FEWEST_HALF_ORDERS
        and np.quantile(each, _HALF_ORDER_QUANTILE) > _HALF_ORDER_SHARE * level
        for each in (z_at(ORDERS[:_LOW_TEETH] + 0.5), z_at(np.arange(0.5, 4, 0.5), everywhere))
    ):
        return True
    least_z = max(_BETWEEN_SHARE * level, _LEAST_BETWEEN_Z)
    for parts in _SUBDIVISIONS:
        steps = np.arange(ORDERS[0] * parts, ORDERS[_LOW_TEETH] * parts)
        between = z_at(steps[np.gcd(steps, parts) == 1] / parts)
        if len(between) >= _FEWEST_BETWEEN and np.median(between) > least_z:
            return True
    return False
