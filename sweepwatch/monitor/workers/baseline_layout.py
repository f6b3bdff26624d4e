"""What a baseline fixes at its first shot: the stream's shape, and the deconvolution parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.drivers.recording import Recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.raw_record import RawRecord
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
)
from sweepwatch.monitor.settings.processing import Processing
from sweepwatch.monitor.workers.time_zero import TimeZero
from sweepwatch.monitor.workers.timing import span_of
from sweepwatch.timebase import SECOND_NS

_SAME_START_M = 0.01  # 5 µs in sediments, and well above the rounding of a header
_STRETCH = ("first_m", "channels", "channel_map")


def new_parameters(
    settings: Processing, raw: RawRecord, time_zero: TimeZero, time_ns: int
) -> DeconvolutionParameters | None:
    """None if the raw record is too short to choose them from."""
    start_s, end_s = ((each - time_ns) / SECOND_NS for each in span_of(raw.layout))
    # Only a file has a start and an end of its own. Any other raw record was cut from a stream.
    if time_zero.pilot or time_zero.pulse:
        start_s, end_s = max(start_s, -settings.length_s / 2), settings.length_s
    try:
        return pipeline.choose_parameters(
            float(raw.nominal_rate_hz),
            (start_s, end_s),
            time_zero.pilot.against(raw) if time_zero.pilot else None,
            band_hz=settings.band_hz,
            length_s=settings.length_s,
            method=settings.deconvolution,
            water_level=settings.water_level,
        )
    except InputError:
        return None


def shape_of(raw: RawRecord, channel_map: str | None, swept: bool) -> dict[str, Any]:
    layout = raw.layout
    shape = {
        "channels": layout.channels,
        "rate_hz": str(raw.nominal_rate_hz),
        "spacing_m": layout.spacing_m and round(layout.spacing_m, 3),
        "gauge_length_m": layout.gauge_length_m and round(layout.gauge_length_m, 3),
        "channel_map": channel_map,
        "first_m": layout.first_m and round(layout.first_m, 3),
        "unit": layout.unit,
        "swept": swept,
    }
    return {key: value for key, value in shape.items() if value is not None}


def same_shape(shape: dict[str, Any], layout: dict[str, Any]) -> bool:
    """In all that both state."""
    return all(layout.get(key, value) == value for key, value in shape.items())


def in_numbering_of(
    layout: dict[str, Any], shape: dict[str, Any], spacing_m: float | None
) -> tuple[dict[str, Any], int]:
    """A shot's shape once it is cut to a baseline's stretch of fibre, and its offset in channels.

    That takes a stated start in both, a whole number of channels apart. Otherwise the shape is
    given back as it was.
    """
    if "first_m" not in layout or "first_m" not in shape or not spacing_m:
        return shape, 0
    apart_m = shape["first_m"] - layout["first_m"]
    offset = round(apart_m / spacing_m)
    overlap = -shape["channels"] < offset < layout["channels"]
    if not overlap or abs(apart_m - offset * spacing_m) > _SAME_START_M:
        return shape, 0
    keys = _STRETCH if offset or shape["channels"] != layout["channels"] else ("first_m",)
    return shape | {key: layout[key] for key in keys if key in layout}, offset


class CutToBaseline(Recording):
    """A record with a baseline's channels, of which its own first is number `offset`."""

    def __init__(self, raw: Recording, offset: int, channels: int) -> None:
        self._raw, self._offset = raw, offset
        untimed = frozenset(channel + offset for channel in raw.layout.untimed)
        self.layout = replace(raw.layout, channels=channels, untimed=untimed)

    @property
    def unrecorded(self) -> Mask:
        own = np.arange(self.layout.channels) - self._offset
        return (own < 0) | (own >= self._raw.layout.channels)

    def read(self, first: int, stop: int) -> Floats:
        stop, offset = min(stop, self.layout.channels), self._offset
        data = np.full((stop - first, self.layout.samples), np.nan, np.float32)
        start, end = max(first, offset), min(stop, self._raw.layout.channels + offset)
        if start < end:
            data[start - first : end - first] = self._raw.read(start - offset, end - offset)
        return data
