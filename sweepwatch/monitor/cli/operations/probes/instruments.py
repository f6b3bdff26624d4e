"""Probes of the streams and gauges."""

import asyncio
import time
from contextlib import aclosing

from sweepwatch.drivers.folder.reading import newest_frame
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.errors import DeviceError, InputError
from sweepwatch.monitor.acquisition.streams import driver_for, watch_of
from sweepwatch.monitor.cli.operations.probes.outcome import (
    DEADLINE_S,
    DoubtError,
    Probes,
)
from sweepwatch.monitor.daemon.gauges import readings_of
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.timebase import SECOND_NS

_CLOCK_DOUBT_S = 30.0


def probes(site: Site) -> Probes:
    return {
        **{f"streams.{name}": _stream(site, name) for name in site.streams},
        **{f"gauges.{name}": _gauge(site, name) for name in site.gauges},
    }


async def _first_frame(driver: StreamDriver) -> Frame:
    async with aclosing(driver.frames()) as frames:
        first = asyncio.ensure_future(anext(frames))
        try:
            while not (await asyncio.wait([first], timeout=0.2))[0]:
                if driver.status.error:  # the driver itself would retry for ever
                    raise DeviceError(driver.status.error)
        finally:
            first.cancel()
            await asyncio.wait([first])
    return first.result()


async def _stream(site: Site, name: str) -> str:
    stream = site.streams[name]
    if stream.driver == "folder":  # its driver would mark the files as taken
        frame = await asyncio.to_thread(newest_frame, watch_of(stream, site.data_dir))
    else:
        frame = await _first_frame(driver_for(name, stream, site.data_dir))
    if frame is None:
        raise DoubtError("the folder holds no matching file yet")
    pilots = [p for s in site.sources.values() for p in (s.pilot, s.fallback_pilot) if p]
    wanted = [pilot.channel + 1 for pilot in pilots if pilot.stream == name]
    wanted.append(len(geometry_of(site.streams[name]).sensors))
    found = f"{frame.channels} channels at {float(frame.rate_hz):g} Hz"
    if max(wanted) > frame.channels:
        raise InputError(f"it sends {found}, but its runs or a pilot need {max(wanted)}")
    top_hz = max((source.sweep.top_hz for source in site.sources.values()), default=0)
    if frame.rate_hz < 2.1 * top_hz:
        raise DoubtError(f"{found}: too slow for a sweep to {top_hz:g} Hz")
    behind_s = (time.time_ns() - frame.end_ns) / SECOND_NS
    if not -_CLOCK_DOUBT_S < behind_s < _CLOCK_DOUBT_S + stream.silence_s:
        raise DoubtError(f"{found}, {behind_s:+.0f} s behind this computer; check both clocks")
    return found


async def _gauge(site: Site, name: str) -> str:
    gauge = site.gauges[name]
    try:
        async with aclosing(readings_of(gauge)) as readings, asyncio.timeout(0.8 * DEADLINE_S):
            return f"it reads {gauge.scale * await anext(readings) + gauge.offset:g} {gauge.unit}"
    except TimeoutError:
        raise DoubtError("connected, but no reading came in the wait") from None
