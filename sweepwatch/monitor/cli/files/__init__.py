"""inspect and gather export."""

import typer


def register(app: typer.Typer) -> None:
    pass
