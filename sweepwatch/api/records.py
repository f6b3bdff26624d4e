"""Records: samples by channel and time, from a file or from another library."""

import math
import os
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweepwatch.api import foreign
from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.quality import Quality
from sweepwatch.timebase import exact_rate, to_ns

_SAME_RATE = 1e-6  # as `process` takes two files' rates to be the same


def read(
    path: str | os.PathLike[str], *, rate_hz: float | None = None, layout: str | None = None
) -> xr.DataArray:
    """Read a waveform file, whose format is recognised by its content.

    Parameters
    ----------
    path
        SEG-Y, SEG-2, SEG-D, miniSEED, WAV, TDMS, a DAS vendor's HDF5, netCDF, text, or a format
        of ObsPy's or DASCore's.
    rate_hz
        The sample rate, for a file that states none.
    layout
        As the commands' `--layout`, for a file that does not describe itself: for example
        `"dataset=raw,axes=time-channel"` or `"type=int16,channels=24,axes=channel-time"`.
        `"shot=2"` chooses among a file's shots, of which the first is otherwise read.

    Returns
    -------
    xarray.DataArray
        As from `record`. Whatever the reader had to decide or leave out is given as a warning.

    Examples
    --------
    >>> import numpy as np, sweepwatch as sw, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/shot.txt", np.random.default_rng(0).normal(size=(500, 3)))
    ...     shot = sw.read(f"{folder}/shot.txt", rate_hz=250)
    >>> shot.shape, float(shot.time[1])
    ((3, 500), 0.004)
    """
    recording = open_recording(Path(path), rate_hz, layout=layout)
    for note in recording.layout.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return _labelled(recording.read(0, recording.layout.channels), recording.layout)


def record(data: Any, *, rate_hz: float | None = None) -> xr.DataArray:
    """Wrap samples as a record. The other functions also take what this takes, bar a bare array.

    Parameters
    ----------
    data
        A NumPy array, channel × time, or one channel's samples. Or an ObsPy Stream or Trace, a
        DASCore Patch, or an xarray DataArray with a `time` dimension, which state their own rate.
    rate_hz
        The sample rate of an array. If `data` states another, that is an error.

    Returns
    -------
    xarray.DataArray
        float32, `channel` × `time`, with NaN where samples are missing. `time` is in seconds after
        the trigger, which is the first sample unless a file or a DataArray's times say otherwise.
        Where they are known there are the coordinates `name`, `distance_m` and `trigger_time`
        (UTC), and the attributes `units` and `gauge_length_m`. Channels whose clock cannot be
        trusted are true in the coordinate `untimed`.

    Examples
    --------
    >>> import numpy as np, sweepwatch as sw
    >>> shot = sw.record(np.zeros((24, 2000)), rate_hz=1000)
    >>> dict(shot.sizes), shot.rate_hz
    ({'channel': 24, 'time': 2000}, 1000.0)
    """
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{data} is a path: read it with sweepwatch.read")
    kind = type(data).__module__.partition(".")[0]
    if kind == "obspy":
        found = _labelled(*foreign.from_obspy(data))
    elif kind == "dascore" or isinstance(data, xr.DataArray):
        found = _from_xarray(foreign.from_dascore(data) if kind == "dascore" else data, rate_hz)
    else:
        if rate_hz is None:
            raise InputError(
                "an array states no sample rate: use sweepwatch.record(data, rate_hz=)"
            )
        samples = foreign.as_samples(data)
        found = _labelled(samples, Layout(len(samples), samples.shape[1], exact_rate(rate_hz)))
    if rate_hz is not None and not math.isclose(rate_hz, found.rate_hz, rel_tol=_SAME_RATE):
        raise InputError(f"rate_hz is {rate_hz:g}, but the data are at {found.rate_hz:g} Hz")
    return found


