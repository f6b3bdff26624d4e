"""Opens a file for the passive commands, and formats their rows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sweepwatch.drivers.formats import open_recording
from sweepwatch.monitor.cli.checks import channel_range
from sweepwatch.monitor.cli.output import progress
from sweepwatch.monitor.geophysics.passive.records import PassiveRecord, PassiveRow
from sweepwatch.timebase import format_time


@contextmanager
def passive_record(
    path: Path, rate_hz: float | None, channels: str | None, described: str | None = None
) -> Iterator[PassiveRecord]:
    """Warns afterwards if the file was dead, so that it is not taken for a quiet one."""
    recording = open_recording(path, rate_hz, layout=described)
    layout = recording.layout
    for note in layout.notes:
        print(f"{path}: {note}", file=sys.stderr)
    chosen = np.array(channel_range(channels, layout.channels))
    record = PassiveRecord(str(path), layout, recording.window, chosen, _with_progress)
    yield record
    if record.flat:
        print(f"{path}: every channel is flat or missing", file=sys.stderr)


def with_iso_times(rows: list[PassiveRow]) -> list[PassiveRow]:
    return [row | {"time": format_time(row["time"])} for row in rows]


def _with_progress(blocks: range) -> Iterator[int]:
    with progress("Searching", len(blocks)) as advance:
        for block in blocks:
            yield block
            advance()
