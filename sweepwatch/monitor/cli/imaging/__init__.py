"""vsp, tomography, anisotropy, design-sweep and plan."""

import typer

from sweepwatch.monitor.cli.imaging import anisotropy, tomography


def register(app: typer.Typer) -> None:
    for command in (tomography.tomography, anisotropy.anisotropy):
        app.command()(command)
