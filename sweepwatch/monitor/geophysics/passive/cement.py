"""The cement proxy: recent casing-wave velocities against the well's own first ones."""

from collections.abc import Sequence

import numpy as np

# Design choices, tried on synthetic records only. A median of 9 follows a step from its fifth wave.
BASELINE_WAVES = 20
RECENT_WAVES = 9

# Derived, for Gaussian errors.
_MEDIAN_ERROR_FACTOR = 1.25  # √(π/2): a median's standard error over a mean's
_CLIP_DEVIATIONS = 4.5  # this many median absolute deviations are 3σ


def median_velocity(velocities_m_s: Sequence[float]) -> tuple[float, float]:
    """The median and its standard error, which one stray wave moves little."""
    values = np.asarray(velocities_m_s)
    median = np.median(values)
    deviations = np.abs(values - median)
    clipped = np.minimum(deviations, _CLIP_DEVIATIONS * np.median(deviations))
    mean_error = np.sqrt((clipped**2).sum() / (len(values) - 1) / len(values))
    return float(median), float(_MEDIAN_ERROR_FACTOR * mean_error)


def cement_proxy(baseline: Sequence[float], recent: Sequence[float]) -> tuple[float, float] | None:
    """The signed change of a well's casing-wave velocity.

        Δv = median(last 9 waves) − median(first 20 waves)

    It is a prompt to log the well, not a bond log: a failing bond could move it either way.

    Parameters
    ----------
    baseline
        The velocities of the well's first `BASELINE_WAVES` waves, in m/s: about 5,100.
    recent
        The latest velocities, oldest first. The last `RECENT_WAVES` are used.

    Returns
    -------
    Δv and its standard error in m/s, or None until the baseline is complete.

    References
    ----------
    St-Onge (2013), §2.5. His model loses about 300 m/s with degraded cement, and his measured
    velocities scatter by about 200 m/s.
    """
    if len(baseline) < BASELINE_WAVES:
        return None
    before, before_sigma = median_velocity(baseline)
    now, sigma = median_velocity(recent[-RECENT_WAVES:])
    return now - before, float(np.hypot(sigma, before_sigma))


def with_wave(
    baseline: Sequence[float], recent: Sequence[float], velocity_m_s: float
) -> tuple[list[float], list[float]]:
    """The arguments of `cement_proxy` after one more wave."""
    return [*baseline, velocity_m_s][:BASELINE_WAVES], [*recent, velocity_m_s][-RECENT_WAVES:]
