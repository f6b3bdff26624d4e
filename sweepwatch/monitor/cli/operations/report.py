"""report."""

from pathlib import Path

import typer

from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    Out,
    Since,
    SiteFile,
    Until,
    period,
    site_from,
)
from sweepwatch.monitor.cli.output import show


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    site_file: SiteFile = DEFAULT_SITE,
    since: Since = None,
    until: Until = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write the record of a period as one self-contained file, report.html."""
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.files import replacing
    from sweepwatch.monitor.web.report.document import Report

    site = site_from(site_file)
    document = Report(site, Store(site.data_dir, create=False), *period(since, until)).html()
    path = (out or Path()) / "report.html"
    with replacing(path) as file:
        file.write(document.encode())
    show([{"file": str(path), "bytes": path.stat().st_size}], as_json)
