"""inspect, geometry and export-gathers."""

import typer

from sweepwatch.monitor.cli.files.gathers import export_gathers
from sweepwatch.monitor.cli.files.geometry import geometry
from sweepwatch.monitor.cli.files.inspect import inspect


def register(app: typer.Typer) -> None:
    app.command()(export_gathers)
    app.command()(inspect)
    app.command()(geometry)
