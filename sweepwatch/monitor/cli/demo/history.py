"""Past shots, emulated faster than real time and put in the spool like live ones."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from sweepwatch.drivers.emulator.world import World
from sweepwatch.monitor.acquisition.spool import Manifest, Spool, SpooledShot
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import shots
from sweepwatch.timebase import DAY_NS, SECOND_NS, from_datetime

_EVERY_NS = DAY_NS // 3
_AHEAD = 2


def spool_shot(world: World, site: Site, spool: Spool, manifest: Manifest) -> SpooledShot:
    time_s = (manifest.time_ns - world.epoch_ns) / SECOND_NS
    listen_s = site.processing.length_s + 0.5
    frames = world.play(manifest.source, time_s, manifest.points, manifest.direction, listen_s)
    writer = spool.begin(manifest)
    for stream, frame in frames.items():
        writer.add(stream, frame)
    return writer.finish()


def missing_history(daemon: Daemon, days: float) -> list[Manifest]:
    """The shots of the last `days` that come after whatever the store already has."""
    site, now_ns = daemon.site, time.time_ns()
    epoch_ns = from_datetime(site.emulator.start) if site.emulator.start else now_ns
    manifests = []
    for order, (name, source) in enumerate(site.sources.items()):
        known = [shot.time_ns for shot in shots.latest(daemon.store, name)]
        after_ns = max([now_ns - round(days * DAY_NS), *known])
        times = range(epoch_ns + (order + 1) * 600 * SECOND_NS, now_ns - 60 * SECOND_NS, _EVERY_NS)
        manifests += [
            Manifest(name, time_ns, (1, -1)[number % 2], source.sweep.points)
            for number, time_ns in enumerate(times)
            if time_ns > after_ns
        ]
    return sorted(manifests, key=lambda manifest: manifest.time_ns)


async def build_history(
    daemon: Daemon, manifests: list[Manifest], advance: Callable[[], None]
) -> None:
    loop = asyncio.get_running_loop()
    rendering: deque[asyncio.Future[SpooledShot]] = deque()
    waiting = deque(manifests)
    while waiting or rendering:
        while waiting and len(rendering) < _AHEAD:
            arguments = daemon.site, daemon.spool, waiting.popleft()
            rendering.append(loop.run_in_executor(daemon.executor, _render, *arguments))
        daemon.shots.add(await rendering.popleft())
        while len(daemon.shots) > bool(rendering):
            await asyncio.sleep(0.01)
        advance()


def _render(site: Site, spool: Spool, manifest: Manifest) -> SpooledShot:
    return spool_shot(world_of(site), site, spool, manifest)
