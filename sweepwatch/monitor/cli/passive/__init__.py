"""comb, casing, events and pressure calibration."""

import typer


def register(app: typer.Typer) -> None:
    pass
