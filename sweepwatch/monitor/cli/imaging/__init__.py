"""vsp, tomography, anisotropy, design-sweep and plan."""

import typer


def register(app: typer.Typer) -> None:
    pass
