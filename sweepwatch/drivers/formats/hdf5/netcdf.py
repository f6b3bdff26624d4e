"""netCDF 4 as xarray and xdas write it: a variable whose dimensions have coordinates.

xarray keeps a value for every sample. xdas keeps a few tie points, between which values are
either interpolated or counted up in steps.
"""

from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import FormatError, Reader, check_size
from sweepwatch.drivers.formats.hdf5.dataset import (
    Matrix,
    along_fibre,
    check_stored,
    dated,
    is_array,
    number,
    stamped_clock,
    text,
    values,
)
from sweepwatch.drivers.formats.stamps import Clock, clock_of
from sweepwatch.drivers.tables.dates import parse_times
from sweepwatch.drivers.units import METRES, SECONDS
from sweepwatch.timebase import SECOND_NS

_LENGTHS = ("distance", "distance_m", "depth", "offset", "x")
LONGEST_DELAY_S = 1e6  # a later time is a date in seconds
_NO_VALUES = "This is a netCDF dimension but not"


def is_time(dimension: str) -> bool:
    return dimension.lower() in ("time", "t", "times", "time_s")


def seconds_in(unit: str | None) -> float:
    if (unit or "s").lower() not in SECONDS:
        raise FormatError(f"has times in {unit!r}, a unit that is not known")
    return SECONDS[(unit or "s").lower()]


def metres_in(dimension: str, unit: str | None) -> float | None:
    """None if the dimension is no length."""
    if unit:
        return METRES.get(unit.lower())
    return 1 if dimension.lower() in _LENGTHS else None


class Variable(Matrix):
    """With netCDF's mark for a missing sample, and its packing of floats in integers."""

    def __init__(self, data: Any, time_axis: int, clock: Clock, **about: Any) -> None:
        super().__init__(data, time_axis, clock, **about)
        self._fill = number(data, "_FillValue", "missing_value")
        self._packing = number(data, "scale_factor") or 1, number(data, "add_offset") or 0

    def read(self, channels: range, samples: range) -> Floats:
        data = super().read(channels, samples)
        if self._fill is not None:
            data[data == self.kind(self._fill)] = np.nan
        data *= self._packing[0]
        data += self._packing[1]
        return data


def netcdf(file: Any, given_hz: float | None) -> Reader | None:
    found = [each for each in file.values() if _time_axis(each) is not None]
    if not found:
        return None
    found = [each for each in found if each.name == "/data"] or found
    if len(found) > 1:
        names = ", ".join(each.name for each in found)
        raise FormatError(f"holds {names}: choose one with --layout dataset=NAME")
    return variable(found[0], given_hz)


def variable(data: Any, given_hz: float | None) -> Reader | None:
    """None unless the dataset has a dimension of time, with coordinates."""
    if (axis := _time_axis(data)) is None:
        return None
    if data.is_virtual:
        raise FormatError("only points to samples in other files: give those, or save it in full")
    check_size(data.shape[1 - axis], data.shape[axis])
    check_stored(data)  # before a time is made for every sample that it claims
    time, across = data.dims[axis][0], data.dims[1 - axis][0]
    if ties := _tied(time, seconds_in):
        clock: Clock | None = _tied_clock(*ties)
    else:
        clock = stamped_clock(time, data.shape[axis], None, given_hz=given_hz)
    if clock is None:
        return None
    about: dict[str, Any] = {"unit": text(data, "units")}
    source = ties[0] if ties else time
    if clock.start_ns is None and not _unit(source)[1]:  # times after the trigger
        delay_s = float(source[0]) * seconds_in(_unit(source)[0])
        about["delay_s"] = delay_s if abs(delay_s) < LONGEST_DELAY_S else 0.0
    if (along_m := _positions_m(across)) is not None:
        about |= along_fibre(along_m)
    gauge_length_m = number(data, "gauge_length", "gauge_length_m")
    reader = Variable(data, axis, clock, gauge_length_m=gauge_length_m, **about)
    reader.variant = "xdas netCDF" if ties else "netCDF"
    return reader


def _time_axis(data: Any) -> int | None:
    if not is_array(data, 2) or not all(len(each) for each in data.dims):
        return None
    names = [each[0].name.rpartition("/")[2] for each in data.dims]
    if any(name.lower().startswith("freq") for name in names):
        return None
    for axis, name in enumerate(names):
        scale = data.dims[axis][0]
        if is_time(name) and (_has_values(scale) or f"{scale.name}_values" in data.file):
            return axis
    return None


def _has_values(scale: Any) -> bool:
    return is_array(scale, 1) and not (text(scale, "NAME") or "").startswith(_NO_VALUES)


def _unit(coordinate: Any) -> tuple[str, str]:
    unit, _, since = (text(coordinate, "units") or "").partition(" since ")
    return unit, since


def _tied(scale: Any, size_of: Any) -> tuple[Any, Floats] | None:
    """The tie points' dataset, and every value less the first, in the units of `size_of`."""
    file, name = scale.file, scale.name
    if _has_values(scale) or not is_array(ties := file.get(f"{name}_values"), 1):
        return None
    given = np.array(values(file, ties.name))
    steps = (given - given[0]) * float(size_of(_unit(ties)[0]))
    if indices := values(file, f"{name}_indices"):
        if (indices[0], indices[-1]) != (0, len(scale) - 1):
            raise FormatError(f"has tie points that do not span {name}")
        return ties, np.interp(np.arange(len(scale)), indices, steps)
    lengths, about = values(file, f"{name}_lengths"), file.get(f"{name}_sampling")
    key = "sampling_numerator" if number(about, "sampling_denominator") else "sampling_interval"
    if sum(lengths) != len(scale) or not (step := number(about, key)):
        raise FormatError(f"has tie points for {name} in a form that is not known")
    step *= size_of(text(about, f"{key}_units") or _unit(ties)[0])
    step /= number(about, "sampling_denominator") or 1
    runs = [first + step * np.arange(count) for first, count in zip(steps, lengths, strict=True)]
    return ties, np.concatenate(runs)


def _tied_clock(ties: Any, elapsed_s: Floats) -> Clock:
    unit, since = _unit(ties)
    first_ns = round(ties[0].item() * round(seconds_in(unit) * SECOND_NS))
    first_ns += int(parse_times([since])[0]) if since else 0
    stamps_ns: Integers = first_ns + np.rint(elapsed_s * SECOND_NS).astype(np.int64)
    return dated(clock_of(stamps_ns, None))


def _positions_m(scale: Any) -> Floats | None:
    source = scale if _has_values(scale) else scale.file.get(f"{scale.name}_values")
    factor = metres_in(scale.name.rpartition("/")[2], text(source, "units"))
    if not factor or not is_array(source, 1):
        return None
    ties = _tied(scale, lambda _: 1)
    found: Floats = factor * (source[0] + ties[1] if ties else source[()].astype(float))
    return found
