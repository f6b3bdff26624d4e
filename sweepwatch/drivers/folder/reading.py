"""The folder driver's work that opens files, and so runs in the readers' own process."""

import hashlib
import heapq
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sweepwatch.drivers.folder.frames import FRAME_BYTES, frames_between
from sweepwatch.drivers.folder.ledger import ArrivedFile, Contents
from sweepwatch.drivers.folder.scan import Watch
from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.recording import FileRecording
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.limits import check_stream, check_time
from sweepwatch.errors import DeviceError, InputError
from sweepwatch.timebase import parse_time, sample_time_ns

_NAMED_TIME = re.compile(
    r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[T_-]?(\d\d)[-:.]?(\d\d)[-:.]?(\d\d)(\.\d+)?(?!\d)"
)
_FINGERPRINTED = 16  # samples: few, so that a file that grows keeps its fingerprint
_TRIED = 3
_MOST_VALUES = 2**36

_frames: Iterator[Frame] = iter(())


def _open(path: Path, watch: Watch, order: Sequence[str] = ()) -> FileRecording:
    return open_recording(path, watch.rate_hz, trim=False, order=order, layout=watch.layout)


def span_of(path: Path, watch: Watch) -> tuple[int, int]:
    """When a file's data begin and end, from its headers."""
    shots = _open(path, watch).shots()
    spans = [(_start_ns(path, each), each.layout) for each in shots]
    ends_ns = (sample_time_ns(at_ns, layout.samples, layout.rate_hz) for at_ns, layout in spans)
    return min(at_ns for at_ns, _ in spans), max(ends_ns)


def examine(path: Path, watch: Watch, usual_order: Sequence[str]) -> list[Contents]:
    """One for each of the file's shots. Every sample is decoded, so that damage shows at once."""
    recording = _open(path, watch)
    names, order = recording.layout.names, watch.channels
    if names and order and not set(names) & set(order):
        raise InputError(f"{path} holds none of the stream's channels")
    if not order and names and set(names) <= set(usual_order):
        order = tuple(usual_order)
    order = order if names and order != names else ()
    if order:
        recording = _open(path, watch, order)
    shots = recording.shots()
    return [
        _contents(path, each, watch, order, number if len(shots) > 1 else None)
        for number, each in enumerate(shots)
    ]


def _contents(
    path: Path,
    recording: FileRecording,
    watch: Watch,
    order: tuple[str, ...],
    shot: int | None,
) -> Contents:
    layout = recording.layout
    if layout.problem:
        raise InputError(f"{path} cannot be timed: {'; '.join(layout.notes) or 'uneven delays'}")
    start_ns = _start_ns(path, recording)
    try:
        check_stream(layout.channels, layout.rate_hz)
        check_time(start_ns)
    except DeviceError as error:
        raise InputError(f"{path}: {error}") from None
    if layout.channels * layout.samples > _MOST_VALUES:
        raise InputError(f"{path} spans more than {_MOST_VALUES:,} samples, gaps included")
    step = max(FRAME_BYTES // 4 // layout.channels, 1)
    for begin in range(0, layout.samples, step):
        recording.window(0, layout.channels, begin, begin + step)
    opening = recording.window(0, layout.channels, 0, _FINGERPRINTED)
    return Contents(
        hashlib.sha256(f"{start_ns} {layout.rate_hz}".encode() + opening.tobytes()).hexdigest()[
            :32
        ],
        start_ns,
        sample_time_ns(start_ns, recording.shared_stop, layout.rate_hz),
        sample_time_ns(start_ns, layout.samples, layout.rate_hz),
        layout.delay_s,
        layout.channels,
        layout.unfinished,
        layout.names,
        watch.rate_hz,
        order,
        shot,
        watch.layout,
    )


def _start_ns(path: Path, recording: FileRecording) -> int:
    if recording.layout.start_ns is not None:
        return recording.layout.start_ns
    for found in _NAMED_TIME.finditer(path.name):
        with suppress(InputError):
            return parse_time("{}-{}-{}T{}:{}:{}{}".format(*found.groups("")))
    raise InputError(f"{path} states no start time, and its name has none like 20260301_120000")


def newest_frame(watch: Watch) -> Frame | None:
    """The end of the newest file that can be read, for checking a site. Nothing is recorded."""
    if not watch.path.is_dir():
        raise InputError(f"{watch.path} is not a folder")
    files = (path for path in watch.path.rglob("*") if watch.wants(path.name) and path.is_file())
    failure = None
    for path in heapq.nlargest(_TRIED, files, key=lambda path: path.stat().st_mtime_ns):
        try:
            found = examine(path, watch, ())[-1]
        except InputError as error:  # the newest may still be being written
            failure = error
            continue
        times = found.start_ns, found.end_ns, found.delay_s, found.start_ns
        arrival = ArrivedFile(0, path, *times, found.rate_hz, found.order, found.shot, found.layout)
        return deque(frames_between([arrival], found.start_ns, found.end_ns), 1).pop()
    if failure:
        raise failure
    return None


def first_frame(arrival: ArrivedFile, neighbours: Sequence[ArrivedFile]) -> Frame | None:
    global _frames
    _frames = frames_between(neighbours, arrival.start_ns, arrival.end_ns, only=arrival.number)
    return next_frame()


def next_frame() -> Frame | None:
    return next(_frames, None)
