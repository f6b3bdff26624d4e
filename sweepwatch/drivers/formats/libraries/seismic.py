"""SU, SAC, SLIST, TSPAIR, GSE and the rest of ObsPy's formats.

Each format's plug-in is called by itself. `obspy.read` would take a name for a pattern or a URL,
unpack archives and, in some versions, unpickle the file.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from obspy.core.util.base import ENTRY_POINTS
from obspy.core.util.misc import buffered_load_entry_point

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    Reader,
    check_shots,
    even_spacing,
    first_of,
    first_position,
)
from sweepwatch.drivers.formats.coding import Trace, trace_values
from sweepwatch.drivers.formats.libraries import is_su
from sweepwatch.drivers.formats.pieces import Piece, Pieced
from sweepwatch.drivers.formats.raw import Traces
from sweepwatch.drivers.formats.segy_headers import scaled, stated_delays_s
from sweepwatch.drivers.formats.starts import after_trigger, lay_out, usual_rate
from sweepwatch.drivers.recording import Layout
from sweepwatch.timebase import DAY_NS, exact_rate, rate_of_interval, to_ns

# A pickle runs code. The others have readers here, which have had their say.
_NEVER = ("PICKLE", "MSEED", "SEGY", "SEG2", "WAV")
_RESOLUTION_NS = 1000
_SAC_TIME_SERIES, _SAC_FROM_BEGINNING = 1, 9
_SAC_REFERENCE_STEP_S = 1e-3
_LONGEST_DELAY_S = 60  # chosen: a reference time further off is a date, and not a trigger


def format_of(path: Path) -> str | None:
    if any(is_su(path, order) for order in "<>"):  # ObsPy also wants a likely date
        return "SU"
    for name in ENTRY_POINTS["waveform"]:
        with suppress(Exception):  # a plug-in may fail on a file that is not its own
            if name not in _NEVER and _plug_in(name, "isFormat")(str(path)):
                return str(name)
    return None


def _plug_in(name: str, function: str) -> Callable[..., Any]:
    package = ENTRY_POINTS["waveform"][name].dist.name
    found: Callable[..., Any] = buffered_load_entry_point(
        package, f"obspy.plugin.waveform.{name}", function
    )
    return found


def read(path: Path, name: str, target: Path) -> Reader:
    orders = [order for order in "<>" if name == "SU" and is_su(path, order)]
    options = {"byteorder": orders[0]} if len(orders) == 1 else {}
    stream = _plug_in(name, "readFormat")(str(path), **options)
    traces = [each for each in stream if len(each.data) and each.data.dtype.kind in "iuf"]
    if not traces:
        raise FormatError(f"is {name}, but holds no samples")
    if any(len(each.data) != each.stats.npts for each in traces):
        raise FormatError(f"is truncated: it has not as many samples as its {name} header says")
    if traces[0].stats.get("sac", {}).get("iftype", _SAC_TIME_SERIES) != _SAC_TIME_SERIES:
        raise FormatError("is SAC with a spectrum or pairs of values, and holds no time series")
    with target.open("wb") as file:
        stored = [(each, _store(each, file)) for each in traces]
    records = [list(group) for _, group in groupby(stored, lambda pair: _record_number(pair[0]))]
    # Some writers number every trace as a record of its own.
    if all(len(each) == 1 for each in records):
        records = [stored]
    check_shots(len(records))
    return first_of([_shot(each, target) for each in records])


def _store(trace: Any, file: BinaryIO) -> Trace:
    stored = Trace(file.tell(), len(trace.data), "=f8")  # which holds any count exactly
    file.write(np.ma.filled(trace.data.astype(float), np.nan).tobytes())
    return stored


def _shot(stored: list[tuple[Any, Trace]], target: Path) -> Reader:
    """Traces with one name are one sensor's pieces. Without names, each is a channel."""
    traces, kept = [trace for trace, _ in stored], [each for _, each in stored]
    rate_hz, odd = usual_rate([_rate(trace) for trace in traces])
    assert rate_hz
    triggers_ns = [trigger_ns_of(trace) for trace in traces]
    ids = [trace.id for trace in traces]
    named = "..." not in ids and len(set(zip(ids, triggers_ns, strict=True))) == len(ids)
    if named and len(traces) > 1:
        rows = {name: row for row, name in enumerate(dict.fromkeys(ids))}
        pieces = [
            Piece(rows[ids[key]], triggers_ns[key], kept[key].samples, key)
            for key in set(range(len(kept))) - set(odd)
        ]
        values = partial(trace_values, target, kept)
        pieced = Pieced(pieces, values, rate_hz, _RESOLUTION_NS, len(rows))
        pieced.distrust(
            list({rows[ids[key]] for key in odd}), "at another sample rate, and left empty"
        )
        pieced.layout, pieced.wide = replace(pieced.layout, names=tuple(rows)), True
        return pieced
    # ObsPy starts a trace that has no clock in 1970.
    trigger_ns, delays_s = after_trigger([ns if abs(ns) > DAY_NS else None for ns in triggers_ns])
    delays_s += [delay_s_of(trace) for trace in traces]
    starts = lay_out(delays_s, [each.samples for each in kept], rate_hz, odd)
    placed = [[each._replace(lead=lead)] for each, lead in zip(kept, starts.leads, strict=True)]
    reader, places_m = Traces(Layout(0, 0, rate_hz), target, placed), _places_m(traces)
    starts.apply(
        reader,
        trigger_ns,
        spacing_m=even_spacing(places_m),
        first_m=first_position(places_m),
        names=tuple(ids) if named else (),
    )
    return reader


