"""What was understood of a file."""

from pathlib import Path
from typing import Any

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.base import NoRateError
from sweepwatch.errors import InputError
from sweepwatch.timebase import format_time, to_ns

_TRIED = 1000  # samples


def summarise(path: Path, rate_hz: float | None, described: str | None = None) -> dict[str, Any]:
    try:
        recording = open_recording(path, rate_hz, trim=False, layout=described)
    except InputError as error:
        if rate_hz is not None or not isinstance(error.__cause__, NoRateError):
            raise
        found = summarise(path, 1.0, described)
        return found | {"rate_hz": None, "notes": [*found["notes"], f"it {error.__cause__}"]}
    layout = recording.layout
    # Headers can be whole where the samples cannot be decoded.
    recording.window(0, 1, 0, _TRIED)
    recording.window(layout.channels - 1, layout.channels, -_TRIED, layout.samples)
    start_ns = None if layout.start_ns is None else layout.start_ns + 500  # to the nearest µs
    unfinished = ("its writer did not finish it, or it was cropped",) * layout.unfinished
    return {
        "format": recording.family,
        "channels": layout.channels,
        "samples": layout.samples,
        "rate_hz": float(layout.rate_hz),
        "start": None if start_ns is None else format_time(start_ns),
        "delay_s": layout.delay_s,
        "trigger": None if start_ns is None else format_time(start_ns - to_ns(layout.delay_s)),
        "spacing_m": layout.spacing_m,
        "first_m": layout.first_m,
        "gauge_length_m": layout.gauge_length_m,
        "unit": layout.unit,
        "gaps": layout.gaps,
        "quality": layout.problem.label,
        "shots": len(recording.shots()),
        "names": list(layout.names),
        "notes": [*layout.notes, *unfinished],
    }
