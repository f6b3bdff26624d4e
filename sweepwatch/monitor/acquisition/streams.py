"""The site's streams."""

from collections.abc import Callable, Sequence
from contextlib import aclosing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.streams import FolderStream, Stream
from sweepwatch.timebase import format_time, from_datetime

if TYPE_CHECKING:
    from sweepwatch.drivers.folder import Watch

# Called on the event loop with every frame and its stream's name, so it may only queue the frame.
Consumer = Callable[[str, Frame], None]


def watch_of(stream: FolderStream, data_dir: Path) -> "Watch":
    from sweepwatch.drivers.folder import Watch

    return Watch(
        stream.path,
        stream.pattern,
        from_datetime(stream.since) if stream.since else None,
        stream.channels,
        stream.rate_hz,
        stream.settle_s,
        stream.patience_s,
        ignored=data_dir,
        lull_s=stream.copy_lull_s,
        layout=stream.layout,
    )


def driver_for(name: str, stream: Stream, data_dir: Path) -> StreamDriver:
    if stream.driver == "folder":
        from sweepwatch.drivers.folder import FolderDriver

        ledger = data_dir / "folders" / f"{name}.sqlite"
        return FolderDriver(name, watch_of(stream, data_dir), ledger, stream.silence_s)
    if stream.driver == "optodas":
        from sweepwatch.drivers.optodas import OptoDasDriver

        return OptoDasDriver(
            name, stream.host, stream.port, stream.silence_s, stream.ignore_clock_flags
        )
    from sweepwatch.drivers.seedlink import SeedLinkDriver

    return SeedLinkDriver(
        name,
        stream.host,
        stream.port,
        stream.channels,
        stream.silence_s,
        stream.version,
        stream.ignore_clock_flags,
        stream.min_timing_quality,
    )


class Streams:
    def __init__(self, site: Site) -> None:
        for stream in site.streams.values():
            geometry_of(stream)  # a bad table stops the start, and not the first shot
        self.drivers = {
            name: driver_for(name, stream, site.data_dir) for name, stream in site.streams.items()
        }

    def connected(self, name: str) -> bool:
        return self.drivers[name].status.connected

    async def run(self, name: str, consumers: Sequence[Consumer]) -> None:
        driver = self.drivers[name]
        try:
            async with aclosing(driver.frames()) as frames:
                async for frame in frames:
                    for consumer in consumers:
                        consumer(name, frame)
        finally:
            driver.status.connected = False

    def status(self) -> dict[str, Any]:
        streams = {name: asdict(driver.status) for name, driver in self.drivers.items()}
        for stream in streams.values():
            last_ns = stream.pop("last_sample_ns")
            stream["last_sample"] = None if last_ns is None else format_time(last_ns)
        return streams
