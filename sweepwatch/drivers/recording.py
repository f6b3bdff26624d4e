"""A stretch of samples on disk that can be read a block of channels at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

from sweepwatch.arrays import Floats
from sweepwatch.quality import Quality


@dataclass(frozen=True)
class Layout:
    channels: int
    samples: int
    rate_hz: Fraction
    start_ns: int | None = None  # of the first sample; None where the file has no clock
    delay_s: float = 0.0  # of the first sample after the trigger; negative with a pre-trigger
    spacing_m: float | None = None
    gauge_length_m: float | None = None
    unit: str | None = None
    gaps: int = 0
    problem: Quality = Quality.OK  # a fault of the whole recording, such as a clock step
    untimed: frozenset[int] = frozenset()  # channels whose clock cannot be trusted
    unfinished: bool = False  # readable, but its writer may have had more to add
    names: tuple[str, ...] = ()  # of the channels, where the format has them
    notes: tuple[str, ...] = ()  # what a reader had to decide or leave out
    first_m: float | None = None  # of channel 0 along the fibre, where the file says

    @property
    def span_s(self) -> tuple[float, float]:
        """Its start and its end, after the trigger."""
        return self.delay_s, float(self.samples / self.rate_hz) + self.delay_s


class Recording(ABC):
    """Instances travel to workers: they hold paths and headers, never samples or open files."""

    layout: Layout
    by_channel = False  # whether a few channels can be read as cheaply, each, as many

    @abstractmethod
    def read(self, first: int, stop: int) -> Floats:
        """Channels first:stop as float32, channel × time, NaN where samples are missing."""
