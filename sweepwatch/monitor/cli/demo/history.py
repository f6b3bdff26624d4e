"""Past shots, emulated faster than real time and put in the spool like live ones."""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from sweepwatch.drivers.emulator.world import World
from sweepwatch.monitor.acquisition.spool import Manifest, Spool, SpooledShot
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS

# A shot takes most of a second, so there are few more than the alert rules need to learn from.
_EVERY_NS = 20 * 3600 * SECOND_NS
_BASELINE_EVERY_NS = 3600 * SECOND_NS
_TURN_NS = 60 * SECOND_NS  # from one source's shot to the next one's
_AHEAD = 2


def spool_shot(world: World, site: Site, spool: Spool, manifest: Manifest) -> SpooledShot:
    time_s = (manifest.time_ns - world.epoch_ns) / SECOND_NS
    listen_s = site.processing.length_s + 0.5
    frames = world.play(manifest.source, time_s, manifest.points, manifest.direction, listen_s)
    writer = spool.begin(manifest)
    for stream, frame in frames.items():
        writer.add(stream, frame)
    return writer.finish()


def missing_history(site: Site, store: Store, start_ns: int, now_ns: int) -> list[Manifest]:
    """The shots since `start_ns` that come after whatever the store already has.

    A new source first shoots its baseline hourly. Each source's last shot has only just been fired.
    """
    manifests, wanted = [], site.processing.baseline_shots
    for turn, (name, source) in enumerate(site.sources.items(), 1):
        known, last_ns = shots.latest(store, name, wanted), now_ns - turn * _TURN_NS
        first_ns = start_ns + turn * _TURN_NS
        if known:
            first_ns = max(first_ns, known[0].time_ns + _BASELINE_EVERY_NS)
        hourly = range(first_ns, last_ns - _BASELINE_EVERY_NS, _BASELINE_EVERY_NS)
        hourly = hourly[: wanted - len(known)]
        later = range(last_ns, first_ns + len(hourly) * _BASELINE_EVERY_NS, -_EVERY_NS)
        sense = -known[0].direction if known else 1
        manifests += [
            Manifest(name, time_ns, sense * (-1) ** number, source.sweep.points)
            for number, time_ns in enumerate((*hourly, *reversed(later)))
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
            arguments = daemon.site.data_dir, daemon.spool, waiting.popleft()
            rendering.append(loop.run_in_executor(daemon.executor, _render, *arguments))
        daemon.shots.add(await rendering.popleft())
        while len(daemon.shots) > bool(rendering):
            await asyncio.sleep(0.02)
        advance()


def _render(folder: Path, spool: Spool, manifest: Manifest) -> SpooledShot:
    return spool_shot(*_emulated(folder), spool, manifest)


@lru_cache(maxsize=1)
def _emulated(folder: Path) -> tuple[World, Site]:
    """Kept by each worker, so that it traces the rays once."""
    site = load_site(folder)
    return world_of(site), site
