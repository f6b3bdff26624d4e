"""backup."""

from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, SiteFile, site_from
from sweepwatch.monitor.cli.output import show


def register(app: typer.Typer) -> None:
    app.command()(backup)


def backup(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the copy.")],
    site_file: SiteFile = DEFAULT_SITE,
    raw: Annotated[bool, typer.Option("--raw", help="Copy the raw shots too.")] = False,
    as_json: Json = False,
) -> None:
    """Copy the data folder, whether or not the daemon is running."""
    from sweepwatch.monitor.store import shots
    from sweepwatch.monitor.store.backup import back_up
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.files import size_of

    back_up(Store(site_from(site_file).data_dir, create=False), out, raw)
    copy = Store(out, create=False)
    processed = shots.counts(copy)["processed"]
    copy.close()
    show([{"path": str(out), "bytes": size_of(out), "shots_processed": processed}], as_json)
