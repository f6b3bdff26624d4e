"""init, check, report, backtest and the alert commands."""

import typer

from sweepwatch.monitor.cli.operations import alerting, backtest


def register(app: typer.Typer) -> None:
    for module in (alerting, backtest):
        module.register(app)
