"""run, reload and emulate."""

from typing import Annotated

import typer

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, SiteFile, actor, site_from
from sweepwatch.monitor.cli.output import show

_RELOAD_WAIT_S = 60.0  # systemd gives ExecReload only so long


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(reload)
    app.command()(emulate)


def run(site_file: SiteFile) -> None:
    """Run the site until stopped. Its sources stay disarmed until someone arms them."""
    from sweepwatch.monitor.daemon.lifecycle import serve
    from sweepwatch.monitor.daemon.process import configure_logging, run_until_signalled

    configure_logging()
    run_until_signalled(serve(site_file))


def reload(site_file: SiteFile = DEFAULT_SITE, as_json: Json = False) -> None:
    """Put the edited site file in force, between sweeps. One with an error changes nothing."""
    import time

    from sweepwatch.monitor.cli.daemon_link import DaemonLink

    link = DaemonLink(site_file)
    link.valid_site()
    if not link.path.samefile(own := link.ask("site-file")["path"]):
        raise InputError(f"the daemon runs on {own}: edit and reload that")
    asked, deadline = link.ask("reload", actor=actor()), time.monotonic() + _RELOAD_WAIT_S
    while not (done := (now := link.ask("site-file"))["reloads"] > asked["reloads"]):
        if time.monotonic() > deadline:
            break
        time.sleep(0.2)
    if done and now["reload_error"]:
        raise SweepwatchError(f"the daemon goes on as it was: {now['reload_error']}")
    if as_json:
        show([{"file": own, "in_force": done, "changed": asked["changed"]}], as_json)
    else:
        state = "is in force" if done else "is valid, and will be in force when the sweep ends"
        print(f"{own} {state}. Changed: {', '.join(asked['changed']) or 'nothing'}")


def emulate(
    site_file: SiteFile,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Stop after this long.")
    ] = None,
) -> None:
    """Stand in for the site's drives and instruments, on loopback."""
    import asyncio

    from sweepwatch.drivers.emulator.live import serving
    from sweepwatch.monitor.cli.emulation import world_of
    from sweepwatch.monitor.daemon.process import run_until_signalled

    site = site_from(site_file)
    world = world_of(site)

    async def serve() -> None:
        async with serving(world) as clock:
            print(f"Emulating {site.name}", flush=True)
            for failed in (await asyncio.wait([clock], timeout=duration))[0]:
                failed.result()

    run_until_signalled(serve())
