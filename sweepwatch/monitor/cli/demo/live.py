"""The emulator in a process of its own, the daemon in this one."""

import asyncio
import multiprocessing
import os
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.cli.demo.history import build_history, missing_history
from sweepwatch.monitor.cli.demo.narration import narrate, tell_history
from sweepwatch.monitor.cli.demo.quiet_history import QuietHistory
from sweepwatch.monitor.cli.output import progress, show
from sweepwatch.monitor.cli.run import emulate
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import load_state, save_state
from sweepwatch.monitor.web.access import token_of
from sweepwatch.monitor.workers.executor import die_with_parent
from sweepwatch.timebase import DAY_NS, SECOND_NS, from_datetime

# The history is quicker with no live streams, but after five minutes their silence is an alert.
_SILENT_S = 200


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
            history = asyncio.create_task(_make_history(daemon, history_days))
            try:
                await asyncio.wait([history], timeout=_SILENT_S)
                emulator.start()
                await history
            finally:
                history.cancel()
            if not as_json:
                tell_history(daemon)
            source = next(iter(site.sources.values()))
            print(
                f"Going live: a {source.sweep.duration_s:g} s sweep from each source every "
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


async def _make_history(daemon: Daemon, days: float) -> None:
    """Imaging waits, as it would run for every day that flies past."""
    site, now_ns, daemon.backfilling = daemon.site, time.time_ns(), True
    assert site.emulator.start
    epoch_ns = from_datetime(site.emulator.start)
    now_ns -= (now_ns - epoch_ns) % (60 * SECOND_NS)  # so that each new history has the same noise
    start_ns = max(now_ns - round(days * DAY_NS), epoch_ns)
    while len(daemon.shots):  # left by an earlier demonstration
        await asyncio.sleep(0.05)
    quiet = asyncio.create_task(QuietHistory(daemon).build(start_ns, now_ns))
    try:
        if manifests := missing_history(site, daemon.store, start_ns, now_ns):
            with progress(f"Emulating {days:g} days", len(manifests), always=True) as advance:
                await build_history(daemon, manifests, advance)
        await quiet
    finally:
        quiet.cancel()
    daemon.backfilling = False


def forget_motion(site: Site) -> None:
    """The rotors of an earlier demonstration are gone, and no drive would answer for them."""
    with closing(Store(site.data_dir, site.sinks)) as store:
        for name in site.sources:
            save_state(store, name, replace(load_state(store, name), turning=False))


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
