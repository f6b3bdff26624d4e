"""events and catalogue."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    FileLayout,
    Json,
    Out,
    Rate,
    Since,
    SiteFile,
    Until,
    period,
    site_from,
)
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.passive.options import Channels, ComponentOrder, Files

_TABLE = (
    "time", "kind", "duration_s", "snr", "peak_hz", "s_minus_p_s", "distance_m", "azimuth_deg",
    "family",
)  # fmt: skip
_MOST_FIGURES = 50


def events(
    files: Files,
    spacing: Annotated[
        float | None,
        typer.Option(metavar="M", help="Metres between levels, to know casing and tube waves by."),
    ] = None,
    components: Annotated[
        ComponentOrder | None,
        typer.Option(help="Each level's channels. Default: by their names, or z."),
    ] = None,
    velocities: Annotated[
        tuple[float, float], typer.Option(metavar="VP VS", help="In m/s, for distances.")
    ] = (3600, 2000),
    look_alikes: Annotated[
        bool, typer.Option("--look-alikes", help="Also list sweeps, casing waves and noise.")
    ] = False,
    channels: Channels = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find microseismic events, LPLD events and regional earthquakes."""
    from sweepwatch.monitor.cli.passive.record import (
        file_parts,
        in_its_file,
        joined_record,
        with_iso_times,
    )
    from sweepwatch.monitor.geophysics.passive.events import KINDS, HomogeneousMedium
    from sweepwatch.monitor.geophysics.passive.joining import overlapping_groups
    from sweepwatch.monitor.geophysics.passive.records import EventCatalogue, find_events

    check_positive(spacing=spacing)
    medium = HomogeneousMedium(*velocities)
    if not medium.is_physical:
        raise InputError("--velocities: give the P velocity and then a lower S velocity")
    found = EventCatalogue([], [])
    for parts in overlapping_groups(file_parts(files, rate, layout)):
        with joined_record(parts, channels) as record:
            each = find_events(record, spacing, components, medium, look_alikes)
        found.rows.extend(in_its_file(row, parts) if len(files) > 1 else row for row in each.rows)
        found.events.extend(each.events)
    rows = with_iso_times(found.rows)
    columns = (*_TABLE, "file") if len(files) > 1 else _TABLE
    if out:
        from sweepwatch.monitor.figures.passive import draw_event
        from sweepwatch.monitor.publish.quakeml import write_quakeml

        write_csv(rows, columns, out / "events.csv")
        write_quakeml(
            out / "events.xml",
            [
                (row["time"], Path(row.get("file", files[0])).name, _facts(row))
                for row in found.rows
                if row["kind"] in KINDS
            ],
        )
        strongest = sorted(enumerate(found.events), key=lambda each: -each[1].snr)
        for number, event in strongest[:_MOST_FIGURES]:
            title = f"{rows[number]['time']}  {event.kind}"
            draw_event(out / f"event-{number + 1}.png", event, title)
    show(rows, as_json, columns)


def _facts(row: dict[str, Any]) -> dict[str, Any]:
    left_out = ("time", "offset_s", "file")
    return {key: value for key, value in row.items() if key not in left_out and value is not None}


def catalogue(
    site_file: SiteFile = DEFAULT_SITE,
    since: Since = None,
    until: Until = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """List the events that the daemon has found. --out writes QuakeML and their waveforms."""
    from sweepwatch.monitor.store import products
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.timebase import format_time

    columns = (*_TABLE, "stream", "well")
    with closing(Store(site_from(site_file).data_dir, create=False)) as store:
        found = products.find(store, "event", None, *period(since, until))
        rows = [
            {
                **dict.fromkeys(columns),
                "time": format_time(e.time_ns),
                "id": e.id,
                **e.tags,
                **e.facts,
            }
            for e in found
        ]
        if out:
            import numpy as np

            from sweepwatch.monitor.publish.quakeml import write_quakeml

            write_csv(rows, ("id", *columns), out / "events.csv")
            named = [(e.time_ns, "/".join(e.tags.values()), e.facts) for e in found]
            write_quakeml(out / "events.xml", named)
            for event in found:
                if arrays := products.arrays_of(store, event.id):
                    np.savez(out / f"event-{event.id}.npz", allow_pickle=False, **arrays)
    show(rows, as_json, columns)
