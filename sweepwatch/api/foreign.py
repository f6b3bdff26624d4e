"""What NumPy, ObsPy, DASCore and xarray objects say of their samples, and of their clocks."""

from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Layout
from sweepwatch.drivers.units import METRES, SECONDS
from sweepwatch.errors import InputError
from sweepwatch.timebase import SECOND_NS, exact_rate, rate_of_interval, to_ns

_OFF_GRID = 0.01  # of a sample, for a DataArray's times: more than rounding explains
_SAME_START_NS = 1000  # miniSEED 2 rounds a start to the microsecond
_SECONDS = {name: s for name, s in SECONDS.items() if 1e-6 <= s <= 1}  # others may be dates
_MOST_SAMPLES = 2**31  # of a stream, gaps included


def as_samples(data: Any) -> Floats:
    """float32, channel × time, with NaN for what is masked."""
    try:
        given = np.ma.asarray(data)
    except ValueError as error:
        raise InputError(f"a record's channels must all be of one length: {error}") from None
    if given.dtype.kind not in "iuf" or given.ndim not in (1, 2) or not given.size:
        raise InputError(
            f"a record is real numbers, channel × time, not {given.dtype} of shape {given.shape}"
        )
    samples: Floats = np.atleast_2d(np.ma.filled(given.astype(np.float32, copy=False), np.nan))
    return samples


def from_obspy(stream: Any) -> tuple[Floats, Layout]:
    """One channel for each trace, in their order. Successive traces with one id are joined."""
    from sweepwatch.drivers.formats.libraries.seismic import delay_s_of, trigger_ns_of

    traces = [stream] if hasattr(stream, "id") else list(stream)
    if not traces:
        raise InputError("the stream has no traces")
    if len(rates := {exact_rate(each.stats.sampling_rate) for each in traces}) > 1:
        listed = ", ".join(f"{float(each):g}" for each in sorted(rates))
        raise InputError(f"the traces are at {listed} Hz: resample them, or select one rate")
    triggers_ns = [trigger_ns_of(each) for each in traces]
    starts_ns = [ns + to_ns(delay_s_of(each)) for ns, each in zip(triggers_ns, traces, strict=True)]
    [rate_hz], start_ns, trigger_ns = rates, min(starts_ns), min(triggers_ns)
    rows: list[tuple[str, list[tuple[int, Any]]]] = []
    for trace, own_ns in zip(traces, starts_ns, strict=True):
        place = Fraction(own_ns - start_ns, SECOND_NS) * rate_hz
        if (off_s := abs(place - round(place)) / rate_hz) * SECOND_NS > _SAME_START_NS:
            raise InputError(
                f"{trace.id} is sampled {float(off_s) * 1e6:.0f} µs off the first trace's samples, "
                "which would pass for a shift: put them on one grid with Stream.interpolate"
            )
        first = round(place)
        # SEG-Y and SEG-2 traces all have the same empty id, and overlap.
        earlier = (p for name, p in rows if name == trace.id and _is_clear(p, first, len(trace)))
        if (pieces := next(earlier, None)) is None:
            rows.append((trace.id, pieces := []))
        pieces.append((first, trace.data))
    count = max(first + len(data) for _, pieces in rows for first, data in pieces)
    if count * len(rows) > _MOST_SAMPLES:
        raise InputError(f"the traces span {float(count / rate_hz):g} s: trim them to one record")
    samples = np.full((len(rows), count), np.nan, np.float32)
    for row, (_, pieces) in zip(samples, rows, strict=True):
        for first, data in pieces:
            row[first : first + len(data)] = as_samples(data)[0]
    names = tuple(name for name, _ in rows)
    names = names if len(set(names)) == len(names) and names != ("...",) else ()
    delay_s = (start_ns - trigger_ns) / SECOND_NS
    clock_ns = start_ns if trigger_ns else None  # ObsPy starts a trace that has no clock in 1970
    return samples, Layout(len(rows), count, rate_hz, clock_ns, delay_s, names=names)


def from_dascore(patch: Any) -> xr.DataArray:
    if not hasattr(patch, "dims"):
        raise InputError("give one DASCore Patch, such as spool[0]")
    coords = {}
    for name in patch.dims:
        coord = patch.get_coord(name)
        stated = coord.units is not None and coord.values.dtype.kind in "iuf"
        unit = {"time": "s", "distance": "m"}.get(name)
        coords[name] = (coord.convert_units(unit) if stated and unit else coord).values
    gauge_length_m = float(getattr(patch.attrs, "gauge_length", None) or np.nan)
    attrs: dict[str, Any] = {"gauge_length_m": gauge_length_m} if gauge_length_m > 0 else {}
    if patch.attrs.data_units is not None:
        attrs["units"] = f"{patch.attrs.data_units:~}".removeprefix("1 ").removeprefix("1.0 ")
    return xr.DataArray(patch.data, coords, patch.dims, attrs=attrs)


def clock_of(
    data: xr.DataArray, rate_hz: float | None
) -> tuple[Fraction, float, np.datetime64 | None]:
    """The rate, the first sample's time after the trigger, and its date if the times are dates."""
    if "time" not in data.coords or data.sizes["time"] < 2:
        if not (rate_hz := rate_hz or data.attrs.get("rate_hz")):
            raise InputError("the DataArray has no time coordinate: give rate_hz")
        return exact_rate(rate_hz), 0.0, None
    times, start, resolution_s = data.time.values, None, 0.0
    if times.dtype.kind in "Mm":
        if times.dtype.kind == "M":
            start = times[0].astype("M8[ns]")
            times = times - start
        times_s, resolution_s = times / np.timedelta64(1, "s"), 1 / SECOND_NS
    else:
        times_s = times.astype(float) * _scale(data.time, _SECONDS, "s")
    step_s = float(times_s[-1] - times_s[0]) / (len(times_s) - 1)
    steady_s = times_s[0] + step_s * np.arange(len(times_s))
    if not (step_s > 0 and np.abs(times_s - steady_s).max() <= _OFF_GRID * step_s):
        raise InputError("the times are not evenly spaced: fill each gap with NaN, or resample")
    stated_hz = data.attrs.get("rate_hz", 0)
    exact_hz = (
        exact_rate(stated_hz)
        if abs(stated_hz * step_s - 1) < 1e-12
        else rate_of_interval(step_s, resolution_s * 1.5)  # a step may have been cut, not rounded
    )
    return exact_hz, float(times_s[0]), start


def metres(distance: xr.DataArray) -> Floats:
    found: Floats = distance.values * _scale(distance, METRES, "m")
    return found


def _scale(coordinate: xr.DataArray, known: dict[str, float], usual: str) -> float:
    if (unit := coordinate.attrs.get("units", usual)) not in known:
        raise InputError(f"{coordinate.name} is in {unit!r}: convert it to {usual}")
    return float(known[unit])


def _is_clear(pieces: list[tuple[int, Any]], first: int, count: int) -> bool:
    return all(first >= start + len(data) or first + count <= start for start, data in pieces)
