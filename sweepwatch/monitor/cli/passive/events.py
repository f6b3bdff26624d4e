"""events and catalogue."""

from contextlib import closing
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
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
from sweepwatch.monitor.cli.passive.options import Channels, Components, File

_TABLE = (
    "time", "kind", "duration_s", "snr", "peak_hz", "s_minus_p_s", "distance_m", "azimuth_deg",
    "family",
)  # fmt: skip
_MOST_FIGURES = 50


def events(
    file: File,
    spacing: Annotated[
        float | None,
        typer.Option(metavar="M", help="Metres between levels, to know casing and tube waves by."),
    ] = None,
    components: Annotated[
        Components | None,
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
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find microseismic events, LPLD events and regional earthquakes."""
    import numpy as np

    from sweepwatch.monitor.cli.passive.record import Record
    from sweepwatch.monitor.geophysics.passive.events import KINDS, Rock
    from sweepwatch.monitor.geophysics.passive.listener import Listener

    check_positive(spacing=spacing)
    if not 0 < velocities[1] < velocities[0] < np.inf:
        raise InputError("--velocities: give the P velocity and then a lower S velocity")
    record = Record(file, rate, channels)
    string = record.string(spacing or record.layout.spacing_m, components)
    listener = Listener(string, record.rate_hz, rock=Rock(*velocities))
    listener.face(np.full(len(string.rows), record.turn_rad(components)))
    found = [event for each in record.play(listener) for event in each.events]
    found = sorted((e for e in found if look_alikes or e.kind in KINDS), key=lambda e: e.time_s)
    levels = {"pick_channels": record.channels[string.axial].tolist()}
    facts = [event.summary() | (levels if event.facts else {}) for event in found]
    rows = [
        dict.fromkeys(_TABLE) | record.when(event.time_s) | each
        for event, each in zip(found, facts, strict=True)
    ]
    if out:
        from sweepwatch.monitor.figures.passive import draw_event
        from sweepwatch.monitor.publish.quakeml import write_quakeml

        write_csv(rows, _TABLE, out / "events.csv")
        named = zip(found, facts, strict=True)
        write_quakeml(
            out / "events.xml",
            [(record.time_ns(e.time_s), file.name, each) for e, each in named if e.kind in KINDS],
        )
        for number in sorted(range(len(found)), key=lambda at: -found[at].snr)[:_MOST_FIGURES]:
            title = f"{rows[number]['time']}  {found[number].kind}"
            draw_event(out / f"event-{number + 1}.png", found[number], title)
    show(rows, as_json, _TABLE)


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
