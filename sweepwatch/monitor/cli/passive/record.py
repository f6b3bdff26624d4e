"""A file played to a listener, as a stream would be."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.output import progress
from sweepwatch.monitor.cli.passive.options import Components
from sweepwatch.monitor.geophysics.passive.listener import Findings, Listener
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.monitor.settings.base import parse_range
from sweepwatch.timebase import format_time, to_ns

_MOST_CHANNELS = 144
_BLOCK_SAMPLES = 2**27
_PIECE_S = 20.0
_LOWEST_RATE_HZ = 40.0


class Record:
    """Of a longer array, levels are taken at even steps."""

    def __init__(self, path: Path, rate_hz: float | None, channels: str | None) -> None:
        self.path, self._recording = path, open_recording(path, rate_hz)
        self.layout = self._recording.layout
        self.rate_hz = float(self.layout.rate_hz)
        first, stop = parse_range(channels) if channels else (0, self.layout.channels)
        if stop > self.layout.channels:
            raise InputError(f"--channels {channels}: {path} has {self.layout.channels} channels")
        if self.rate_hz < _LOWEST_RATE_HZ:
            raise InputError(
                f"{path} has {self.rate_hz:g} samples a second; {_LOWEST_RATE_HZ:g} are needed"
            )
        self._all = np.arange(first, stop)
        self.count = len(self._all)
        self.channels = self._all

    def time_ns(self, offset_s: float) -> int:
        """A file without a clock starts at 1970-01-01T00:00:00Z."""
        return (self.layout.start_ns or 0) + to_ns(offset_s)

    def when(self, offset_s: float) -> dict[str, str | float]:
        return {"time": format_time(self.time_ns(offset_s)), "offset_s": round(offset_s, 6)}

    def string(self, spacing_m: float | None, components: Components) -> String:
        each = len(components)
        if self.count % each:
            raise InputError(f"--components {components}: {self.count} is not a multiple of three")
        levels = self._all.reshape(-1, each)
        every = -(-self.count // _MOST_CHANNELS)
        self.channels = levels[::every].ravel()
        string = String.even(len(self.channels), spacing_m and spacing_m * every, each)
        return replace(string, rows=string.rows[:, ::-1]) if components == "enz" else string

    def play(self, listener: Listener) -> Iterator[Findings]:
        rows, block = self.channels, max(_BLOCK_SAMPLES // max(self.layout.samples, 1), 1)
        parts = []
        for first in range(rows[0], rows[-1] + 1, block):
            wanted = rows[(rows >= first) & (rows < first + block)]
            if len(wanted):
                read = self._recording.read(int(wanted[0]), int(wanted[-1]) + 1)
                parts.append(read if len(read) == len(wanted) else read[wanted - wanted[0]])
        size = round(_PIECE_S * self.rate_hz)
        starts = range(0, self.layout.samples, size)
        with progress("Listening", len(starts)) as advance:
            for first in starts:
                piece = np.vstack([part[:, first : first + size] for part in parts])
                yield listener.add(np.where(np.isinf(piece), np.nan, piece), first / self.rate_hz)
                advance()
        yield listener.pause()
