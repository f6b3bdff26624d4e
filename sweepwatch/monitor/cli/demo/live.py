"""The emulator in a process of its own, the daemon in this one."""

import asyncio
import multiprocessing
import os
import sys
from pathlib import Path

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.cli.demo.history import build_history, missing_history
from sweepwatch.monitor.cli.demo.narration import narrate, tell_history
from sweepwatch.monitor.cli.demo.quiet_history import build_quiet_history
from sweepwatch.monitor.cli.output import progress, show
from sweepwatch.monitor.cli.run import emulate
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.web.access import token_of
from sweepwatch.monitor.workers.executor import die_with_parent


async def demonstrate(
    site: Site, history_days: float, duration_s: float | None, as_json: bool
) -> None:
    emulator = multiprocessing.get_context("spawn").Process(target=_emulate, args=(site.data_dir,))
    try:
        async with running(site) as daemon:
            await daemon.scheduler.command("disarm", None, "demo")
            if as_json:
                show([{"address": site.web.address, "data": str(site.data_dir)}], as_json)
            else:
                print(f"Dashboard: {site.web.address}")
                print(f"With the controls unlocked: {site.web.address}/#token={token_of(site)}")
                print(f"Data and site file: {site.data_dir}")
            sys.stdout.flush()
            await asyncio.to_thread(build_quiet_history, site, daemon.store, history_days)
            emulator.start()
            while len(daemon.shots):  # left by an earlier demonstration
                await asyncio.sleep(0.05)
            if manifests := missing_history(daemon, history_days):
                with progress(
                    f"Emulating {history_days:g} days", len(manifests), always=True
                ) as advance:
                    await build_history(daemon, manifests, advance)
            if not as_json:
                tell_history(daemon)
            [source] = site.sources.values()
            print(
                f"Going live: a {source.sweep.duration_s:g} s sweep every "
                f"{source.schedule.every_s:g} s. Ctrl-C stops.",
                file=sys.stderr,
                flush=True,
            )
            await _arm(daemon, emulator)
            narrator = asyncio.create_task(narrate(daemon, as_json))
            try:
                for failed in (await asyncio.wait([narrator], timeout=duration_s))[0]:
                    failed.result()
            finally:
                narrator.cancel()
    finally:
        if emulator.is_alive():
            emulator.terminate()
            emulator.join(5)


def _emulate(site_file: Path) -> None:
    os.setpgrp()  # Ctrl-C must reach only the daemon, which still needs the drive to stop it
    die_with_parent()
    with Path(os.devnull).open("w") as sys.stdout:
        emulate(site_file)


async def _arm(daemon: Daemon, emulator: multiprocessing.process.BaseProcess) -> None:
    while not (
        all(each.drive_watch.feedback for each in daemon.scheduler.vibrators.values())
        and all(map(daemon.streams.connected, daemon.site.streams))
    ):
        if not emulator.is_alive():
            raise SweepwatchError("the emulator did not start")
        await asyncio.sleep(0.1)
    for action in ("clear", "arm", "sweep"):
        await daemon.scheduler.command(action, None, "demo")
