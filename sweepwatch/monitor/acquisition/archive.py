"""A stream's recent past, in whatever order it came: its files, or a ring buffer."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
import structlog

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.spool import ShotWriter
from sweepwatch.timebase import SECOND_NS

log = structlog.get_logger()

_SEAM_NS = 2_000_000  # a smaller hole is a fault of timing, which no later file will fill


class Stretch(Protocol):
    @property
    def number(self) -> int:
        """In the order of arrival."""

    @property
    def start_ns(self) -> int: ...

    @property
    def end_ns(self) -> int: ...


class Archive(Protocol):
    """Every method blocks."""

    in_order: bool  # whether a hole is there for good once later data has come

    def arrivals(self, after: int) -> Sequence[Stretch]:
        """The next few after that number."""

    def covering(self, start_ns: int, stop_ns: int) -> Sequence[Stretch]:
        """In time order."""

    def frames(
        self, stretches: Any, start_ns: int, stop_ns: int, channels: tuple[int, int] | None = None
    ) -> Iterator[tuple[Frame, str | None]]:
        """Each with its channel map."""


def has_reached(archive: Archive, start_ns: int, stop_ns: int) -> bool:
    """Whether the span is as complete as it will ever be."""
    if archive.in_order:
        return bool(archive.covering(stop_ns, stop_ns + 3600 * SECOND_NS))
    reached_ns = start_ns
    for stretch in archive.covering(start_ns, stop_ns):
        if stretch.start_ns > reached_ns + _SEAM_NS:
            return False
        reached_ns = max(reached_ns, stretch.end_ns)
    return reached_ns >= stop_ns


def copy(archive: Archive, start_ns: int, stop_ns: int, writer: ShotWriter, stream: str) -> None:
    stretches = archive.covering(start_ns, stop_ns)
    for frame, channel_map in archive.frames(stretches, start_ns, stop_ns):
        writer.add(stream, frame, channel_map)


def read_channel(
    archive: Archive, channel: int, start_ns: int, stop_ns: int
) -> tuple[int, Fraction, Floats] | None:
    """The first sample's time, the rate and the samples, to the nearest sample; NaN in holes."""
    stretches = archive.covering(start_ns, stop_ns)

    def read(some: Sequence[Stretch]) -> list[Frame]:
        try:
            found = archive.frames(some, start_ns, stop_ns, (channel, channel + 1))
            return [frame for frame, _ in found if frame.channels]
        except InputError as error:  # a file that has gone is a hole, and hides no other
            if len(some) > 1:
                return read(some[: len(some) // 2]) + read(some[len(some) // 2 :])
            log.warning("stream could not be read back", reason=str(error))
            return []

    frames = read(stretches)
    frames = [frame for frame in frames if frame.rate_hz == frames[-1].rate_hz]
    if not frames:
        return None
    first_ns, rate_hz = min(frame.start_ns for frame in frames), frames[0].rate_hz
    per_ns = float(rate_hz) / SECOND_NS
    places = [round((frame.start_ns - first_ns) * per_ns) for frame in frames]
    count = max(place + frame.samples for place, frame in zip(places, frames, strict=True))
    samples = np.full(count, np.nan, np.float32)
    for place, frame in zip(places, frames, strict=True):
        samples[place : place + frame.samples] = frame.data[0]
    return first_ns, rate_hz, samples
