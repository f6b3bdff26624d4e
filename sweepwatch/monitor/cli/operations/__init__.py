"""init, check, report, backtest and the alert commands."""

import typer

from sweepwatch.monitor.cli.operations import alerting, backtest, commissioning, report


def register(app: typer.Typer) -> None:
    for module in (commissioning, alerting, backtest, report):
        module.register(app)
