"""run and emulate."""

from typing import Annotated

import typer

from sweepwatch.monitor.cli.options import SiteFile, site_from


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(emulate)


def run(site_file: SiteFile) -> None:
    """Run the site until stopped. Its sources stay disarmed until someone arms them."""
    import asyncio

    from sweepwatch.monitor.daemon.lifecycle import running
    from sweepwatch.monitor.daemon.process import configure_logging, run_until_signalled

    site = site_from(site_file)

    async def serve() -> None:
        async with running(site):
            await asyncio.Future()

    configure_logging()
    run_until_signalled(serve())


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
