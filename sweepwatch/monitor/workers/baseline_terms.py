"""What a baseline fixes at its first shot: the stream's shape, and the recipe for gathers."""

from concurrent.futures import Executor
from typing import Any

from sweepwatch.monitor.acquisition.track import Track
from sweepwatch.monitor.geophysics.active.deconvolve import Recipe, swept_recipe
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.settings.processing import Processing
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.workers import gathering
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.references import Reference
from sweepwatch.monitor.workers.timing import span_of
from sweepwatch.timebase import SECOND_NS

_FEWEST_LAGS = 32


def new_recipe(
    executor: Executor, settings: Processing, track: Track, reference: Reference, time_ns: int
) -> Recipe | None:
    """None if the track is too short to make one from."""
    rate_hz = float(track.nominal_rate_hz)
    if reference.pilot:
        wanted_hz = settings.band_hz or run_one(executor, gathering.band_of, reference.pilot)
        band_hz = _within_rate(wanted_hz, rate_hz)
        return swept_recipe(
            rate_hz, band_hz, settings.length_s, settings.deconvolution, settings.water_level
        )
    start_s, end_s = ((each - time_ns) / SECOND_NS for each in span_of(track.layout))
    # A file is as long as its instrument makes it; any other track is cut to length_s.
    length_s = settings.length_s if reference.pulse else min(settings.length_s, end_s)
    if length_s * rate_hz < _FEWEST_LAGS:
        return None
    lead_s = min(-start_s, length_s / 2) if reference.pulse else -start_s
    lead = round(max(lead_s, 0) * rate_hz)
    band_hz = _within_rate(settings.band_hz or (1 / length_s, 0.4 * rate_hz), rate_hz)
    return Recipe(LagGrid(rate_hz, lead, lead + round(length_s * rate_hz)), 1, band_hz)


def recipe_of(baseline: Baseline) -> Recipe:
    """A baseline keeps the recipe it was made with, so an edit of the site file makes no step."""
    fields = baseline.layout["recipe"]
    return Recipe(
        **fields | {"grid": LagGrid(**fields["grid"]), "band_hz": tuple(fields["band_hz"])}
    )


def shape_of(track: Track, channel_map: str | None, swept: bool) -> dict[str, Any]:
    layout = track.layout
    shape = {
        "channels": layout.channels,
        "rate_hz": str(track.nominal_rate_hz),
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


def _within_rate(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float]:
    return min(band_hz[0], 0.24 * rate_hz), min(band_hz[1], 0.48 * rate_hz)
