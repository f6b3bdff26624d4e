"""demo."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.monitor.cli.options import Json


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the data here. Default: a temporary folder."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="P", min=0, max=65535, help="The dashboard's. Default: a free one."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Stop after this long live.")
    ] = None,
    history_days: Annotated[
        float, typer.Option(metavar="N", min=0, max=3660, help="Days emulated first.")
    ] = 14,
    as_json: Json = False,
) -> None:
    """Run an emulated site, the daemon and the dashboard together."""
    import logging
    from contextlib import nullcontext
    from tempfile import TemporaryDirectory

    from sweepwatch.monitor.cli.demo.files import write_demo
    from sweepwatch.monitor.cli.demo.live import demonstrate, forget_motion
    from sweepwatch.monitor.daemon.process import configure_logging, run_until_signalled
    from sweepwatch.monitor.store.files import sole_use

    configure_logging(logging.ERROR)
    with nullcontext(data) if data else TemporaryDirectory(prefix="sweepwatch-demo-") as folder:
        with sole_use(Path(folder)):
            site = write_demo(Path(folder), port, history_days)
            forget_motion(site)
        run_until_signalled(demonstrate(site, history_days, duration, as_json))
    kept = f"The data is in {data}." if data else "Its data is deleted; --data DIR keeps it."
    print(f"The demonstration has stopped. {kept}", file=sys.stderr)
