"""init and check."""

from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, Out, SiteFile, site_from
from sweepwatch.monitor.cli.output import show

_TEMPLATE = Path(__file__).with_name("site.toml")


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command()(check)


def init(
    site_file: Annotated[
        Path, typer.Argument(metavar="SITE", help="A .toml file, or a folder for site.toml.")
    ] = DEFAULT_SITE,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write a commented site file to start from."""
    path = out / site_file if out else site_file
    if path.is_dir() or path.suffix != ".toml":
        path = path / DEFAULT_SITE
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(_TEMPLATE.read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already, and was left as it is") from None
    if as_json:
        show([{"file": str(path)}], as_json)
    else:
        print(f"Wrote {path}. Edit it, then run: sweepwatch check {path}")


def check(
    site_file: SiteFile = DEFAULT_SITE,
    offline: Annotated[
        bool, typer.Option("--offline", help="Check the file only, and probe nothing.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Validate the site file and probe every device and output. Nothing is moved or sent."""
    import asyncio
    import logging

    from sweepwatch.monitor.cli.operations.probes import probe_all
    from sweepwatch.monitor.cli.operations.review import review
    from sweepwatch.monitor.daemon.process import configure_logging

    site = site_from(site_file)
    configure_logging(logging.CRITICAL)
    results = [*review(site), *(() if offline else asyncio.run(probe_all(site)))]
    show((each._asdict() for each in results), as_json)
    if failed := [each.key for each in results if each.result == "failed"]:
        raise SweepwatchError(f"the check failed for {', '.join(failed)}")
