"""The daemon's change detector, on any series."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.change import (
    FALSE_ALERTS_PER_YEAR,
    SIGNS,
    ChangeDetector,
    Point,
    Sensitivity,
)

_COLUMNS = ["value", "state", "reference_level", "robust_sigma", "smallest_change"]
_HOUR_S = 3600.0


def detect_changes(
    values: Any,
    *,
    sigma: Any = None,
    direction: Literal["up", "down", "either"] = "either",
    min_change: float = 0.0,
    stack: int = 1,
    weather: Any = None,
    covariates: Any = None,
    false_alerts_per_year: float = FALSE_ALERTS_PER_YEAR,
) -> pd.DataFrame:
    """Say of each value in turn whether the series has left its normal.

    This is the test behind the daemon's alerts: a generalised likelihood ratio test for a step or
    a drift. It learns the noise, and the daily and yearly cycles, from the values so far.

    Parameters
    ----------
    values
        One series, oldest first: a pandas Series, a DataArray or an array. NaN is passed over.
        Values that are not indexed by time are taken to be hourly, and to have no cycles.
    sigma
        The values' standard deviations, if they have any. They shorten the learning, and a value
        with one far above the usual counts for less.
    direction
        The changes that matter.
    min_change
        The least that matters, in the values' unit. The daemon takes 1e-5 for a shift in seconds.
    stack
        How many neighbouring values share their shots, as those of a rolling stack do.
    weather
        One standard deviation of the bias that weather may have left in each value, such as
        `dt_weather_s`. A change counts only by what it exceeds 2.5 of these.
    covariates
        What may explain the values, such as temperature or the reference zone's shift: a
        DataFrame or a mapping, with a row for each value. NaN is a missing reading.
    false_alerts_per_year
        How often noise alone may fire. The threshold follows from it.

    Returns
    -------
    pandas.DataFrame
        On the series' index: `value`, `state` ("learning", "quiet", "pending" or "firing"), and in
        the values' unit the `reference_level` expected then, the `robust_sigma` of the noise, and
        the `smallest_change`: the step that would fire within 8 values, nine times in ten.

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
    if not 0 < false_alerts_per_year < np.inf:
        raise InputError("false_alerts_per_year must be above 0")
    sigmas, biases = (_errors(*each, series) for each in (("sigma", sigma), ("weather", weather)))
    table = pd.DataFrame({} if covariates is None else covariates)
    others = {str(name): _beside(f"the covariate {name}", table[name], series) for name in table}
    if timed := isinstance(series.index, pd.DatetimeIndex):
        times_s = pd.DatetimeIndex(series.index).as_unit("ns").to_numpy("int64") / 1e9
    else:
        times_s = _HOUR_S * np.arange(len(series))
    detector, rows = ChangeDetector(), list[tuple[float, str, float, float, float | None]]()
    sensitivity = Sensitivity(SIGNS[direction], min_change, 0, stack, false_alerts_per_year, timed)
    for at, value in enumerate(series.to_numpy(float, na_value=np.nan)):
        if np.isfinite(value):
            known = {name: each[at] for name, each in others.items() if np.isfinite(each[at])}
            point = Point(value, sigmas[at], None, biases[at], known)
            detector.update(times_s[at], point, sensitivity)
        if detector.learnt:
            learnt = detector.expected, detector.scatter, detector.smallest_change()
            rows.append((value, detector.state, *learnt))
        else:
            rows.append((value, "learning", np.nan, np.nan, np.nan))
    return pd.DataFrame(rows, series.index, _COLUMNS)


def _beside(name: str, given: Any, series: "pd.Series[float]") -> Floats:
    if np.ndim(given) and np.shape(given) != series.shape:
        raise InputError(f"{name} has {np.size(given)} entries, for {len(series)} values")
    index = getattr(given, "index", None)
    timed = isinstance(index, pd.DatetimeIndex) and isinstance(series.index, pd.DatetimeIndex)
    if timed and not series.index.as_unit("ns").equals(index.as_unit("ns")):  # type: ignore
        raise InputError(f"{name} is not at the values' times: reindex it to them")
    try:
        return np.broadcast_to(np.asarray(given, float), series.shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers") from None


def _errors(name: str, given: Any, series: "pd.Series[float]") -> Floats:
    """Zero where there is none."""
    errors = _beside(name, 0 if given is None else given, series)
    if (errors < 0).any():
        raise InputError(f"{name} cannot be negative")
    return np.where(np.isfinite(errors), errors, 0)
