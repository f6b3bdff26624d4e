"""What plan adds to its table: offset synthetics, and the map of a layout."""

from pathlib import Path
from typing import TYPE_CHECKING

from sweepwatch.monitor.cli.imaging.columns import rows_of, show_tables
from sweepwatch.monitor.cli.options import site_from
from sweepwatch.monitor.cli.output import Row, write_csv

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel


def write_synthetics(
    model: "ReservoirModel", offsets_m: list[float], saturation: float, peak_hz: float, out: Path
) -> None:
    import numpy as np

    from sweepwatch.monitor.figures.plan_views import draw_synthetics
    from sweepwatch.monitor.geophysics.imaging.offset_synthetics import (
        SATURATIONS,
        offset_synthetics,
    )
    from sweepwatch.monitor.geophysics.imaging.rock_physics import MIXINGS

    gathers = {
        (mixing, each): offset_synthetics(model, np.array(offsets_m), each, mixing, peak_hz)
        for mixing in MIXINGS
        for each in sorted({*SATURATIONS, saturation})
    }
    rows = [
        {"mixing": mixing, "saturation": each, "offset_m": offset_m, **row}
        for (mixing, each), found in gathers.items()
        for offset_m, brine, co2 in zip(offsets_m, found.brine, found.co2, strict=True)
        for row in rows_of(
            {"two_way_s": found.times_s, "brine": brine, "co2": co2, "difference": co2 - brine}
        )
    ]
    write_csv(rows, list(rows[0]), out / "synthetics.csv")
    mixed = {each: found for (mixing, each), found in gathers.items() if mixing == "reuss"}
    draw_synthetics(mixed, offsets_m, model.reservoir_two_way_s, out / "synthetics.png")


def show_layout(
    site_file: Path, model: "ReservoirModel", peak_hz: float, out: Path | None, as_json: bool
) -> None:
    import numpy as np

    from sweepwatch.monitor.workers.imaging.layout import plan_layout

    layout = plan_layout(site_from(site_file), model, peak_hz)
    seen = layout.seen
    pairs: list[Row] = []
    for ((source, well), found), cells in zip(layout.footprints.items(), seen.seen, strict=True):
        row: dict[str, object] = {"source": source, "well": well or None}
        for name, places_m in (
            ("reflection", found.reflections_m),
            ("crossing", found.crossings_m),
        ):
            apart_m = np.linalg.norm(places_m - layout.sources_m[source][:2], axis=1).tolist()
            row[f"{name}_from_m"] = min(apart_m, default=None)
            row[f"{name}_to_m"] = max(apart_m, default=None)
        pairs.append(row | {"area_m2": cells.sum() * seen.cell_m2})
    whole = {
        "area_m2": (seen.pairs > 0).sum() * seen.cell_m2,
        "area_seen_twice_m2": (seen.pairs > 1).sum() * seen.cell_m2,
    }
    if out:
        from sweepwatch.monitor.figures.plan_views import draw_layout

        x_m, y_m = np.meshgrid(seen.x_m, seen.y_m)
        columns = {"x_m": x_m.ravel(), "y_m": y_m.ravel(), "pairs": seen.pairs.ravel()}
        write_csv(rows_of(columns), list(columns), out / "layout.csv")
        footprints = list(layout.footprints.values())
        draw_layout(layout.sources_m, layout.wells, footprints, seen, out / "layout.png")
    show_tables({"pair": pairs, "layout": [whole]}, as_json)
