"""init, check, report, backtest and alerts."""

import typer


def register(app: typer.Typer) -> None:
    pass
