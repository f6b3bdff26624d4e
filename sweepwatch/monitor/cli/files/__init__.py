"""inspect and gather export."""

import typer

from sweepwatch.monitor.cli.files.inspect import inspect


def register(app: typer.Typer) -> None:
    app.command()(inspect)
