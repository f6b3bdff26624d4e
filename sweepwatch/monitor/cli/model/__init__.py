"""model."""

import typer

from sweepwatch.monitor.cli.model.command import model


def register(app: typer.Typer) -> None:
    app.command()(model)
