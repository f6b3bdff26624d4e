"""init and check."""

from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, Out, SiteFile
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

    from sweepwatch.monitor.cli.daemon_link import DaemonLink
    from sweepwatch.monitor.cli.operations.probes import drives, probe_all
    from sweepwatch.monitor.cli.operations.review import Result, review
    from sweepwatch.monitor.daemon.process import configure_logging

    link = DaemonLink(site_file)
    site = link.valid_site()
    configure_logging(logging.CRITICAL)
    results = [*review(site), *drives.shared_drives(site)]
    if difference := link.difference():
        results.insert(0, Result("site file", "warning", f"NOT IN FORCE: {difference}"))
    results += () if offline else asyncio.run(probe_all(link))
    show((each._asdict() for each in results), as_json)
    if failed := [each.key for each in results if each.result == "failed"]:
        raise SweepwatchError(f"the check failed for {', '.join(failed)}")
