"""vsp, surface-line, pick, tomography, anisotropy, design-sweep, accept-sweep and plan."""

import typer

from sweepwatch.monitor.cli.imaging import (
    anisotropy,
    migrate,
    picking,
    planning,
    surface_line,
    sweeps,
    tomography,
    vsp,
)


def register(app: typer.Typer) -> None:
    for command in (
        vsp.vsp,
        migrate.migrate,
        surface_line.surface_line,
        tomography.tomography,
        anisotropy.anisotropy,
        planning.plan,
    ):
        app.command()(command)
    app.command()(sweeps.accept_sweep)
    for name, summary, commands in (
        ("pick", "Make the tables that tomography and anisotropy read.", picking.COMMANDS),
        ("design-sweep", "Design a sweep from what the receivers heard.", sweeps.DESIGNS),
    ):
        group = typer.Typer(no_args_is_help=True, help=summary, rich_markup_mode=None)
        for each in commands:
            group.command()(each)
        app.add_typer(group, name=name)
