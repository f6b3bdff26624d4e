"""After the stack: phase, the spatial median, migration, and matching a repeat to its baseline.

A section is midpoint × two-way time.
"""

import numpy as np
from scipy import fft, linalg, ndimage, signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

_MEDIAN_TRACES = 5  # Spackman (2019) §4.2

# Chosen, and tried on synthetic lines only.
_STEEPEST_SINE, _DIP_TAPER = 0.95, 0.15
_MATCHING_PERIODS, _MATCHING_DAMPING = 2, 1e-3  # each side of zero lag; of the power


def rotated(section: Floats, phase_deg: float) -> Floats:
    """With the phase advanced."""
    count = section.shape[-1]
    analytic = signal.hilbert(section, 2 * count)[..., :count]
    return np.asarray((analytic * np.exp(1j * np.radians(phase_deg))).real, np.float32)


def zero_phase_deg(is_fibre: bool, minimum_phase: bool) -> float:
    """The rotation that makes a rise in impedance a positive, symmetric peak.

    Under a force F, a reflection R gives a geophone −R dF/dt, and a level fibre a strain rate of
    −R d²F/dt². A minimum-phase deconvolution has taken the derivatives out with the wavelet.
    """
    if minimum_phase:
        return 180.0
    return 0.0 if is_fibre else 90.0


def spatial_median(section: Floats) -> Floats:
    return np.asarray(ndimage.median_filter(section, (_MEDIAN_TRACES, 1), mode="nearest"))


def migrate(
    section: Floats, step_m: float, rate_hz: float, interval_m_s: Floats, top_hz: float
) -> Floats:
    """Phase-shift time migration, which is exact where velocity varies with depth alone.

    Each step Δτ down multiplies the section's spectrum by exp(i ω Δτ √(1 − v² k² / 4 ω²)), and the
    image at τ is its sum over frequency. `interval_m_s` is v at each sample.

    References
    ----------
    Gazdag (1978), Wave equation migration with the phase-shift method, Geophysics 43.
    """
    midpoints, count = section.shape
    shape = fft.next_fast_len(2 * midpoints), fft.next_fast_len(2 * count, True)
    frequencies_hz = fft.rfftfreq(shape[1], 1 / rate_hz)
    used = (frequencies_hz > 0) & (frequencies_hz <= top_hz)
    field = fft.rfft2(section.astype(np.float32), shape)[:, used]
    half_slopes = np.abs(fft.fftfreq(shape[0], step_m))[:, None] / (2 * frequencies_hz[used])
    image, passed = np.zeros((shape[0], count), np.complex64), np.ones(field.shape)
    for first in np.flatnonzero(np.diff(interval_m_s, prepend=0)):
        sines = half_slopes * interval_m_s[first]
        passing = np.minimum(ramp((_STEEPEST_SINE - sines) / _DIP_TAPER), passed)
        field *= passing / (passed + TINY)
        cosines, passed = np.sqrt(np.maximum(1 - sines**2, 0)), passing
        turn = np.exp(2j * np.pi * frequencies_hz[used] / rate_hz * cosines).astype(np.complex64)
        for sample in range(first, count):
            if interval_m_s[sample] != interval_m_s[first]:
                break
            image[:, sample] = field.sum(axis=1)
            field *= turn
    return np.asarray(2 * fft.ifft(image, axis=0).real[:midpoints] / shape[1])


def matched(monitor: Floats, baseline: Floats, window: Floats, period_samples: float) -> Floats:
    """The monitor after the one short Wiener filter that makes it most like the baseline.

    `window` weights each time. The filter is damped toward leaving the monitor as it is.
    """
    half = max(round(_MATCHING_PERIODS * period_samples), 1)
    padded = np.pad(monitor.astype(float), ((0, 0), (half, half)))
    lagged = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=1)
    normal = np.sum([(each.T * window) @ each for each in lagged], axis=0)
    wanted = np.einsum("mtl,mt->l", lagged, (baseline - monitor) * window)
    normal = normal + (_MATCHING_DAMPING * normal[half, half] + TINY) * np.eye(2 * half + 1)
    return np.asarray(monitor + lagged @ linalg.solve(normal, wanted, assume_a="pos"), np.float32)
