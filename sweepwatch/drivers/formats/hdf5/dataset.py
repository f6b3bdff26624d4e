"""What the HDF5 layouts share: loosely typed attributes, and reading part of a dataset."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import (
    FormatError,
    NoRateError,
    Reader,
    as_slice,
    check_size,
    even_spacing,
    first_position,
    missing,
    overlap,
)
from sweepwatch.drivers.formats.coding import is_wide
from sweepwatch.drivers.formats.stamps import Clock, clock_of
from sweepwatch.drivers.tables.dates import parse_times
from sweepwatch.drivers.units import METRES, SECONDS
from sweepwatch.timebase import SECOND_NS, exact_rate

_SLAB_BYTES = 16 * 2**20
_MOST_COMPRESSION = 2000
_LARGE_CHUNK_BYTES, _LARGE_CHUNK_COMPRESSION = 128 * 2**20, 20
_MOST_STAMPS = 2**27
_MOST_VALUES = 2**20
_LAST_BUILT_IN_FILTER = 255
_EARLIEST_DATE_S, _LATEST_NS = 1e8, 9e18
_NOT_TIMES = "has timestamps that are not times"


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        if "lock" in str(error).replace("block", "") or "already open" in str(error):
            raise FormatError("is still held open by the program that writes it") from None
        if "truncated" in str(error):
            raise FormatError("is truncated: it is shorter than its HDF5 header says") from None
        raise
    with file:
        yield file


def is_array(node: Any, dimensions: int) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == dimensions and node.dtype.kind in "iuf"


def groups(node: Any) -> dict[str, Any]:
    return {name: each for name, each in node.items() if isinstance(each, h5py.Group)}


def values(node: Any, name: str) -> list[Any]:
    """An attribute or a small dataset, flattened. Empty if there is none."""
    if node is None:
        return []
    found = node.attrs.get(name)
    if found is None and isinstance(node, h5py.Group):
        found = node.get(name)
        small = isinstance(found, h5py.Dataset) and (found.size or 0) <= _MOST_VALUES
        small = small and (found.size or 0) * found.dtype.itemsize <= _SLAB_BYTES
        found = found[()] if small else None
    if found is None or isinstance(found, h5py.Empty):
        return []
    each = np.ravel(found).tolist()
    return [item.decode("utf-8", "replace") if isinstance(item, bytes) else item for item in each]


def text(node: Any, *names: str) -> str | None:
    found = (str(each).strip() for name in names for each in values(node, name)[:1])
    return next((each for each in found if each.lower() not in ("", "nan", "n.")), None)


def number(node: Any, *names: str) -> float | None:
    for name in names:
        with suppress(ValueError, TypeError, IndexError):
            if math.isfinite(value := float(values(node, name)[0])):
                return value
    return None


def rate(node: Any, *names: str) -> Fraction | None:
    return exact_rate(found) if (found := number(node, *names)) else None


def metres(node: Any, name: str) -> float | None:
    unit = text(node, f"{name}.uom", f"{name}Unit", f"{name}Units") or "m"
    return (found := number(node, name)) and found * METRES.get(unit.lower(), 1)


def distances(node: Any, name: str) -> dict[str, Any]:
    """A layout's spacing and start, from a dataset with each channel's distance."""
    unit = text(node.get(name), "units", "unit") or "m"
    along_m = np.array(values(node, name) or [np.nan], float) * METRES.get(unit.lower(), 1)
    return along_fibre(along_m)


def along_fibre(along_m: Floats) -> dict[str, Any]:
    first_m = first_position(along_m)
    return {
        "spacing_m": even_spacing(along_m),
        "first_m": float(along_m[0]) if first_m is None else first_m,
    }


def moment(node: Any, *names: str) -> int | None:
    """The first that holds a real time. A receiver without a fix writes 1904 or 1970."""
    for name in names:
        with suppress(ValueError):
            time_ns = int(parse_times([text(node, name) or ""], "dd/mm/yyyy")[0])
            if time_ns > 0:
                return time_ns
    return None


def stamps(dataset: Any, most: int, stated_hz: Fraction | None = None) -> tuple[Integers, int]:
    """Nanoseconds and their resolution, less the zeros that end an unfinished file."""
    raw = _written(dataset, most)
    if not len(raw):
        return np.empty(0, np.int64), 1
    if not (top := float(np.abs(raw).max())) < _LATEST_NS:
        raise FormatError(_NOT_TIMES)
    unit_ns, origin_ns = _scale(dataset, raw, stated_hz)
    if top * unit_ns + abs(origin_ns) >= _LATEST_NS:
        raise FormatError(_NOT_TIMES)
    if raw.dtype.kind != "f":
        return origin_ns + raw.astype(np.int64) * unit_ns, min(unit_ns, 1000)
    whole = np.floor(raw)
    parts_ns = np.rint((raw - whole).astype(float) * unit_ns).astype(np.int64)
    resolution_ns = math.ceil(2 * float(np.spacing(np.abs(raw).max())) * unit_ns)
    return origin_ns + whole.astype(np.int64) * unit_ns + parts_ns, max(resolution_ns, 1)


def _written(dataset: Any, most: int) -> Floats:
    """A piece at a time, as far as they go: a dataset may claim far more than it holds."""
    if dataset.size > (limit := _MOST_STAMPS if dataset.ndim == 1 else _MOST_VALUES):
        raise FormatError(f"claims {dataset.size:,} timestamps; the limit is {limit:,}")
    load_filters(dataset)
    if dataset.ndim != 1:
        return np.asarray(np.trim_zeros(np.ravel(dataset[()])[:most], "b"))
    parts = [np.empty(0, dataset.dtype)]
    for first in range(0, min(most, len(dataset)), _MOST_VALUES):
        parts.append(part := dataset[first : min(first + _MOST_VALUES, most)])
        if not part.any():
            break
        # Packed, stamps take next to no room, but a row of real samples takes a byte at least.
        if first > max(_MOST_VALUES, dataset.file.id.get_filesize()):
            raise FormatError(f"claims {dataset.size:,} timestamps, more than it has bytes")
        if first and len(part) == _MOST_VALUES and not part.max() > part.min():
            raise FormatError("has timestamps that do not advance")
    return np.asarray(np.trim_zeros(np.concatenate(parts), "b"))


def _scale(dataset: Any, raw: Floats, stated_hz: Fraction | None) -> tuple[int, int]:
    """The nanoseconds in one unit of the stamps, and the time that they count from."""
    # As netCDF has it: "milliseconds since 2026-03-01 12:00:00".
    said, _, since = (text(dataset, "units", "unit", "Uom", "uom") or "").partition(" since ")
    unit_ns, usual = round(SECONDS.get(said.lower(), 0) * SECOND_NS), (SECOND_NS, 10**6, 1000, 1)
    if since:
        if not unit_ns:
            raise FormatError(f"has timestamps in {said!r}, a unit that is not known")
        return unit_ns, int(parse_times([since])[0])
    if raw[0] > _EARLIEST_DATE_S:  # only one unit gives a date in this era
        return next(unit for unit in usual if float(raw.max()) * unit < _LATEST_NS), 0
    if unit_ns or raw.dtype.kind == "f":
        return unit_ns or SECOND_NS, 0
    if stated_hz is None:
        raise FormatError(f"does not state the unit of the timestamps in {dataset.name}")
    step = max(float(np.ptp(raw)), 1) / max(len(raw) - 1, 1)
    return min(usual, key=lambda unit: abs(math.log(step * unit * stated_hz / SECOND_NS))), 0


def stamped_clock(
    times: Any, rows: int, stated_hz: Fraction | None, block: int = 0, given_hz: float | None = None
) -> Clock | None:
    """None if there are no stamps. The clock is short of `rows` if the file is unfinished.

    `given_hz` is the user's rate, for stamps that are too coarse to give one.
    """
    stamps_ns, resolution_ns = stamps(times, rows, stated_hz) if is_array(times, 1) else ((), 1)
    if not len(stamps_ns):
        return None
    if resolution_ns > SECOND_NS and np.ptp(stamps_ns) < resolution_ns * (len(stamps_ns) - 1):
        fault = f"timestamps in {times.dtype.name}, which step by {resolution_ns / 2e9:g} s"
        if not (rate_hz := stated_hz or (exact_rate(given_hz) if given_hz else None)):
            raise NoRateError(f"has {fault} and give no sample rate: give --rate")
        clock = Clock.steady(None, rate_hz, len(stamps_ns))
        return replace(clock, notes=(f"its {fault}, are not used",))
    return dated(clock_of(np.asarray(stamps_ns), stated_hz, resolution_ns, block))


def dated(clock: Clock) -> Clock:
    """Times that count from about zero are no date."""
    if (clock.start_ns or 0) > _EARLIEST_DATE_S * SECOND_NS:
        return clock
    return replace(clock, start_ns=None)


def check_stored(dataset: Any, needed: float = 1.0) -> None:
    """A dataset may claim any shape: what was never written reads as zeros."""
    stored, claimed = (
        dataset.id.get_storage_size(),
        math.prod(dataset.shape) * dataset.dtype.itemsize,
    )
    filtered = dataset.id.get_create_plist().get_nfilters()
    room = stored
    if filtered and dataset.chunks:
        room = min(stored * _MOST_COMPRESSION, dataset.id.get_num_chunks() * _chunk_bytes(dataset))
    if room < int(needed * claimed):
        raise FormatError(
            f"claims {claimed:,} bytes of samples in {dataset.name}, but holds {stored:,}"
        )


def _chunk_bytes(dataset: Any) -> int:
    return int(math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize)


def load_filters(dataset: Any) -> None:
    """Before any read. A chunk is unpacked whole, however little of it is wanted."""
    settings, size = dataset.id.get_create_plist(), _chunk_bytes(dataset)
    large = settings.get_nfilters() and size > _LARGE_CHUNK_BYTES
    if large and size > _LARGE_CHUNK_COMPRESSION * dataset.id.get_storage_size():
        raise FormatError(f"claims chunks of {size:,} bytes in {dataset.name}, but holds far less")
    codes = (settings.get_filter(index)[0] for index in range(settings.get_nfilters()))
    if any(code > _LAST_BUILT_IN_FILTER and not h5py.h5z.filter_avail(code) for code in codes):
        try:
            import_module("hdf5plugin")
        except ImportError:
            raise FormatError("is compressed with a filter that needs hdf5plugin") from None


class Matrix(Reader):
    """A two-dimensional dataset."""

    def __init__(
        self, dataset: Any, time_axis: int, clock: Clock, scale: float = 1.0, **about: Any
    ) -> None:
        rows, channels = dataset.shape[time_axis], dataset.shape[1 - time_axis]
        check_size(channels, rows)
        clock, self.wide = clock.within_reach(channels), is_wide(dataset.dtype.str)
        used = sum(count for _, count, _ in clock.runs)
        check_stored(dataset, used / rows)
        self._path, self._name = Path(dataset.file.filename), dataset.name
        self._time_axis, self._runs, self._scale = time_axis, clock.runs, scale
        self.layout = clock.layout(channels, unfinished=used < rows, **about)

    def read(self, channels: range, samples: range) -> Floats:
        data, across = missing(channels, samples, self.kind), as_slice(channels)
        step = max(_SLAB_BYTES // 4 // len(channels), 1)
        with opened(self._path) as file:
            dataset = file[self._name]
            load_filters(dataset)
            for first, count, row in self._runs:
                own, place = overlap(first, count, samples)
                for begin in range(own.start, own.stop, step):
                    along = slice(row + begin, row + min(begin + step, own.stop))
                    slab = dataset[across, along] if self._time_axis else dataset[along, across].T
                    at = place.start + begin - own.start
                    data[:, at : at + slab.shape[1]] = slab
        if self._scale != 1:
            data *= np.float32(self._scale)
        return data


def time_axis_of(dataset: Any, names: list[Any], times: Any = None) -> int:
    """By the number of timestamps where that tells, as the names of the axes can be stale."""
    if is_array(times, 1) and dataset.shape.count(len(times)) == 1:
        return int(dataset.shape.index(len(times)))
    first = " ".join(map(str, names)).lower().lstrip("[('\" ")
    return int(bool(first) and not first.startswith("t"))
