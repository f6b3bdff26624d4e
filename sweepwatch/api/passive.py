"""Passive monitoring of a well: the comb, casing waves and events."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from sweepwatch.api.records import as_recording
from sweepwatch.drivers.tables.layers import read_layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.location.catalogue import locate_events
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS, SOURCE_NUMBERS
from sweepwatch.monitor.geophysics.passive import records
from sweepwatch.monitor.geophysics.passive.events import HomogeneousMedium
from sweepwatch.monitor.geophysics.passive.joining import RecordPart, overlapping_groups
from sweepwatch.monitor.settings.sensors import earth_of, table_sensors

__all__ = ["casing_waves", "comb", "events"]


class _PassiveColumn(NamedTuple):
    dtype: str = "float64"
    units: str | None = None


_S, _HZ, _M, _M_S, _DEGREE, _RATIO = (
    _PassiveColumn(units=units) for units in ("s", "Hz", "m", "m/s", "degree", "1")
)
_OBJECT, _COUNT, _COUNT_OR_NONE = (
    _PassiveColumn("object"),
    _PassiveColumn("int64"),
    _PassiveColumn("Int64"),
)
_WHEN = {"time": _PassiveColumn("datetime64[ns, UTC]"), "offset_s": _S}
_COMB = _WHEN | {
    "f0_hz": _HZ,
    "f0_sigma_hz": _HZ,
    "quality": _OBJECT,
    "teeth": _COUNT,
    "half_teeth": _PassiveColumn("bool"),
    "channels_used": _COUNT,
    "channels_left_out": _OBJECT,
    "tooth_amplitudes": _PassiveColumn("object", "1"),
    "candidates_hz": _PassiveColumn("object", "Hz"),
}
_CASING = _WHEN | {
    "velocity_m_s": _M_S,
    "velocity_sigma_m_s": _M_S,
    "attenuation_db_m": _PassiveColumn(units="dB/m"),
    "peak_hz": _HZ,
    "peak_fall_hz": _HZ,
    "echo_depth_m": _M,
    "cement_proxy_m_s": _M_S,
    "intervals": _OBJECT,
}
_EVENTS = _WHEN | {
    "kind": _OBJECT,
    "duration_s": _S,
    "snr": _RATIO,
    "peak_hz": _HZ,
    "s_minus_p_s": _S,
    "distance_m": _M,
    "azimuth_deg": _DEGREE,
    "incidence_deg": _DEGREE,
    "family": _COUNT_OR_NONE,
    "channels": _COUNT_OR_NONE,
    "p_picks_s": _PassiveColumn("object", "s"),
    "s_picks_s": _PassiveColumn("object", "s"),
    "pick_channels": _OBJECT,
    "ratio_300_hz": _RATIO,
    "ratio_490_hz": _RATIO,
    "p_sigmas_s": _PassiveColumn("object", "s"),
    "s_sigmas_s": _PassiveColumn("object", "s"),
    "level_ratios_300_hz": _PassiveColumn("object", "1"),
    "level_ratios_490_hz": _PassiveColumn("object", "1"),
    "apparent_velocity_m_s": _M_S,
    "arrivals_s": _PassiveColumn("object", "s"),
    "arrival_velocities_m_s": _PassiveColumn("object", "m/s"),
    "cause": _OBJECT,
}
_LOCATED = {
    "origin_time": _WHEN["time"],
    "wells": _OBJECT,
    **dict.fromkeys(SOURCE_KEYS, _OBJECT),
    **{name: _PassiveColumn(units=units) for name, units in SOURCE_NUMBERS.items()},
}
_LISTS_OF_CHANNELS = ("channels_left_out", "pick_channels")


def comb(record: Any, *, spacing_m: float, mains_hz: float | None = None) -> pd.DataFrame:
    """Track the comb frequency of clamped geophones, which may follow the injection pressure.

    Geophones clamped L apart may record lines at n/4 · f₀ for n ≥ 4, with f₀ near V_steel / L
    (St-Onge 2013, chapter 3). The method is in docs/methods/comb.md, with a note on patents.

    Parameters
    ----------
    record
        From `read` or `record`, or an ObsPy Stream or DASCore Patch. At least 2 s long.
    spacing_m
        L, typically 12 to 30.
    mains_hz
        50 or 60. By default the harmonics of both are masked.

    Returns
    -------
    pandas.DataFrame
        A row for each whole 2 s window, as from `sweepwatch comb`. `time` (UTC) and `offset_s` are
        its centre. `f0_hz` and `f0_sigma_hz` are NaN unless `quality` is "ok". The other columns
        are `teeth`, `half_teeth`, `channels_used`, `channels_left_out`, `tooth_amplitudes` and
        `candidates_hz`. The units are in `.attrs["units"]`.

    Examples
    --------
    >>> import numpy as np, sweepwatch as sw
    >>> t = np.arange(8000) / 2000
    >>> teeth = sum(0.2 * np.sin(2 * np.pi * n / 4 * 375.5 * t) for n in range(4, 10))
    >>> data = teeth + np.random.default_rng(0).normal(size=(8, 8000))
    >>> track = sw.comb(sw.record(data, rate_hz=2000), spacing_m=15)
    >>> track.f0_hz.round(1).tolist()
    [375.5, 375.5]
    """
    _check_positive("spacing_m", spacing_m)
    if mains_hz is not None:
        _check_positive("mains_hz", mains_hz)
    return _table(record, lambda each: records.track_comb(each, spacing_m, mains_hz).rows, _COMB)


def casing_waves(
    record: Any, *, spacing_m: float, components: Literal["z", "zne", "enz"] | None = None
) -> pd.DataFrame:
    """Find the waves that climb a well's casing, and measure their velocity.

    The velocity v is from the line t(h) = t₀ + h / v through a pulse's times on the levels. A
    change in it hints at a change in the cement (St-Onge 2013, chapter 2). The method is in
    docs/methods/casing.md.

    Parameters
    ----------
    record
        From `read` or `record`, or an ObsPy Stream or DASCore Patch. Its levels must run from the
        top down, and there must be at least 4.
    spacing_m
        Between levels, typically 10 to 30.
    components
        Each level's channels, in order. By default as their names say, or else one a level. If
        that finds no wave, both orders of three are tried, with a warning if one does.

    Returns
    -------
    pandas.DataFrame
        A row for each wave, as from `sweepwatch casing`. `time` (UTC) and `offset_s` are when it
        passed the deepest level. The other columns are `velocity_m_s`, `velocity_sigma_m_s`,
        `attenuation_db_m`, `peak_hz`, `peak_fall_hz`, `echo_depth_m`, `intervals` and
        `cement_proxy_m_s`, which is NaN before the 20th wave. The units are in `.attrs["units"]`.

    Examples
    --------
    >>> import numpy as np, sweepwatch as sw
    >>> t, height_m = np.arange(2000) / 1000, np.arange(210, -1, -30)[:, None]
    >>> x = (np.pi * 70 * (t - 1 - height_m / 5100)) ** 2
    >>> data = 100 * (1 - 2 * x) * np.exp(-x) + np.random.default_rng(0).normal(size=x.shape)
    >>> waves = sw.casing_waves(sw.record(data, rate_hz=1000), spacing_m=30)
    >>> waves.velocity_m_s.round(-2).tolist()
    [5100.0]
    """
    _check_positive("spacing_m", spacing_m)

    def rows(each: records.PassiveRecord) -> list[records.PassiveRow]:
        found = records.find_casing_waves(each, spacing_m, components)
        if order := found.guessed_components:
            warnings.warn(f"read as three components a level, in the order {order}", stacklevel=4)
        return found.rows

    return _table(record, rows, _CASING)


def events(
    record: Any,
    *,
    spacing_m: float | None = None,
    components: Literal["z", "zne", "enz"] | None = None,
    velocities_m_s: tuple[float, float] = (HomogeneousMedium.vp_m_s, HomogeneousMedium.vs_m_s),
    look_alikes: bool = False,
    geometry: str | os.PathLike[str] | None = None,
    layers: str | os.PathLike[str] | None = None,
    sensitivity: float | Sequence[float] | str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Find microseismic events, long-period long-duration (LPLD) events and regional earthquakes.

    An event is where neighbouring channels rise above their noise together. Its distance is
    (t_S − t_P) / (1/Vs − 1/Vp), from onsets picked by the Akaike information criterion (St-Onge
    2013, chapters 4 and 5). The method is in docs/methods/events.md.

    Parameters
    ----------
    record
        From `read` or `record`, or an ObsPy Stream or DASCore Patch. Its levels must run from the
        top down. A list of them is joined by their start times, side by side or end to end, at the
        highest of their sample rates.
    spacing_m
        Between levels; by default the record's own. Without one, tube waves and some casing waves
        pass for events.
    components
        Each level's channels, in order. By default as their names say, or else one a level. For an
        azimuth, Z must point up and the horizontals north and east.
    velocities_m_s
        Vp and Vs between the source and the well, for distances.
    look_alikes
        Also list what was set aside, as the kinds "sweep", "casing", "tube", "coda" and "noise".
        `cause` says why a row is noise.
    geometry
        A table of where each channel is, by its place in the record. With it each event has one
        row, however many wells hear it, with `origin_time`, `x_m`, `y_m`, `z_m`, their sigmas,
        `magnitude` and the other columns of docs/methods/location.md.
    layers
        A table of flat layers, or a LAS log. By default the rock has `velocities_m_s` throughout.
    sensitivity
        Of the geophones in counts per m/s, as one number or one for each channel, or a StationXML
        file. Without it there is only a `relative_magnitude`.

    Returns
    -------
    pandas.DataFrame
        A row for each event, as from `sweepwatch events`: `time` (UTC), `offset_s`, `kind`
        ("microseismic", "lpld", "regional" or "unknown"), `duration_s`, `snr` and `peak_hz`. Where
        they can be measured it also has each level's `p_picks_s` and `s_picks_s` with their
        `p_sigmas_s` and `s_sigmas_s`, `s_minus_p_s`, `distance_m`, `azimuth_deg`, `family` (its
        multiplet) and the other columns of docs/methods/events.md. The units are in
        `.attrs["units"]`.

    Examples
    --------
    A P wave, and its S wave 0.08 s later:

    >>> import numpy as np, sweepwatch as sw
    >>> t = np.arange(6000) / 2000 - 0.003 * np.arange(8)[::-1, None]
    >>> def arrival(at_s):
    ...     since_s = np.maximum(t - at_s, 0)
    ...     return np.sin(2 * np.pi * 150 * since_s) * np.exp(-since_s / 0.008)
    >>> noise = np.random.default_rng(0).normal(size=t.shape)
    >>> data = 30 * arrival(1.5) + 60 * arrival(1.58) + noise
    >>> found = sw.events(sw.record(data, rate_hz=2000), velocities_m_s=(4000, 2000))
    >>> found.kind.tolist(), found.distance_m.round(-1).tolist()
    (['microseismic'], [320.0])
    """
    if spacing_m is not None:
        _check_positive("spacing_m", spacing_m)
    if len(velocities_m_s) != 2 or not (medium := HomogeneousMedium(*velocities_m_s)).is_physical:
        raise InputError("velocities_m_s must be the P velocity and then a lower S velocity")
    if geometry is not None:
        earth = earth_of(read_layers(Path(layers)) if layers else None, *velocities_m_s)
        response = Path(sensitivity) if isinstance(sensitivity, str | os.PathLike) else sensitivity

        def located(each: records.PassiveRecord) -> list[records.PassiveRow]:
            sets = table_sensors(Path(geometry), (), response, each)
            return locate_events(each, sets, earth, medium, look_alikes).rows

        return _table(record, located, _EVENTS | _LOCATED, joined=True)
    if layers is not None or sensitivity is not None:
        raise InputError("layers and sensitivity need geometry, which says where each channel is")
    return _table(
        record,
        lambda each: records.find_events(each, spacing_m, components, medium, look_alikes).rows,
        _EVENTS,
        joined=True,
    )


