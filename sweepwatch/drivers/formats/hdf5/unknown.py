"""HDF5 in no layout that is known: read as the user describes it, or refused with what it holds."""

import re
from typing import Any

from sweepwatch.drivers.formats.base import FormatError, NoRateError, Reader
from sweepwatch.drivers.formats.description import Description
from sweepwatch.drivers.formats.hdf5 import netcdf
from sweepwatch.drivers.formats.hdf5.dataset import Matrix, check_stored, is_array, stamped_clock
from sweepwatch.drivers.formats.libraries import UnknownLayoutError
from sweepwatch.drivers.formats.stamps import Clock
from sweepwatch.timebase import exact_rate

_NO_SERIES = {
    "spectr|psd|fft|brillouin": "spectra",
    "fbe": "band energies (FBE)",
    "temperature": "temperatures",
}
_MOST_NAMES, _MOST_LISTED = 500, 8


def as_described(file: Any, rate_hz: float | None, described: Description) -> Reader:
    if not is_array(data := file.get(described.dataset), 2):
        raise FormatError(
            f"has no two-dimensional dataset {described.dataset}; it has {_listed(file) or 'none'}"
        )
    if (
        described.axes is None
        and not described.times
        and (reader := netcdf.variable(data, rate_hz))
    ):
        return reader
    axis, stated_hz = described.time_axis(), None if rate_hz is None else exact_rate(rate_hz)
    samples = data.shape[axis]
    if described.times:
        times = file.get(described.times)
        if not is_array(times, 1) or len(times) != samples:
            raise FormatError(f"has no dataset {described.times} of {samples:,} times: check axes=")
        if not (clock := stamped_clock(times, samples, stated_hz)):
            raise FormatError(f"has only zeros in {described.times}")
        return Matrix(data, axis, clock)
    if stated_hz is None:
        raise NoRateError("needs a sample rate: give --rate, or times= in its layout")
    return Matrix(data, axis, Clock.steady(None, stated_hz, samples))


def refusal(file: Any) -> FormatError:
    names = _names(file)
    for pattern, content in _NO_SERIES.items():
        if found := next((name for name in names if re.search(pattern, name, re.I)), None):
            return FormatError(f"holds {content} in {found}, and no time series")
    message = "is HDF5, but holds no time series in a layout that is read; "
    if not (listed := _listed(file)):
        top = ", ".join(list(file)[:_MOST_LISTED]) or "nothing"
        return FormatError(f"{message}at its top is {top}")
    message += f"it has {listed}. Name one, as in --layout dataset=NAME,axes=time-channel"
    try:
        for dataset in (file[name] for name in names):
            if is_array(dataset, 1) or is_array(dataset, 2):
                check_stored(dataset)
    except FormatError:  # another library would make room for all that it claims
        return FormatError(message)
    return UnknownLayoutError(message)


def _names(file: Any) -> list[str]:
    names: list[str] = []

    def collect(name: str) -> bool | None:
        names.append(name)
        return True if len(names) >= _MOST_NAMES else None

    file.visit(collect)
    return names


def _listed(file: Any) -> str:
    arrays = [file[name] for name in _names(file) if is_array(file[name], 2)]
    arrays.sort(key=lambda each: -each.size)
    return ", ".join(
        f"{each.name} ({each.shape[0]} × {each.shape[1]})" for each in arrays[:_MOST_LISTED]
    )
