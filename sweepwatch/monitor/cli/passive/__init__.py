"""comb, casing, events and pressure calibration."""

import typer

from sweepwatch.monitor.cli.passive import casing, comb, events, pressure, proxies


def register(app: typer.Typer) -> None:
    for command in (
        *(comb.comb, casing.casing, casing.casing_model, events.events, events.catalogue),
        *(pressure.import_gauge, pressure.calibrate, proxies.reset_proxy),
    ):
        app.command()(command)
