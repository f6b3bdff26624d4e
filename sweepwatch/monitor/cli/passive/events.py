"""events and catalogue."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.survey import GeometryColumns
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
from sweepwatch.monitor.cli.output import print_notes, show, write_csv
from sweepwatch.monitor.cli.passive.locating import (
    LOCATED_COLUMNS,
    GeographicOrigin,
    GeometryTable,
    LayersTable,
    LocatingOptions,
    Sensitivity,
    StationXml,
)
from sweepwatch.monitor.cli.passive.options import Channels, ComponentOrder, Files
from sweepwatch.monitor.cli.table_options import Columns
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS, SOURCE_NUMBERS, SOURCE_WORDS

_TABLE = (
    "time", "kind", "duration_s", "snr", "peak_hz", "s_minus_p_s", "distance_m", "azimuth_deg",
    "family",
)  # fmt: skip
_SOURCE_CELLS = ("origin_time", *SOURCE_NUMBERS, *SOURCE_WORDS)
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
    geometry: GeometryTable = None,
    layers: LayersTable = None,
    sensitivity: Sensitivity = None,
    stationxml: StationXml = None,
    origin: GeographicOrigin = None,
    columns: Columns = None,
    geometry_columns: GeometryColumns = None,
    channels: Channels = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find microseismic events, LPLD events and regional earthquakes, and locate and size them."""
    from sweepwatch.monitor.cli.passive.record import (
        file_parts,
        in_its_file,
        joined_record,
        with_iso_times,
    )
    from sweepwatch.monitor.geophysics.location.catalogue import locate_events
    from sweepwatch.monitor.geophysics.passive.events import KINDS, HomogeneousMedium
    from sweepwatch.monitor.geophysics.passive.records import EventCatalogue, find_events

    check_positive(spacing=spacing)
    medium = HomogeneousMedium(*velocities)
    if not medium.is_physical:
        raise InputError("--velocities: give the P velocity and then a lower S velocity")
    if geometry and (spacing or components):
        print_notes(["--spacing and --components are not used: --geometry gives both."])
    locating = LocatingOptions(
        geometry, geometry_columns or [], layers, columns or [], sensitivity, stationxml, origin
    )
    found, earth, datum = EventCatalogue([], []), locating.earth(velocities), locating.datum()
    for parts in locating.records(file_parts(files, rate, layout)):
        with joined_record(parts, channels) as record:
            if geometry:
                each = locate_events(record, locating.sensors(record), earth, medium, look_alikes)
            else:
                each = find_events(record, spacing, components, medium, look_alikes)
        found.rows.extend(in_its_file(row, parts) if len(files) > 1 else row for row in each.rows)
        found.events.extend(each.events)
    rows = with_iso_times(found.rows)
    file = ("file",) if len(files) > 1 else ()
    shown = (*_TABLE[:5], *LOCATED_COLUMNS, *file) if geometry else (*_TABLE, *file)
    if out:
        from sweepwatch.monitor.figures.passive import draw_event
        from sweepwatch.monitor.publish.quakeml import write_quakeml

        write_csv(rows, (*_TABLE, *file, *(_SOURCE_CELLS if geometry else ())), out / "events.csv")
        write_quakeml(
            out / "events.xml",
            [
                (row["time"], Path(row.get("file", files[0])).name, _facts(row))
                for row in found.rows
                if row["kind"] in KINDS
            ],
            datum,
        )
        strongest = sorted(enumerate(found.events), key=lambda each: -each[1].snr)
        for number, event in strongest[:_MOST_FIGURES]:
            title = f"{rows[number]['time']}  {event.kind}"
            draw_event(out / f"event-{number + 1}.png", event, title)
    show(rows, as_json, shown)


def _facts(row: dict[str, Any]) -> dict[str, Any]:
    left_out = ("time", "offset_s", "file", "origin_time")
    return {key: value for key, value in row.items() if key not in left_out and value is not None}


def catalogue(
    site_file: SiteFile = DEFAULT_SITE,
    since: Since = None,
    until: Until = None,
    by_event: Annotated[
        bool, typer.Option("--by-event", help="One row for an event, and not for each well's part.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """List the events that the daemon has found. --out writes QuakeML and their waveforms."""
    from sweepwatch.monitor.store import catalogue, products
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.timebase import format_time

    site, span = site_from(site_file), period(since, until)
    columns: tuple[str, ...] = (*_TABLE, "stream", "well")
    with closing(Store(site.data_dir, create=False)) as store:
        found, events = products.find(store, "event", None, *span), catalogue.find(store, *span)
        # Picks and times after the event's own would be misread beside a detection's.
        keys = [key for key in ("origin_time", *SOURCE_KEYS) if key not in ("origin_s", "picks")]
        places = {
            detection: {"event": row["id"]} | {key: row[key] for key in keys}
            for row in map(catalogue.public, events)
            for detection in row["detections"]
        }
        rows = [
            dict.fromkeys((*columns, "event", *keys))
            | {"time": format_time(e.time_ns), "id": e.id, **e.tags, **e.facts}
            | places.get(e.id, {})
            for e in found
        ]
        cells = ("id", *columns, "event", *(key for key in _SOURCE_CELLS if key in keys))
        if by_event:
            rows, columns = list(map(catalogue.public, events)), (*_TABLE[:5], "light")
            cells = ("id", *columns, *_SOURCE_CELLS)
        if out:
            import numpy as np

            from sweepwatch.monitor.publish.quakeml import write_quakeml

            write_csv(rows, cells, out / "events.csv")
            located = [each for each in events if each.facts["picks"] or each.facts["pgv_m_s"]]
            joined = {number for each in located for number in each.facts["detections"]}
            named = [(e.time_ns, ", ".join(e.facts["wells"]), e.facts) for e in located]
            named += [
                (e.time_ns, "/".join(e.tags.values()), e.facts) for e in found if e.id not in joined
            ]
            write_quakeml(out / "events.xml", sorted(named, key=lambda e: e[0]), site.origin)
            for event in found:
                if arrays := products.arrays_of(store, event.id):
                    np.savez(out / f"event-{event.id}.npz", allow_pickle=False, **arrays)
    show(rows, as_json, (*columns, *(LOCATED_COLUMNS if by_event else ("z_m", "magnitude"))))
