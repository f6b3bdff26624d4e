"""The last minutes of a stream's raw samples, from which events are cut."""

from collections import deque
from dataclasses import replace

import numpy as np

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.geophysics.location.sensors import Seismograms, SensorSet
from sweepwatch.timebase import SECOND_NS

# Design choices: longer than a detection waits, even behind a few shots, and a bound on the memory.
_KEPT_NS, _MOST_BYTES = 300 * SECOND_NS, 2**27
_FRAME_BYTES = 500  # besides its samples


class RecentSamples:
    def __init__(self, sensors: SensorSet) -> None:
        self.sensors, self._bytes = sensors, 0
        self._frames: deque[Frame] = deque()

    @property
    def end_ns(self) -> int:
        return self._frames[-1].end_ns if self._frames else 0

    def add(self, frame: Frame) -> bool:
        """Says whether it could be used."""
        channels = self.sensors.channels
        if frame.late or frame.channels <= channels.max():
            return False
        data = frame.data[channels]
        for first, stop in frame.untimed:
            data[(channels >= first) & (channels < stop)] = np.nan
        self._frames.append(replace(frame, data=data))
        self._bytes += data.nbytes + _FRAME_BYTES
        while len(self._frames) > 1 and (
            self._bytes > _MOST_BYTES or frame.start_ns - self._frames[0].end_ns > _KEPT_NS
        ):
            self._bytes -= self._frames.popleft().data.nbytes + _FRAME_BYTES
        return True

    def frames(self) -> list[Frame]:
        """A copy, which another thread can cut from."""
        return list(self._frames)


def cut(
    sensors: SensorSet, frames: list[Frame], from_ns: int, to_ns: int, zero_ns: int
) -> Seismograms | None:
    """What the frames hold of a period, with times counted from `zero_ns`."""
    held = [each for each in frames if each.start_ns < to_ns and each.end_ns > from_ns]
    if not held:
        return None
    rate_hz, grid_ns = held[-1].rate_hz, held[-1].start_ns
    held = [each for each in held if each.rate_hz == rate_hz]

    def sample_at(time_ns: int) -> int:
        return round((time_ns - grid_ns) * rate_hz / SECOND_NS)

    begin = sample_at(max(from_ns, min(each.start_ns for each in held)))
    count = sample_at(min(to_ns, max(each.end_ns for each in held))) - begin
    data = np.full((len(sensors.channels), count), np.nan, np.float32)
    for frame in held:
        at = sample_at(frame.start_ns) - begin
        if (first := max(at, 0)) < (stop := min(at + frame.samples, count)):
            data[:, first:stop] = frame.data[:, first - at : stop - at]
    start_s = (grid_ns - zero_ns) / SECOND_NS + float(begin / rate_hz)
    return Seismograms(sensors, data, float(rate_hz), start_s)
