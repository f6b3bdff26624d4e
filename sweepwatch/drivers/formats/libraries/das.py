"""Sintela binary, Sentek and the rest of DASCore's formats.

Each format is asked by itself, because DASCore's own search unpickles a file to recognise it.
"""

import os
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import dascore
import numpy as np
from dascore.io import FiberIO

from sweepwatch.drivers.formats.base import ON_GRID, FormatError
from sweepwatch.drivers.formats.libraries.labelled import set_down
from sweepwatch.drivers.formats.raw import Traces
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS

# The first three can unpickle, two of them through PyTables. All but the first are read here.
_NEVER = ("PICKLE", "DASDAE", "H5SIMPLE", "SEGY", "TDMS", "WAV")
_SINTELA = "sintela_binary"
_SINTELA_PACKET = struct.Struct("<4xI12xQIIf")  # header bytes, start, channels, samples, rate
_SINTELA_STEP_NS = 1000  # chosen: what rounding may leave between two packets


def format_of(path: Path) -> str | None:
    for plug_in in FiberIO.manager.yield_fiberio(input_type="file"):
        with suppress(Exception):  # a plug-in may fail on a file that is not its own
            if plug_in.name.upper() not in _NEVER and plug_in.get_format(path):
                return f"{plug_in.name} {plug_in.version}"
    return None


def read(path: Path, name: str, target: Path) -> Traces:
    family, _, version = name.rpartition(" ")
    patches = dascore.read(path, family, version)
    patch, kind = patches[0], patches[0].attrs.data_type
    if "time" not in patch.dims or len(patch.dims) != 2 or "temperature" in kind:
        raise FormatError(f"holds {kind or 'values'} over {', '.join(patch.dims)}: no time series")
    [across] = set(patch.dims) - {"time"}
    along, unit = patch.get_coord(across), patch.attrs.data_units
    reader = set_down(
        patch.transpose(across, "time").data,
        patch.get_coord("time").values,
        np.asarray(along.convert_units("m").values, float) if across == "distance" else None,
        target,
        gauge_length_m=float(getattr(patch.attrs, "gauge_length", None) or 0),
        unit=None if unit is None else f"{unit:~}".removeprefix("1 ").removeprefix("1.0 "),
    )
    layout = reader.layout
    if len(patches) > 1:
        layout = replace(layout, notes=(*layout.notes, f"only the first of {len(patches)} is read"))
    reader.layout = _by_packets(path, layout) if family.lower() == _SINTELA else layout
    return reader


def _by_packets(path: Path, layout: Layout) -> Layout:
    """DASCore reads the first packet's time alone, so a lost packet would pass for a shift."""
    with path.open("rb") as file:
        header, _, channels, samples, rate_hz = _SINTELA_PACKET.unpack(
            file.read(_SINTELA_PACKET.size)
        )
        offsets = range(0, path.stat().st_size, header + 4 * channels * samples)
        heads = (os.pread(file.fileno(), _SINTELA_PACKET.size, at) for at in offsets)
        starts_ns = np.array([_SINTELA_PACKET.unpack(each)[1] for each in heads], np.int64)
    late_ns = np.diff(starts_ns) - samples * SECOND_NS / rate_hz
    if (np.abs(late_ns) <= max(ON_GRID * SECOND_NS / rate_hz, _SINTELA_STEP_NS)).all():
        return layout
    notes = (*layout.notes, "its packets do not follow on from one another in time")
    return replace(layout, problem=Quality.TIMING, notes=notes)
