"""What a baseline fixes at its first shot: the stream's shape, and the deconvolution parameters."""

from typing import Any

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
        "unit": layout.unit,
        "swept": swept,
    }
    return {key: value for key, value in shape.items() if value is not None}


def same_shape(shape: dict[str, Any], layout: dict[str, Any]) -> bool:
    """In all that both state."""
    return all(layout.get(key, value) == value for key, value in shape.items())
