"""Probes of the streams and gauges."""

import asyncio
import fnmatch
import time
from collections.abc import Callable
from contextlib import aclosing, suppress
from typing import Any

import numpy as np

from sweepwatch.drivers.folder.reading import newest_frame
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.seedlink import SeedLinkDriver, named, source_id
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
from sweepwatch.monitor.settings.streams import SeedLinkStream
from sweepwatch.timebase import SECOND_NS

_CLOCK_DOUBT_S = 30.0
_LISTEN_S, _ASK_S = 0.6 * DEADLINE_S, 0.25 * DEADLINE_S
_MAY_BE_SLOW = "a quiet channel can take longer to fill one, so see `status` once it runs"
_CLOCK_ADVICE = "so shots would be flagged timing; mend its GPS or PTP, or set ignore_clock_flags"


def probes(site: Site) -> Probes:
    return {
        **{f"streams.{name}": _stream(site, name) for name in site.streams},
        **{f"gauges.{name}": _gauge(site, name) for name in site.gauges},
    }


async def _listen(driver: StreamDriver, enough: Callable[[list[Frame]], bool]) -> list[Frame]:
    frames: list[Frame] = []

    async def follow() -> None:
        async with aclosing(driver.frames()) as coming:
            async for frame in coming:
                frames[:] = [frame]

    following = asyncio.ensure_future(follow())
    try:
        while not enough(frames):
            if (await asyncio.wait([following], timeout=0.05))[0]:
                following.result()
            if driver.status.error and not driver.status.connected:  # it would retry for ever
                raise DeviceError(driver.status.error)
    finally:
        following.cancel()
        await asyncio.wait([following])
    return frames


async def _seedlink(driver: SeedLinkDriver, stream: SeedLinkStream) -> tuple[Frame, list[str]]:
    """A frame's worth of facts, and the channels that may still be filling their first record."""
    failure = None
    try:
        async with asyncio.timeout(_LISTEN_S):
            await _listen(driver, lambda _: len(driver.latest) == len(stream.channels))
    except DeviceError as error:  # which a server that has none of the stations also gives
        failure = error
    except TimeoutError:
        pass
    heard = {code: driver.latest[code] for code in stream.channels if code in driver.latest}
    unheard = [code for code in stream.channels if code not in heard]
    offered = None
    if unheard:
        with suppress(TimeoutError):
            offered = await asyncio.wait_for(driver.offered(), _ASK_S)
    if offered is not None and (lacking := _lacking(unheard, offered)):
        raise InputError(f"the server does not have {', '.join(lacking)}")
    if failure:
        raise failure
    if not heard:
        if offered:
            raise DoubtError(f"no record in {_LISTEN_S:g} s from {named(unheard)}; {_MAY_BE_SLOW}")
        raise DeviceError(f"no data in {_LISTEN_S:g} s from {', '.join(unheard)}")
    first = next(iter(heard.values()))
    if unheard and max(record.filling_s for record in heard.values()) < _LISTEN_S:
        raise InputError(f"no data in {_LISTEN_S:g} s from {', '.join(unheard)}")
    for code, record in heard.items():
        if record.rate_hz != first.rate_hz:
            raise InputError(
                f"{code} is at {float(record.rate_hz):g} Hz, but the stream is at "
                f"{float(first.rate_hz):g} Hz; give it a stream of its own"
            )
    if driver.doubted and not stream.ignore_clock_flags:
        doubted = named(driver.doubted)
        raise InputError(f"the digitiser does not trust the clock of {doubted}, {_CLOCK_ADVICE}")
    newest = max(heard.values(), key=lambda record: record.start_ns)
    data = np.broadcast_to(newest.samples, (len(stream.channels), len(newest.samples)))
    return Frame(newest.start_ns, first.rate_hz, data), unheard


def _lacking(codes: list[str], offered: set[str]) -> list[str]:
    """Each with any that the server has at another location."""
    known, found = {source_id(code) for code in offered}, []
    for code in codes:
        if source_id(code) not in known:
            network, station, _, channel = code.split(".")
            alike = fnmatch.filter(sorted(offered), f"{network}.{station}.*.{channel}")
            found.append(f"{code} (it has {' and '.join(alike)})" if alike else code)
    return found


async def _stream(site: Site, name: str) -> str:
    stream, unheard = site.streams[name], list[str]()
    if stream.driver == "folder":  # its driver would mark the files as taken
        frame = await asyncio.to_thread(newest_frame, watch_of(stream, site.data_dir))
    else:
        driver = driver_for(name, stream, site.data_dir)
        if stream.driver == "seedlink" and isinstance(driver, SeedLinkDriver):
            frame, unheard = await _seedlink(driver, stream)
        else:
            [frame] = await _listen(driver, bool)
            if frame.untimed:
                raise InputError(f"{driver.status.error}, {_CLOCK_ADVICE}")
    if frame is None:
        raise DoubtError("the folder holds no matching file yet")
    pilots = [p for s in site.sources.values() for p in (s.pilot, s.fallback_pilot) if p]
    wanted = [pilot.channel + 1 for pilot in pilots if pilot.stream == name]
    wanted.append(len(geometry_of(site.streams[name]).sensors))
    found = f"{frame.channels} channels at {float(frame.rate_hz):g} Hz"
    if max(wanted) > frame.channels:
        raise InputError(f"it sends {found}, but its runs or a pilot need {max(wanted)}")
    if unheard:
        raise DoubtError(
            f"{found}, but no record in {_LISTEN_S:g} s from {', '.join(unheard)}; {_MAY_BE_SLOW}"
        )
    top_hz = max((source.sweep.top_hz for source in site.sources.values()), default=0)
    if frame.rate_hz < 2.1 * top_hz:
        raise DoubtError(f"{found}: too slow for a sweep to {top_hz:g} Hz")
    behind_s = (time.time_ns() - frame.end_ns) / SECOND_NS
    if not -_CLOCK_DOUBT_S < behind_s < _CLOCK_DOUBT_S + stream.silence_s:
        raise DoubtError(f"{found}, {behind_s:+.0f} s behind this computer; check both clocks")
    return found


async def _gauge(site: Site, name: str) -> str:
    gauge, state = site.gauges[name], dict[str, Any]()
    try:
        async with (
            aclosing(readings_of(gauge, state)) as readings,
            asyncio.timeout(0.8 * DEADLINE_S),
        ):
            found = f"it reads {gauge.scale * await anext(readings) + gauge.offset:g} {gauge.unit}"
    except TimeoutError:
        raise DoubtError("connected, but no reading came in the wait") from None
    return f"{found}, in an input register" if state.get("table") == "input" else found