class ArrayRecording(Recording):
    """A record in the shape that the readers give."""

    by_channel = True

    def __init__(self, labelled: xr.DataArray) -> None:
        self.labelled, delay_s = labelled, float(labelled.time[0])
        start_ns = None
        if "trigger_time" in labelled.coords:
            start_ns = int(labelled.trigger_time.values.astype("M8[ns]").view("i8")) + to_ns(
                delay_s
            )
        self.layout = Layout(
            *(
                len(labelled),
                labelled.sizes["time"],
                exact_rate(labelled.rate_hz),
                start_ns,
                delay_s,
            ),
            spacing_m=spacing_m(labelled),
            gauge_length_m=labelled.attrs.get("gauge_length_m"),
            unit=labelled.attrs.get("units"),
            problem=Quality[labelled.attrs.get("problem", "ok").upper()],
            untimed=frozenset(np.flatnonzero(labelled.coords.get("untimed", ())).tolist()),
            names=tuple(labelled["name"].values.tolist()) if "name" in labelled.coords else (),
        )

    def read(self, first: int, stop: int) -> Floats:
        return np.ascontiguousarray(self.labelled.values[first:stop])


def spacing_m(labelled: xr.DataArray | xr.Dataset) -> float | None:
    if "distance_m" not in labelled.coords or labelled.sizes["channel"] < 2:
        return None
    return float(np.median(np.abs(np.diff(labelled.distance_m)))) or None


def as_recording(data: Any) -> ArrayRecording:
    return ArrayRecording(record(data))


def _labelled(samples: Floats, layout: Layout) -> xr.DataArray:
    coords: dict[str, Any] = {"channel": np.arange(layout.channels)}
    if layout.names:
        coords["name"] = "channel", list(layout.names)
    if layout.spacing_m:  # from the first channel, unless the file says where that is
        along_m = (layout.first_m or 0) + layout.spacing_m * coords["channel"]
        coords["distance_m"] = "channel", along_m, {"units": "m"}
    if layout.untimed:
        coords["untimed"] = "channel", np.isin(coords["channel"], list(layout.untimed))
    if layout.start_ns is not None:
        coords["trigger_time"] = np.datetime64(layout.start_ns - to_ns(layout.delay_s), "ns")
    stated = {
        "units": layout.unit,
        "gauge_length_m": layout.gauge_length_m,
        "problem": layout.problem and layout.problem.label,
    }
    attrs = {key: value for key, value in stated.items() if value}
    return _assemble(samples, layout.rate_hz, layout.delay_s, coords, attrs)


def _from_xarray(data: xr.DataArray, rate_hz: float | None) -> xr.DataArray:
    """The rate and the start come from the times, as selecting leaves attributes unchanged."""
    if "time" not in data.dims or data.ndim > 2:
        raise InputError(f"a record has a time dimension and at most one other, not {data.dims}")
    if data.ndim == 1:
        data = data.drop_vars("channel", errors="ignore").expand_dims("channel")
    [across] = (name for name in data.dims if name != "time")
    data = data.transpose(across, "time")
    coords: dict[str, Any] = {
        str(name): ("channel", each.values, each.attrs)
        for name, each in data.coords.items()
        if each.dims == (across,)
    }
    if "distance" in coords:
        coords["distance_m"] = "channel", foreign.metres(data["distance"]), {"units": "m"}
        del coords["distance"]
    if "channel" in coords and data["channel"].dtype.kind not in "iu":
        coords["name"] = "channel", coords.pop("channel")[1].astype(str)
    coords.setdefault("channel", np.arange(len(data)))
    exact_hz, delay_s, start = foreign.clock_of(data, rate_hz)
    if start is not None or "trigger_time" in data.coords:
        coords["trigger_time"] = data.trigger_time.values if start is None else start
    return _assemble(foreign.as_samples(data.values), exact_hz, delay_s, coords, dict(data.attrs))


def _assemble(
    samples: Floats,
    rate_hz: Fraction,
    start_s: float,
    coords: dict[str, Any],
    attrs: dict[str, Any],
) -> xr.DataArray:
    times_s = start_s + np.arange(samples.shape[1]) / float(rate_hz)
    time = "time", times_s, {"units": "s", "long_name": "Time after the trigger"}
    attrs = attrs | {"rate_hz": float(rate_hz)}
    return xr.DataArray(samples, {**coords, "time": time}, ("channel", "time"), attrs=attrs)