def _rate(trace: Any) -> Fraction:
    if "sac" in trace.stats:  # ObsPy rounds its interval to a microsecond
        return rate_of_interval(float(trace.stats.sac.delta))
    return exact_rate(trace.stats.sampling_rate)


def _record_number(trace: Any) -> int:
    return trace.stats.su.trace_header.original_field_record_number if "su" in trace.stats else 0


def trigger_ns_of(trace: Any) -> int:
    """ObsPy counts SAC's delay into a trace's start, but no other format's."""
    return int(trace.stats.starttime.ns) - to_ns(delay_s_of(trace)) * ("sac" in trace.stats)


def delay_s_of(trace: Any) -> float:
    """From the trigger to the first sample, as the file's own header has it."""
    if "seg2" in trace.stats:
        return float(trace.stats.seg2.get("DELAY", 0))
    if stated := trace.stats.get("segy", {}).get("trace_header"):
        scalar = stated.get("scalar_to_be_applied_to_times", 0)
        return float(stated_delays_s(stated.get("delay_recording_time", 0), scalar))
    if "su" in trace.stats:
        return float(trace.stats.su.trace_header.delay_recording_time) / 1000
    header = trace.stats.get("sac", {})
    delay_s = float(header.get("b", 0)) - float(header.get("o", 0))
    # Where the reference is the first sample, b holds what its milliseconds cannot.
    remainder = "o" not in header and header.get("iztype") == _SAC_FROM_BEGINNING
    if (remainder and 0 <= delay_s < _SAC_REFERENCE_STEP_S) or abs(delay_s) > _LONGEST_DELAY_S:
        return 0.0
    return delay_s


def _places_m(traces: list[Any]) -> Floats:
    if "su" not in traces[0].stats:
        return np.zeros(1)
    places = []
    for header in (trace.stats.su.trace_header for trace in traces):
        across = scaled(1, header.scalar_to_be_applied_to_all_coordinates)
        down = scaled(1, header.scalar_to_be_applied_to_all_elevations_and_depths)
        x, y = header.group_coordinate_x * across, header.group_coordinate_y * across
        places.append((x, y, header.receiver_group_elevation * down))
    return np.array(places, float)
