"""[spots.NAME]: places in plan view whose reflections are watched on their own."""

from pydantic import Field

from sweepwatch.monitor.settings.base import Section


class Spot(Section):
    points_m: tuple[tuple[float, float], ...] = Field(
        min_length=1,
        max_length=1000,
        description="Where it is, as `[[x, y]]` for a legacy well, or as the corners of a line "
        "for a fault or the permit's edge.",
    )
    radius_m: float = Field(25, gt=0, description="How far from there a change counts as its own.")
