"""python -m benchmarks.soak [DAYS]: a whole daemon through hourly shots, on a clock that leaps.

Frames come over ZeroMQ and SeedLink, results go to a real InfluxDB and Mosquitto, and both
are away for a few hours every fifth day.
"""

import asyncio
import json
import logging
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import httpx
import psutil

from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.emulator.seedlink_server import SeedLinkServer
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.daemon.process import configure_logging
from sweepwatch.monitor.store import measurements, shots
from sweepwatch.monitor.store.files import size_of
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.timebase import SECOND_NS, sample_time_ns
from tests.servers import InfluxDb, Mosquitto
from tests.sites import write_site
from tests.support import until

RETENTION = {"budget_gb": 0.06, "gather_days": 5, "profile_days": 10, "series_days": 10}
MOST_GROWTH = 1.03  # of the last third's peak over the middle third's


class LeapingClock:
    def leap_to(self, time_ns):
        self._offset_ns = time_ns - time.monotonic_ns()

    def __call__(self):
        return time.monotonic_ns() + self._offset_ns


class Instruments:
    def __init__(self, site):
        self.site, self.world = site, world_of(site)
        self.fibre = OptoDasServer(site.streams["das"].port)
        self.surface = SeedLinkServer(site.streams["surface"].port)

    def send(self, frames):
        self.surface.publish(self.site.streams["surface"].channels, frames["surface"])
        whole = frames["das"]
        for first in range(0, whole.samples - 499, 500):
            start_ns = sample_time_ns(whole.start_ns, first, whole.rate_hz)
            block = replace(whole, start_ns=start_ns, data=whole.data[:, first : first + 500])
            self.fibre.publish(block)
        return {"das": block.end_ns, "surface": frames["surface"].end_ns}


async def an_hour(daemon, instruments, clock, hour):
    world, sweep, direction = instruments.world, daemon.site.sources["sov1"].sweep, (-1) ** hour
    frames = await asyncio.to_thread(world.play, "sov1", hour * 3600, sweep.points, direction, 1.5)
    start_ns, drivers = world.epoch_ns + hour * 3600 * SECOND_NS, daemon.streams.drivers
    clock.leap_to(start_ns)
    async with daemon.recorder.recording("sov1", direction, sweep):
        ends_ns = instruments.send(frames)
        await until(
            lambda: all(drivers[n].status.last_sample_ns == ns for n, ns in ends_ns.items())
        )
    readings = [
        Measurement(start_ns - minute * 60 * SECOND_NS, "pressure_pa", {"gauge": "head"}, 3e6)
        for minute in range(59, -1, -1)
    ]
    await asyncio.to_thread(measurements.add, daemon.store, readings)
    await until(lambda: not daemon.shots, 300)


async def soak(site, servers, days):
    instruments, clock, me = Instruments(site), LeapingClock(), psutil.Process()
    clock.leap_to(instruments.world.epoch_ns)
    time.time_ns = clock
    await instruments.surface.start()
    rows = []
    async with running(site) as daemon, httpx.AsyncClient(timeout=60) as browser:
        while not all(map(daemon.streams.connected, site.streams)):
            instruments.send({name: instruments.world.frame(name, 0, 500) for name in site.streams})
            await asyncio.sleep(0.5)
        for day in range(days):
            disk_bytes = 0
            for hour in range(24):
                for server in servers if day % 5 == 4 and hour in (6, 10) else ():
                    await asyncio.to_thread(server.stop if hour == 6 else server.start)
                await until(lambda: not daemon.disk.hold(), 300)
                await an_hour(daemon, instruments, clock, 24 * day + hour + 1)
                for path in ("/api/v1/status", "/metrics", "/healthz"):
                    await browser.get(f"http://127.0.0.1:{site.web.port}{path}")
                disk_bytes = max(disk_bytes, size_of(site.data_dir))
            workers = [each for each in me.children() if "python" in each.name()]
            row = {
                "day": day + 1,
                "daemon_mb": round(me.memory_info().rss / 1e6, 1),
                "workers_mb": round(sum(each.memory_info().rss for each in workers) / 1e6, 1),
                "open_files": me.num_fds() + sum(each.num_fds() for each in workers),
                "threads": me.num_threads(),
                "disk_mb": round(disk_bytes / 1e6, 1),
            }
            print(json.dumps(row | shots.counts(daemon.store)), flush=True)
            rows.append(row)
        print(json.dumps({k: v for k, v in daemon.status()["parts"].items() if v["restarts"]}))
    instruments.fibre.close()
    instruments.surface.close()
    return rows


def main(days: int = 30) -> None:
    configure_logging(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with InfluxDb(folder / "influxdb") as influxdb, Mosquitto(folder / "mqtt") as mosquitto:
            site = write_site(
                folder,
                emulator={"start": "2026-01-01T00:00:00Z"},
                streams={stream: {"silence_s": 600} for stream in ("das", "surface")},
                processing={"baseline_shots": 8, "stack_shots": 4},
                retention=RETENTION,
                influxdb={"url": influxdb.url, "database": influxdb.database},
                mqtt={"host": "127.0.0.1", "port": mosquitto.port},
            )
            rows = asyncio.run(soak(site, (influxdb, mosquitto), days))
    middle, last = rows[days // 3 : 2 * days // 3], rows[2 * days // 3 :]
    grown = [
        key
        for key, slack in (("daemon_mb", 0), ("workers_mb", 0), ("open_files", 4))
        if max(row[key] for row in last) > MOST_GROWTH * max(row[key] for row in middle) + slack
    ]
    if max(row["disk_mb"] for row in rows) > 1e3 * RETENTION["budget_gb"]:
        grown.append("disk_mb")
    sys.exit(f"not level, or over budget: {', '.join(grown)}" if grown else 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
