"""How fast the rotor really turned, from the line that it left in the pilot."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.source_health import Spectrogram, follow_line

_LAG_STEP_S = 0.05  # a fifth of the spectrogram's window
_CLOCK_MARGIN_S = 2.0  # between the instrument's clock and the computer's
_ON_THE_LINE = 0.05  # half of the mismatch that latches by default, so the two are told apart
_LEAST_AGREEMENT = 0.6  # a majority, with room for windows that a harmonic or a burst has taken


def speed_ratio(spectrogram: Spectrogram, times_s: Floats, speeds_hz: Floats) -> float | None:
    """The rotor's speed over the speed that it was asked for, or None if the pilot cannot say.

    The pilot's instantaneous frequency is fitted by f(t) = k · f₀(t − τ), where f₀ is linear
    between `times_s` and `speeds_hz`. The lag τ is the one with the least median misfit, and k is
    the median of f / f₀ there. Slip makes k a few per cent less than 1.
    """
    if (line := follow_line(spectrogram)) is None:
        return None
    spare_s = max(spectrogram.times_s[-1] - times_s[-1], 0)
    lags_s = np.arange(-_CLOCK_MARGIN_S, spare_s + _CLOCK_MARGIN_S, _LAG_STEP_S)
    best_misfit, found = np.inf, None
    for lag_s in lags_s:
        asked_hz = np.interp(line.times_s - lag_s, times_s, speeds_hz, left=0, right=0)
        # What follows the last point may be a coast, which nobody asked for.
        driven = asked_hz > 0
        if driven.sum() < line.LEAST_WINDOWS:
            continue
        ratios = np.log(line.speeds_hz[driven] / asked_hz[driven])
        misfits = np.abs(ratios - np.median(ratios))
        # Windows that the lag leaves unexplained count against it, or few would always fit best.
        misfit = np.minimum(misfits, _ON_THE_LINE).sum() + _ON_THE_LINE * (~driven).sum()
        if misfit < best_misfit:
            agreed = np.mean(misfits < _ON_THE_LINE) >= _LEAST_AGREEMENT
            best_misfit, found = misfit, float(np.exp(np.median(ratios))) if agreed else None
    return found
