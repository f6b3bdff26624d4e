"""Classic netCDF, which xarray writes where it has no HDF5 engine."""

from pathlib import Path

import xarray as xr

from sweepwatch.drivers.formats.base import FormatError
from sweepwatch.drivers.formats.hdf5.netcdf import is_time, metres_in, seconds_in
from sweepwatch.drivers.formats.libraries.labelled import set_down
from sweepwatch.drivers.formats.raw import Traces


def format_of(path: Path) -> str:
    return "netCDF"


def read(path: Path, name: str, target: Path) -> Traces:
    with xr.open_dataset(path, engine="scipy", decode_timedelta=True) as file:
        found = [
            (each, time)
            for each in file.data_vars.values()
            for time in each.dims
            if each.ndim <= 2 and is_time(str(time)) and time in each.coords
        ]
        if len(found) != 1:
            raise FormatError(f"is netCDF with {len(found)} variables over time: save one alone")
        [(data, time)] = found
        times, along_m = data[time].values, None
        if times.dtype.kind not in "Mm":
            times = times * seconds_in(data[time].attrs.get("units"))
        for across in set(data.dims) - {time}:
            scale = metres_in(str(across), data[across].attrs.get("units"))
            along_m = data[across].values * scale if scale and across in data.coords else None
        samples = data.transpose(..., time).values.reshape(-1, len(times))
        return set_down(samples, times, along_m, target, unit=data.attrs.get("units"))
