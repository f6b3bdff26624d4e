"""Asking each device and output whether it is there. Every probe only reads."""

import asyncio
import os
import shutil
import time
from collections.abc import Awaitable, Iterator
from contextlib import aclosing
from typing import Any

from sweepwatch.drivers.folder.reading import newest_frame
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.errors import DeviceError, InputError, SweepwatchError
from sweepwatch.monitor.acquisition.streams import driver_for, watch_of
from sweepwatch.monitor.acquisition.vibrator import connect
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.control import NotRunningError, ask
from sweepwatch.monitor.daemon.gauges import readings_of
from sweepwatch.monitor.daemon.watchdog import heartbeat_address
from sweepwatch.monitor.publish.courier import UnavailableError
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.web.access import configured_token
from sweepwatch.monitor.web.server import listen
from sweepwatch.timebase import SECOND_NS

_DEADLINE_S = 10.0
_CLOCK_DOUBT_S = 30.0
_REACH = "check host and port, and that it is on"


class _DoubtError(SweepwatchError):
    """Worth a warning, but the site can run."""


async def probe_all(site: Site) -> list[Result]:
    try:
        # A second client could disturb a sweep, and would feed the drive's watchdog.
        return list(_from_daemon(await asyncio.to_thread(ask, site.data_dir, "status")))
    except NotRunningError:
        pass
    probes = {
        "data_dir": _folder(site),
        **{f"streams.{name}": _stream(site, name) for name in site.streams},
        **{f"sources.{name}.drive": _drive(site, name) for name in site.sources},
        **{f"gauges.{name}": _gauge(site, name) for name in site.gauges},
        **{f"alerts.notify.{name}": _target(site, name) for name in site.alerts.notify},
        "web": _web(site),
    }
    if site.influxdb:
        probes["influxdb"] = _influxdb(site)
    if site.mqtt:
        probes["mqtt"] = _mqtt(site)
    if site.alerts.heartbeat_url:
        probes["alerts.heartbeat_url"] = _heartbeat(site)
    return await asyncio.gather(*(_result(*each) for each in probes.items()))


def _from_daemon(status: dict[str, Any]) -> Iterator[Result]:
    for section in ("streams", "sources", "gauges", "outputs"):
        for name, item in status.get(section, {}).items():
            key = name.replace("notify-", "alerts.notify.", 1)
            key = key if section == "outputs" else f"{section}.{name}"
            problem = item.get("error") or item.get("fault")
            if problem or item.get("connected") is False:
                yield Result(key, "failed", f"the running daemon says: {problem or 'no answer'}")
            else:
                yield Result(key, "ok", "the running daemon reports no problem")


async def _result(key: str, probe: Awaitable[str]) -> Result:
    try:
        return Result(key, "ok", await asyncio.wait_for(probe, _DEADLINE_S))
    except _DoubtError as doubt:
        return Result(key, "warning", str(doubt))
    except TimeoutError:
        return Result(key, "failed", f"no data in {_DEADLINE_S:g} s; {_REACH}")
    except (InputError, UnavailableError) as error:
        return Result(key, "failed", str(error))
    except (SweepwatchError, OSError) as error:
        return Result(key, "failed", f"{error}; {_REACH}")


async def _folder(site: Site) -> str:
    existing = next(each for each in (site.data_dir, *site.data_dir.parents) if each.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write in {existing}; run as the daemon's user, or choose another")
    free_gb = shutil.disk_usage(existing).free / 1e9
    if free_gb < site.retention.min_free_gb:
        raise InputError(f"{free_gb:.1f} GB are free, less than retention.min_free_gb")
    return f"{free_gb:.0f} GB free"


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
        raise _DoubtError("the folder holds no matching file yet")
    pilots = [p for s in site.sources.values() for p in (s.pilot, s.fallback_pilot) if p]
    wanted = [pilot.channel + 1 for pilot in pilots if pilot.stream == name]
    wanted.append(len(geometry_of(site.streams[name]).sensors))
    found = f"{frame.channels} channels at {float(frame.rate_hz):g} Hz"
    if max(wanted) > frame.channels:
        raise InputError(f"it sends {found}, but its runs or a pilot need {max(wanted)}")
    top_hz = max((source.sweep.top_hz for source in site.sources.values()), default=0)
    if frame.rate_hz < 2.1 * top_hz:
        raise _DoubtError(f"{found}: too slow for a sweep to {top_hz:g} Hz")
    behind_s = (time.time_ns() - frame.end_ns) / SECOND_NS
    if not -_CLOCK_DOUBT_S < behind_s < _CLOCK_DOUBT_S + stream.silence_s:
        raise _DoubtError(f"{found}, {behind_s:+.0f} s behind this computer; check both clocks")
    return found


async def _drive(site: Site, name: str) -> str:
    drive = connect(site.sources[name].drive)
    try:
        feedback = await drive.feedback()
    finally:
        drive.close()
    if feedback.fault:
        raise InputError(f"it shows {feedback.fault}; find the cause, then run clear")
    if feedback.running or feedback.speed_hz:
        raise InputError(f"it reads as running at {feedback.speed_hz:g} Hz; is family right?")
    return "it answers, at rest and with no fault"


async def _gauge(site: Site, name: str) -> str:
    gauge = site.gauges[name]
    try:
        async with aclosing(readings_of(gauge)) as readings, asyncio.timeout(0.8 * _DEADLINE_S):
            return f"it reads {gauge.scale * await anext(readings) + gauge.offset:g} {gauge.unit}"
    except TimeoutError:
        raise _DoubtError("connected, but no reading came in the wait") from None


async def _target(site: Site, name: str) -> str:
    NotifySink(site, name)
    return "the URL is well formed; try it with sweepwatch test-alert"


async def _heartbeat(site: Site) -> str:
    assert site.alerts.heartbeat_url
    heartbeat_address(site.alerts.heartbeat_url)
    return "the URL is well formed; it was not called"


async def _web(site: Site) -> str:
    configured_token(site)
    listen(site.web).close()
    return f"{site.web.address} is free"


async def _mqtt(site: Site) -> str:
    assert site.mqtt
    await MqttSink(site.mqtt, site.name, dict).publish_once(None)
    return "the broker accepts the connection"


async def _influxdb(site: Site) -> str:
    assert site.influxdb
    await asyncio.to_thread(InfluxSink(site.influxdb, site.name).probe)
    return "it accepts writes"
