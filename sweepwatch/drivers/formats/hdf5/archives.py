"""Layouts in which recordings are kept and shared. Each gives None for a file not its own."""

from dataclasses import replace
from typing import Any

from sweepwatch.drivers.formats.base import FormatError, Reader
from sweepwatch.drivers.formats.hdf5.dataset import (
    Matrix,
    check_stored,
    dated,
    distances,
    groups,
    is_array,
    metres,
    number,
    rate,
    stamped_clock,
    text,
    time_axis_of,
    values,
)
from sweepwatch.drivers.formats.stamps import Clock, clock_of

_NO_TIMES = "has no timestamps for its samples"


def gdr(file: Any) -> Reader | None:
    """The Geothermal Data Repository's."""
    data, times = file.get("DasRawData/RawData"), file.get("DasRawData/DasTimeArray")
    if not is_array(data, 2):
        return None
    about = file.get("DasMetadata/Interrogator/Acquisition")
    axis = time_axis_of(data, values(data, "DasDimensions"), times)
    if not (clock := stamped_clock(times, data.shape[axis], rate(about, "AcquisitionSampleRate"))):
        raise FormatError(_NO_TIMES)
    return Matrix(
        data,
        axis,
        clock,
        spacing_m=metres(about, "SpatialSamplingInterval"),
        gauge_length_m=metres(about, "GaugeLength"),
        unit=text(about, "UnitOfMeasure"),
    )


def dasdae(file: Any) -> Reader | None:
    """DASCore's own. Its pickled attributes are left alone."""
    patches = list(groups(groups(file).get("waveforms", {})).values())
    if text(file, "__format__") != "DASDAE" or not patches:
        return None
    patch = patches[0]
    names, data, times = text(patch, "_dims") or "", patch.get("data"), patch.get("_coord_time")
    if "time" not in names.split(",") or not is_array(data, 2):
        raise FormatError(f"holds spectra or other values over {names}, and no time series")
    axis = names.split(",").index("time")
    if number(times, "is_timedelta64") and len(times) == data.shape[axis]:
        check_stored(times)
        clock: Clock | None = dated(clock_of(times[()], None))
    else:
        clock = stamped_clock(times, data.shape[axis], None)
    if clock is None:
        raise FormatError(_NO_TIMES)
    if len(patches) > 1:
        clock = replace(clock, notes=(*clock.notes, f"only the first of {len(patches)} is read"))
    unit = text(patch, "_attrs_data_units")
    return Matrix(
        data,
        axis,
        clock,
        gauge_length_m=number(patch, "_attrs_gauge_length"),
        unit=unit if unit and unit.isprintable() else None,
        **distances(patch, "_coord_distance"),
    )


def plain(file: Any, given_hz: float | None = None) -> Reader | None:
    """One array of samples beside one of times, as scripts and DAS-HDF5 write them."""
    data = _first(file, ("data", "raw", "das", "traces", "strain_rate", "strainrate"), 2)
    times = _first(file, ("time", "t", "timestamp", "timestamps", "times"), 1)
    if data is None or times is None or len(times) not in data.shape:
        return None
    if any(name.lower().startswith("freq") for name in file):
        return None
    axis = time_axis_of(data, values(file, "dims"), times)
    if not (clock := stamped_clock(times, data.shape[axis], None, given_hz=given_hz)):
        raise FormatError(_NO_TIMES)
    return Matrix(data, axis, clock, unit=text(data, "units"), **distances(file, "distance"))


def _first(file: Any, names: tuple[str, ...], dimensions: int) -> Any:
    return next((file[name] for name in names if is_array(file.get(name), dimensions)), None)
