"""The cement proxy: recent casing-wave velocities against the well's own first ones."""

from collections.abc import Sequence

import numpy as np

BASELINE_WAVES = 20
RECENT_WAVES = 9


def typical(velocities_m_s: Sequence[float]) -> tuple[float, float]:
    """The median and its standard error, which one stray wave moves little."""
    values = np.asarray(velocities_m_s)
    median = np.median(values)
    spread = np.minimum(np.abs(values - median), 4.5 * np.median(np.abs(values - median)))
    return float(median), float(1.25 * np.sqrt((spread**2).sum() / (len(values) - 1) / len(values)))


def cement_proxy(baseline: Sequence[float], recent: Sequence[float]) -> tuple[float, float] | None:
    """The signed change and its standard error, once the baseline is complete."""
    if len(baseline) < BASELINE_WAVES:
        return None
    (before, before_sigma), (now, sigma) = typical(baseline), typical(recent[-RECENT_WAVES:])
    return now - before, float(np.hypot(sigma, before_sigma))
