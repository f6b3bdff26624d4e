"""Where each channel of a stream is, and which way it points."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.drivers.limits import MOST_CHANNELS
from sweepwatch.drivers.tables import Table, read_table
from sweepwatch.drivers.tables.cells import plain
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.paths import direction, follow
from sweepwatch.monitor.settings.streams import Run, Sensor, Stream, usual_spelling

# Of a geometry table: those that it must have, and those that it may.
HEADINGS = ("channel", "x_m", "y_m", "z_m"), ("sensor", "well", "azimuth_deg", "dip_deg")
_DOWN = np.array([0.0, 0, 1])
_FIBRES = ("fibre", "helical")


@dataclass(frozen=True)
class Geometry:
    """One row per channel. An unplaced channel has NaN for a position and "" for a sensor."""

    positions_m: Floats  # x east, y north, z depth
    axes: Floats
    sensors: NDArray[np.str_]
    wells: NDArray[np.str_]

    @property
    def depths_m(self) -> Floats:
        return self.positions_m[:, 2]

    @property
    def axial(self) -> Mask:
        """Fibre and vertical geophones: the channels on which direct P is measured."""
        across = (self.sensors == "three-component") & (np.abs(self.axes[:, 2]) < 0.7)
        mask: Mask = ~across & ~np.isin(self.sensors, ("", "accelerometer"))
        return mask

    def between(self, top_m: float, bottom_m: float) -> Mask:
        return (self.depths_m >= top_m) & (self.depths_m < bottom_m)


def geometry_of(stream: Stream, channels: int | None = None) -> Geometry:
    """For `channels` channels, or as many as the site file places. Tables are read once."""
    placed = _placed(stream)
    if channels is None:
        channels = max(len(placed.sensors), len(getattr(stream, "channels", ())))
    rows = slice(min(channels, len(placed.sensors)))
    return _assembled(channels, [(np.arange(rows.stop), placed)])


def table_geometry(path: Path, columns: Sequence[str], channels: int = 0) -> Geometry:
    """For at least `channels` channels. It is read at each call, as it may have been edited."""
    listed, geometry = _of_table(path, columns)
    return _assembled(max(channels, int(listed.max()) + 1), [(listed, geometry)])


def placement_doubts(streams: Mapping[str, Stream]) -> Iterator[tuple[str, str]]:
    """What is allowed but seldom meant, each with the key of the site file that it is under."""
    spellings: dict[str, str] = {}
    for name, stream in streams.items():
        placed = geometry_of(stream)
        for well in filter(None, dict.fromkeys(placed.wells.tolist())):
            first = spellings.setdefault(re.sub(r"[\s_-]", "", well.casefold()), well)
            if first != well:
                detail = f"{first} and {well} are taken as two wells; if they are one, spell it so"
                yield f"streams.{name}.wells.{well}", detail
            if np.median(placed.depths_m[placed.wells == well]) < 0:
                detail = f"most of {well} has a negative z; z is depth, and not elevation"
                yield f"streams.{name}.wells.{well}", detail


@lru_cache(maxsize=64)
def _placed(stream: Stream) -> Geometry:
    parts: list[tuple[Integers, Geometry]] = [
        (np.arange(*run.channels), _of_run(run)) for run in stream.runs
    ]
    if stream.geometry:
        listed, geometry = _of_table(stream.geometry, stream.geometry_columns)
        for rows, _ in parts:
            if len(twice := np.intersect1d(rows, listed)):
                raise InputError(f"{stream.geometry}: channel {twice[0]} is also in a run")
        if listed.max() >= (most := len(getattr(stream, "channels", ())) or MOST_CHANNELS):
            raise InputError(f"{stream.geometry} goes past the stream's {most} channels")
        parts.append((listed, geometry))
    return _assembled(max((int(rows.max()) + 1 for rows, _ in parts), default=0), parts)


def _assembled(channels: int, parts: list[tuple[Integers, Geometry]]) -> Geometry:
    positions, axes = np.full((channels, 3), np.nan), np.tile(_DOWN, (channels, 1))
    sensors, wells = np.full(channels, "", object), np.full(channels, "", object)
    for rows, part in parts:
        used = slice(len(rows))
        positions[rows], axes[rows] = part.positions_m[used], part.axes[used]
        sensors[rows], wells[rows] = part.sensors[used], part.wells[used]
    return Geometry(positions, axes, sensors.astype(str), wells.astype(str))


def _of_run(run: Run) -> Geometry:
    if run.path and run.along_m:
        levels, along = follow(
            run.path, run.head_m, np.linspace(*run.along_m, run.levels), run.columns
        )
        along *= 1 if run.along_m[1] >= run.along_m[0] else -1
    else:
        levels = np.linspace(np.array(run.from_m), np.array(run.to_m or run.from_m), run.levels)
        along = np.tile(_unit(levels[-1] - levels[0]), (run.levels, 1))
    if run.sensor == "three-component":
        turns = np.broadcast_to(run.azimuth_deg, run.levels)
        each = {"x": direction(turns + 90, 90), "y": direction(turns, 90)}
        each["z"] = np.tile(_DOWN, (run.levels, 1))
        axes = np.stack([each[name] for name in run.order], axis=1).reshape(-1, 3)
        levels = np.repeat(levels, 3, axis=0)
    else:
        axes = along if run.sensor in _FIBRES else np.tile(_DOWN, (run.levels, 1))
    count = len(levels)
    return Geometry(levels, axes, np.full(count, run.sensor), np.full(count, run.well or ""))


def _of_table(path: Path, columns: Sequence[str]) -> tuple[Integers, Geometry]:
    table = read_table(path, *HEADINGS, columns)
    if not len(table):
        raise InputError(f"{path} lists no channels")
    numbers, seen = table.numbers("channel"), set()
    for row, number in enumerate(numbers.tolist()):
        if not (number.is_integer() and 0 <= number < MOST_CHANNELS) or number in seen:
            raise table.fault("channel", row, "is listed twice, or is no channel number")
        seen.add(number)
    positions = np.column_stack([table.numbers(name) for name in ("x_m", "y_m", "z_m")])
    wells = np.array(table.texts("well") if "well" in table else [""] * len(table), str)
    sensors = np.array([_sensor(table, row) for row in range(len(table))], str)
    azimuths, dips = (
        table.numbers(name, allow_missing=True) if name in table else np.full(len(table), np.nan)
        for name in ("azimuth_deg", "dip_deg")
    )
    if (steep := np.abs(dips) > 90).any():
        raise table.fault("dip_deg", int(steep.argmax()), "is not from -90 to 90")
    pointed = np.isfinite(azimuths) | np.isfinite(dips)
    if (lost := (sensors == "three-component") & ~pointed).any():
        raise table.fault("sensor", int(lost.argmax()), "needs azimuth_deg or dip_deg")
    if (lost := np.isnan(azimuths) & (np.abs(dips) != 90) & pointed).any():
        raise table.fault("dip_deg", int(lost.argmax()), "needs azimuth_deg as well")
    axes = np.tile(_DOWN, (len(table), 1))
    order = np.argsort(numbers)
    for _, stretch in groupby(order.tolist(), lambda row: (sensors[row], wells[row])):
        rows = list(stretch)
        if sensors[rows[0]] in _FIBRES and len(rows) > 1:
            steps = np.diff(positions[rows], axis=0)
            axes[rows] = [_unit(step) for step in (*steps, steps[-1])]
    axes[pointed] = direction(np.nan_to_num(azimuths), 90 - np.nan_to_num(dips))[pointed]
    return numbers.astype(np.int64), Geometry(positions, axes, sensors, wells)


def _sensor(table: Table, row: int) -> str:
    name = plain(table.columns["sensor"][row]) if "sensor" in table else ""
    name = str(usual_spelling(name) or "fibre")
    if name not in get_args(Sensor):
        raise table.fault("sensor", row, f"is none of {', '.join(get_args(Sensor))}")
    return name


def _unit(step: Floats) -> Floats:
    return step / np.linalg.norm(step) if step.any() else _DOWN