def _check_positive(name: str, value: float | None) -> None:
    if value is None or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value}")


def _table(
    data: Any,
    method: Callable[[records.PassiveRecord], list[records.PassiveRow]],
    columns: Mapping[str, _PassiveColumn],
    joined: bool = False,
) -> pd.DataFrame:
    recordings = [as_recording(each) for each in (_pieces(data) if joined else [data])]
    parts = [_part(each) for each in recordings]
    if len(overlapping_groups(parts)) > 1:
        raise InputError("the records must have start times, and overlap or follow each other")
    record = records.PassiveRecord.of(parts)
    labels = recordings[0].labelled["channel"].values if len(parts) == 1 else record.channels
    rows = method(record)
    if record.flat:
        warnings.warn("every channel is flat or missing", stacklevel=3)
    for row in rows:  # by the record's own numbers, which a selection of its channels keeps
        row |= {name: labels[row[name]].tolist() for name in _LISTS_OF_CHANNELS if row.get(name)}
    table = pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in rows], dtype=column.dtype)
            for name, column in columns.items()
        }
    )
    table.attrs["units"] = {name: each.units for name, each in columns.items() if each.units}
    return table


def _pieces(data: Any) -> list[Any]:
    """A list of records, or an ObsPy Stream of stations that share no grid of samples."""
    if hasattr(data, "traces") and len(data) > 1:
        try:
            return [as_recording(data).labelled]
        except InputError:
            return list(data)
    return list(data) if isinstance(data, list | tuple) and data else [data]


def _part(recording: Any) -> RecordPart:
    samples = recording.read(0, recording.layout.channels)
    return RecordPart(
        "the record",
        recording.layout,
        lambda first, stop, begin, end: samples[first:stop, begin:end],
    )
