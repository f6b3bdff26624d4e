"""geometry."""

import sys
from pathlib import Path

from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, Out, SiteFile, site_from
from sweepwatch.monitor.cli.output import Row, show, write_csv

_COLUMNS = ("channel", "x_m", "y_m", "z_m", "sensor", "well", "azimuth_deg", "dip_deg")


def geometry(site_file: SiteFile = DEFAULT_SITE, out: Out = None, as_json: Json = False) -> None:
    """List where each channel is and which way it points, or write DIR/STREAM.csv."""
    placed = _placed(site_file)
    if out:
        paths = {name: out / f"{name}.csv" for name in placed}
        counts = {name: write_csv(placed[name], _COLUMNS, path) for name, path in paths.items()}
        show([{"file": str(paths[name]), "rows": counts[name]} for name in placed], as_json)
    else:
        show(({"stream": name, **row} for name, rows in placed.items() for row in rows), as_json)


def _placed(site_file: Path) -> dict[str, list[Row]]:
    import numpy as np

    from sweepwatch.monitor.settings.geometry import geometry_of, placement_doubts

    placed: dict[str, list[Row]] = {}
    streams = site_from(site_file).streams
    for key, doubt in placement_doubts(streams):
        print(f"{key}: {doubt}", file=sys.stderr)
    for name, stream in streams.items():
        found = geometry_of(stream)
        east, north, down = found.axes.T + 0.0  # without negative zeros, which arctan2 heeds
        angles = np.degrees([np.arctan2(east, north), np.arctan2(down, np.hypot(east, north))])
        columns = (
            range(len(found.sensors)),
            *found.positions_m.T.round(3),
            found.sensors.tolist(),
            [well or None for well in found.wells.tolist()],
            angles[0].round(3) % 360,
            angles[1].round(3),
        )
        rows = (dict(zip(_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True))
        placed[name] = [row for row in rows if row["sensor"]]
    return placed
