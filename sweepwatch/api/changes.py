"""The daemon's change detector, on any series."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.change import SIGNS, ChangeDetector, Point, Sensitivity


def detect_changes(
    values: Any,
    *,
    sigma: Any = None,
    direction: Literal["up", "down", "either"] = "either",
    min_change: float = 0.0,
    stack: int = 1,
) -> pd.DataFrame:
    """Say of each value in turn whether the series has left its reference level.

    This is the test behind the daemon's alerts, without its allowance for weather. It learns a
    level and a robust σ from the first values, and fires on a step or a drift. The tests are in
    `sweepwatch.monitor.geophysics.change.ChangeDetector`.

    Parameters
    ----------
    values
        One series, oldest first: a pandas Series, a DataArray or an array. NaN is passed over.
    sigma
        The values' standard deviations, if they have any. One far above the usual counts for less.
    direction
        The changes that matter.
    min_change
        The least that matters, in the values' unit. The daemon takes 1e-5 for a shift in seconds.
    stack
        How many neighbouring values share their shots, as those of a rolling stack do.

    Returns
    -------
    pandas.DataFrame
        On the series' index: `value`, `state` ("learning", "quiet", "pending" or "firing"), and the
        `reference_level` and `robust_sigma` learnt by then, in the values' unit.

    Examples
    --------
    >>> import numpy as np, sweepwatch as sw
    >>> shifts_s = np.random.default_rng(1).normal(0, 5e-6, 120) + 4e-5 * (np.arange(120) >= 100)
    >>> found = sw.detect_changes(shifts_s, min_change=1e-5)
    >>> int(found.state.eq("firing").idxmax())
    104
    """
    if np.ndim(values) != 1:
        raise InputError(f"one series is needed, not values of shape {np.shape(values)}")
    series = values.to_series() if isinstance(values, xr.DataArray) else pd.Series(values)
    if isinstance(series.index, pd.DatetimeIndex) and not (
        series.index.is_monotonic_increasing and series.index.is_unique
    ):
        raise InputError("the times must rise: sort the series, and keep the rows of one zone")
    if direction not in SIGNS or stack < 1 or not min_change >= 0:
        raise InputError("direction is up, down or either, stack at least 1, min_change at least 0")
    if np.ndim(sigma) and np.shape(sigma) != series.shape:
        raise InputError(f"sigma has {np.size(sigma)} entries, for {len(series)} values")
    sigmas = np.broadcast_to(np.asarray(0 if sigma is None else sigma, float), series.shape)
    if (sigmas < 0).any():
        raise InputError("sigma cannot be negative")
    detector, rows = ChangeDetector(), list[tuple[float, str, float, float]]()
    sensitivity = Sensitivity(SIGNS[direction], min_change, stack=stack)
    for value, error in zip(series.to_numpy(float, na_value=np.nan), sigmas, strict=True):
        if np.isfinite(value):
            detector.update(Point(value, error if np.isfinite(error) else 0, 0), sensitivity)
        if reference := detector.reference:
            rows.append((value, detector.state, reference.level, reference.robust_sigma))
        else:
            rows.append((value, "learning", np.nan, np.nan))
    return pd.DataFrame(rows, series.index, ["value", "state", "reference_level", "robust_sigma"])
