"""A file played to a listener, as a stream would be."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import channel_range
from sweepwatch.monitor.cli.output import progress
from sweepwatch.monitor.cli.passive.options import Components
from sweepwatch.monitor.geophysics.passive.listener import Findings, Listener
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.timebase import format_time, to_ns

_MOST_CHANNELS = 144
_BLOCK_SAMPLES = 2**24
_PIECE_S = 20.0
_LOWEST_RATE_HZ = 40.0


class Record:
    """Of a longer array, levels are taken at even steps."""

    def __init__(self, path: Path, rate_hz: float | None, channels: str | None) -> None:
        self._path, self._recording = path, open_recording(path, rate_hz)
        self.layout = self._recording.layout
        self.rate_hz = float(self.layout.rate_hz)
        if self.rate_hz < _LOWEST_RATE_HZ:
            raise InputError(
                f"{path} has {self.rate_hz:g} samples a second; {_LOWEST_RATE_HZ:g} are needed"
            )
        for note in self.layout.notes:
            print(f"{path}: {note}", file=sys.stderr)
        self._all = np.array(channel_range(channels, self.layout.channels))
        self.count = len(self._all)
        self.channels: Integers = self._all

    def time_ns(self, offset_s: float) -> int:
        """A file without a clock starts at 1970-01-01T00:00:00Z."""
        return (self.layout.start_ns or 0) + to_ns(offset_s)

    def when(self, offset_s: float) -> dict[str, str | float]:
        return {"time": format_time(self.time_ns(offset_s)), "offset_s": round(offset_s, 6)}

    def named_levels(self) -> Integers | None:
        """Level × (axial, north, east), where the file's channel names say which is which."""
        levels: dict[str, dict[str, int]] = {}
        for row in self._all.tolist() if self.layout.names else ():
            name = self.layout.names[row].upper()
            levels.setdefault(name[:-1], {})[name[-1:]] = row
        for order in ("ZNE", "Z12", "ZYX"):
            if levels and all(set(each) == set(order) for each in levels.values()):
                return np.array([[each[letter] for letter in order] for each in levels.values()])
        return None

    def turn_rad(self, components: Components | None) -> float:
        """How the horizontals face, for a string whose axial component is taken to point down."""
        named = not components and self.named_levels() is not None
        if named and not any(self.layout.names[row][-1:] in "Nn" for row in self._all):
            return np.nan  # 1, 2, X and Y do not say
        return np.pi  # Z points up beside N and E, which is the same as reversing those two

    def string(self, spacing_m: float | None, components: Components | None) -> String:
        """Without `components`, as the channels' names say, or else one channel a level."""
        levels = None if components else self.named_levels()
        if levels is None:
            if self.count % len(components or "z"):
                raise InputError(f"--components: {self.count} channels are not three a level")
            levels = self._all.reshape(-1, len(components or "z"))
            levels = levels[:, ::-1] if components == Components.ENZ else levels
        every = -(-self.count // _MOST_CHANNELS)
        self.channels = levels[::every].ravel()
        return String.even(len(self.channels), spacing_m and spacing_m * every, levels.shape[1])

    def play(self, listener: Listener) -> Iterator[Findings]:
        first, stop = int(self.channels.min()), int(self.channels.max()) + 1
        size = max(_BLOCK_SAMPLES // (stop - first), 1)
        starts, moves = range(0, self.layout.samples, size), False
        with progress("Listening", len(starts)) as advance:
            for begin in starts:
                block = self._recording.window(first, stop, begin, begin + size)
                block = block[self.channels - first]
                block[np.isinf(block)] = np.nan
                moves = moves or bool((np.abs(np.diff(block)) > 0).any())
                for at in range(0, block.shape[1], step := round(_PIECE_S * self.rate_hz)):
                    yield listener.add(block[:, at : at + step], 0, begin + at)
                advance()
        if not moves:
            print(f"{self._path}: every channel is flat or missing", file=sys.stderr)
        yield listener.pause()
