"""The passive methods on a whole record. The commands and the library both call these.

Each result gives its rows by the names that are printed, with `time` in UTC nanoseconds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.passive.casing import FEWEST_LEVELS, GuidedWave
from sweepwatch.monitor.geophysics.passive.cement import cement_proxy, with_wave
from sweepwatch.monitor.geophysics.passive.comb import (
    FEWEST_TEETH,
    CombTracker,
    CombWindow,
    teeth_recorded,
)
from sweepwatch.monitor.geophysics.passive.events import (
    EVENT_FIELDS,
    KINDS,
    DetectedEvent,
    HomogeneousMedium,
)
from sweepwatch.monitor.geophysics.passive.joining import (
    JoinedRecord,
    ReadWindow,
    RecordHeader,
    RecordPart,
)
from sweepwatch.monitor.geophysics.passive.processor import PassiveProcessor, PassiveResults
from sweepwatch.monitor.geophysics.passive.receivers import (
    MOST_LEVELS,
    ReceiverArray,
    levels_by_name,
)
from sweepwatch.monitor.geophysics.passive.windows import WINDOW_S
from sweepwatch.timebase import to_ns

COMPONENT_ORDERS = ("z", "zne", "enz")

# Design choices, which bound the time and the memory.
_READ_SAMPLES = 2**24
_BLOCK_S = 20.0
# A design choice: below it, little is left of the bands that are searched.
_LOWEST_RATE_HZ = 40.0

PassiveRow = dict[str, Any]


@dataclass
class PassiveRecord:
    """A record whose channels run from the top of a well down, read a block at a time."""

    name: str  # for messages
    header: RecordHeader
    read: ReadWindow
    channels: Integers  # the numbers of those to use
    progress: Callable[[range], Iterable[int]] = iter  # wraps each pass over the blocks
    flat: bool = field(default=False, init=False)  # no channel changed during the last pass

    @classmethod
    def of(cls, parts: Sequence[RecordPart]) -> "PassiveRecord":
        """All the channels of one part, or of several as `JoinedRecord` lays them out."""
        if len(parts) == 1:
            header, read, name = parts[0].header, parts[0].read, parts[0].name
        else:
            joined = JoinedRecord(parts)
            header, read, name = joined, joined.read, f"{parts[0].name} and {len(parts) - 1} more"
        return cls(name, header, read, np.arange(header.channels))

    def __post_init__(self) -> None:
        self.rate_hz = float(self.header.rate_hz)
        if self.rate_hz < _LOWEST_RATE_HZ:
            raise InputError(
                f"{self.name} has {self.rate_hz:g} samples a second; {_LOWEST_RATE_HZ:g} are needed"
            )

    def when(self, offset_s: float) -> PassiveRow:
        """A record without a clock starts at 1970-01-01T00:00:00Z."""
        time_ns = (self.header.start_ns or 0) + to_ns(offset_s)
        return {"time": time_ns, "offset_s": round(offset_s, 6)}

    def array(
        self, spacing_m: float | None, components: str | None
    ) -> tuple[Integers, ReceiverArray]:
        """The channels to read, and the array that they form.

        `components` is each level's channels in order. Without it they are as their names say, or
        else one a level. Of a long array, levels are taken at even steps.
        """
        count = len(self.channels)
        levels = None if components else levels_by_name(self.header.names, self.channels)
        azimuth_rad = np.pi  # Z points up beside N and E, which is the same as reversing those two
        if levels is None:
            order = components or "z"
            if order not in COMPONENT_ORDERS:
                raise InputError(f"components must be one of {COMPONENT_ORDERS}, not {order!r}")
            if count % len(order):
                raise InputError(f"{self.name}: {count} channels are not three components a level")
            levels = self.channels.reshape(-1, len(order))[:, :: -1 if order == "enz" else 1]
        elif not any(self.header.names[channel][-1:] in "Nn" for channel in self.channels):
            azimuth_rad = np.nan  # 1, 2, X and Y do not say how they face
        every = -(-count // MOST_LEVELS)
        levels = levels[::every]
        array = ReceiverArray.even(levels.size, spacing_m and spacing_m * every, levels.shape[1])
        return levels.ravel(), replace(array, azimuths_rad=np.full(len(levels), azimuth_rad))

    def feed(self, channels: Integers, processor: PassiveProcessor) -> Iterator[PassiveResults]:
        """Give `processor` the whole record, as a stream would."""
        first, stop = int(channels[channels >= 0].min()), int(channels.max()) + 1
        size, step = max(_READ_SAMPLES // (stop - first), 1), round(_BLOCK_S * self.rate_hz)
        self.flat = True
        for begin in self.progress(range(0, self.header.samples, size)):
            block = self.read(first, stop, begin, begin + size)[np.maximum(channels - first, 0)]
            block[channels < 0] = np.nan
            block[np.isinf(block)] = np.nan
            self.flat = self.flat and not (np.abs(np.diff(block)) > 0).any()
            for at in range(0, block.shape[1], step):
                yield processor.add(block[:, at : at + step], 0, begin + at)
        yield processor.flush()


@dataclass(frozen=True)
class CombTrack:
    rows: list[PassiveRow]
    windows: list[CombWindow]  # without their spectra
    example: CombWindow  # the one with the most teeth, with its spectrum


@dataclass(frozen=True)
class CasingWaveList:
    rows: list[PassiveRow]
    waves: list[GuidedWave]
    guessed_components: str | None  # the order that gave the waves, if it was found by trial


@dataclass(frozen=True)
class EventCatalogue:
    rows: list[PassiveRow]
    events: list[DetectedEvent]


def track_comb(record: PassiveRecord, spacing_m: float, mains_hz: float | None) -> CombTrack:
    """The comb in each whole 2 s window. `comb.CombTracker` has the method and the parameters."""
    if teeth_recorded(spacing_m, record.rate_hz) < FEWEST_TEETH:
        raise InputError(
            f"{record.name}: at {record.rate_hz:g} Hz, fewer than {FEWEST_TEETH} teeth of a comb "
            f"from levels {spacing_m:g} m apart are recorded"
        )
    channels, array = record.array(spacing_m, "z")
    tracker = CombTracker(spacing_m, mains_hz)
    processor = PassiveProcessor(array, record.rate_hz, tracker, transients=False)
    windows, example = [], None
    for found in record.feed(channels, processor):
        for window in found.combs:
            if example is None or len(window.teeth) > len(example.teeth):
                example = window
            windows.append(replace(window, spectrum=None))
    if example is None:
        raise InputError(f"{record.name} is shorter than one {WINDOW_S:g} s window")
    rows = [
        {
            **record.when(window.time_s),
            "f0_hz": window.f0_hz,
            "f0_sigma_hz": window.sigma_hz,
            "quality": window.quality.label,
            "teeth": len(window.teeth),
            "half_teeth": window.half_teeth,
            "channels_used": int(window.channels.sum()),
            "channels_left_out": channels[~window.channels].tolist(),
            "tooth_amplitudes": window.teeth,
            "candidates_hz": list(window.candidates_hz),
        }
        for window in windows
    ]
    return CombTrack(rows, windows, example)


def find_casing_waves(
    record: PassiveRecord, spacing_m: float, components: str | None
) -> CasingWaveList:
    """Each casing wave, by `casing.find_guided_waves`, and `cement.cement_proxy` after it.

    If nothing says what the components are and one a level gives no wave, three are tried.
    """
    if (levels := len(record.array(spacing_m, components)[1].rows)) < FEWEST_LEVELS:
        raise InputError(f"{record.name}: a velocity needs {FEWEST_LEVELS} levels, not {levels}")
    orders, count = [components], len(record.channels)
    unknown = not components and levels_by_name(record.header.names, record.channels) is None
    if unknown and count % 3 == 0 and count >= 3 * FEWEST_LEVELS:
        orders += ["zne", "enz"]
    for order in orders:
        channels, array = record.array(spacing_m, order)
        results = record.feed(channels, PassiveProcessor(array, record.rate_hz))
        if waves := [wave for found in results for wave in found.waves]:
            guessed = None if order == components else order
            return CasingWaveList(list(_casing_rows(record, waves)), waves, guessed)
    return CasingWaveList([], [], None)


def find_events(
    record: PassiveRecord,
    spacing_m: float | None,
    components: str | None,
    medium: HomogeneousMedium,
    look_alikes: bool,
) -> EventCatalogue:
    """The events in time order, and with `look_alikes` what was set aside too.

    Sudden ones come from `sudden_events.SuddenEventDetector`, and the others from
    `long_duration.LongDurationDetector`. The spacing is the record's own unless one is given.
    """
    channels, array = record.array(spacing_m or record.header.spacing_m, components)
    found = PassiveResults()
    for each in record.feed(channels, PassiveProcessor(array, record.rate_hz, medium=medium)):
        found.extend(each)
    events = [each for each in found.events if look_alikes or each.kind in KINDS]
    events.sort(key=lambda event: event.time_s)
    rows = [
        record.when(event.time_s)
        | dict.fromkeys(EVENT_FIELDS)
        | event.summary()
        | {
            "pick_channels": channels[array.axial].tolist()
            if "p_picks_s" in event.attributes
            else None
        }
        for event in events
    ]
    return EventCatalogue(rows, events)


def _casing_rows(record: PassiveRecord, waves: list[GuidedWave]) -> Iterator[PassiveRow]:
    history: tuple[list[float], list[float]] = [], []
    for wave in waves:
        history = with_wave(*history, wave.velocity_m_s)
        proxy = cement_proxy(*history)
        yield {
            **record.when(wave.time_s),
            "velocity_m_s": wave.velocity_m_s,
            "velocity_sigma_m_s": wave.sigma_m_s,
            "attenuation_db_m": wave.attenuation_db_m,
            "peak_hz": wave.peak_hz,
            "peak_fall_hz": wave.fall_hz,
            "echo_depth_m": wave.echo_m,
            "cement_proxy_m_s": proxy[0] if proxy else None,
            "intervals": [asdict(each) for each in wave.intervals],
        }
