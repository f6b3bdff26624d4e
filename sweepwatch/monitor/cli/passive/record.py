"""Opens files for the passive commands, and formats their rows."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.recording import FileRecording
from sweepwatch.drivers.recording import Layout
from sweepwatch.monitor.cli.checks import channel_range
from sweepwatch.monitor.cli.output import print_notes, progress
from sweepwatch.monitor.geophysics.passive.joining import RecordPart
from sweepwatch.monitor.geophysics.passive.records import PassiveRecord, PassiveRow
from sweepwatch.timebase import exact_rate, format_time


@contextmanager
def passive_record(
    path: Path, rate_hz: float | None, channels: str | None, described: str | None = None
) -> Iterator[PassiveRecord]:
    """Warns afterwards if the file was dead, so that it is not taken for a quiet one."""
    recording = _open(path, rate_hz, described, alone=True)
    with joined_record(
        [RecordPart(str(path), recording.layout, recording.window)], channels
    ) as one:
        yield one


@contextmanager
def joined_record(parts: Sequence[RecordPart], channels: str | None) -> Iterator[PassiveRecord]:
    """One record of all the parts. It warns afterwards if they were dead."""
    record = PassiveRecord.of(parts)
    record.channels = np.array(channel_range(channels, record.header.channels))
    record.progress = _with_progress
    yield record
    if record.flat:
        print(f"{record.name}: every channel is flat or missing", file=sys.stderr)


def file_parts(
    paths: Sequence[Path], rate_hz: float | None, described: str | None
) -> list[RecordPart]:
    """A part for each file, or for each trace of a miniSEED file that mixes sample rates."""
    parts = []
    for path in dict.fromkeys(paths):
        recording = _open(path, rate_hz, described, alone=len(paths) == 1)
        if recording.family == "miniSEED" and (traces := _stations(path, recording.layout)):
            parts += traces
        else:
            parts.append(RecordPart(str(path), recording.layout, recording.window))
    return parts


def in_its_file(row: PassiveRow, parts: Sequence[RecordPart]) -> PassiveRow:
    """The row with the first file that holds its time, and `offset_s` into that file."""
    holding = (each for each in parts if each.start_ns <= row["time"] < each.stop_ns)
    part = next(holding, parts[0])
    return row | {"file": part.name, "offset_s": round((row["time"] - part.start_ns) / 1e9, 6)}


def with_iso_times(rows: list[PassiveRow]) -> list[PassiveRow]:
    keys = "time", "origin_time"
    return [row | {k: format_time(row[k]) for k in keys if row.get(k) is not None} for row in rows]


def _with_progress(blocks: range) -> Iterator[int]:
    with progress("Searching", len(blocks)) as advance:
        for block in blocks:
            yield block
            advance()


def _open(path: Path, rate_hz: float | None, described: str | None, alone: bool) -> FileRecording:
    # Trimming also takes out each file's own constant, which would make a step between files.
    recording = open_recording(path, rate_hz, trim=alone, layout=described)
    print_notes(f"{path}: {note}" for note in recording.layout.notes)
    return recording


def _stations(path: Path, layout: Layout) -> list[RecordPart]:
    """The traces one by one if their rates differ, since the file's one grid leaves some empty."""
    if not layout.untimed:
        return []
    import obspy

    try:
        traces = [each for each in obspy.read(path, "MSEED") if each.id in layout.names]
    except Exception:  # ObsPy raises many kinds, and the file has been read without it
        return []
    if len({round(each.stats.sampling_rate) for each in traces}) < 2:
        return []
    print_notes([f"{path}: for events, the channels at other rates are resampled and used"])
    traces.sort(key=lambda each: layout.names.index(each.id))
    return [_trace_part(str(path), each) for each in traces]


def _trace_part(name: str, trace: Any) -> RecordPart:
    stats, samples = trace.stats, trace.data[None].astype(np.float32)
    rate_hz = exact_rate(stats.sampling_rate)
    layout = Layout(1, stats.npts, rate_hz, stats.starttime.ns, names=(trace.id,))
    return RecordPart(name, layout, lambda first, stop, begin, end: samples[first:stop, begin:end])
