"""The one type that crosses from the drivers into the monitor."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from sweepwatch.arrays import Floats
from sweepwatch.timebase import sample_time_ns

Rows = tuple[tuple[int, int], ...]  # each range is first:stop


def row_ranges(rising: Iterable[int]) -> Rows:
    ranges: list[tuple[int, int]] = []
    for row in rising:
        ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == row else row, row + 1))
    return tuple(ranges)


def along_fibre_m(first_m: float | None, spacing_m: float | None, channel: int) -> float | None:
    if first_m is None or not channel:
        return first_m
    return first_m + channel * spacing_m if spacing_m else None


@dataclass(frozen=True)
class Frame:
    """Evenly sampled float32 `data`, channel × time. A sample that is missing is NaN.

    Every array in Sweepwatch has that axis order. `data` may be a read-only, strided view.
    """

    start_ns: int
    rate_hz: Fraction
    data: Floats
    unit: str | None = None
    spacing_m: float | None = None
    gauge_length_m: float | None = None
    late: bool = False  # from a file that came after newer ones
    untimed: Rows = ()  # channels whose clock cannot be trusted
    data_scale: float = 1.0  # the OptoDAS header's dataScale, which `data` already includes
    first_m: float | None = None  # of channel 0 along the fibre, where the instrument says

    @property
    def channels(self) -> int:
        return int(self.data.shape[0])

    @property
    def samples(self) -> int:
        return int(self.data.shape[1])

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return sample_time_ns(self.start_ns, self.samples, self.rate_hz)
