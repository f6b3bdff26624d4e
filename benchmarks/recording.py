"""python -m benchmarks.recording: a daemon records 80 MB/s, and is told to stop meanwhile."""

import asyncio
import json
import os
import statistics
import tempfile
import threading
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.spool import SpooledShot
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.control import ask
from sweepwatch.timebase import sample_time_ns
from tests.sites import write_site
from tests.support import background, until

CHANNELS, RATE_HZ, BLOCK, SWEEP_S, STOPS = 10_000, Fraction(2000), 100, 30, 15


def interrogate(port, finished):
    server, start_ns, first = OptoDasServer(port), time.time_ns(), 0
    data = np.random.default_rng(1).standard_normal((BLOCK, CHANNELS), np.float32).T
    while not finished.is_set():
        frame = Frame(sample_time_ns(start_ns, first, RATE_HZ), RATE_HZ, data)
        time.sleep(max(frame.end_ns - time.time_ns(), 0) / 1e9)
        server.publish(frame)
        first += BLOCK
    server.close()


async def measure(site, daemon):
    quiet = site.model_copy(update={"streams": {"surface": site.streams["surface"]}})
    world = world_of(quiet, Scenario.model_validate({"machine": {"watchdog_s": 5}}))
    drive, stops_at, peak_bytes = world.drives["sov1"], [], 0
    obey = drive._obey

    def noting(word):
        if word == 7 and drive.state == "running":
            stops_at.append(time.monotonic())
        obey(word)

    async def order(action):
        await asyncio.to_thread(ask, site.data_dir, action, source=None, actor="benchmark")

    def recorded():
        nonlocal peak_bytes
        peak_bytes = max(peak_bytes, daemon.memory_info().rss)
        found = (SpooledShot.open(p.parent) for p in site.data_dir.glob("spool/*/*/shot.manifest"))
        return [shot for shot in found if shot.manifest.state == "complete"]

    drive._obey, delays_ms = noting, []
    async with serving(world):
        await until((site.data_dir / "control.sock").exists, 120)
        await asyncio.sleep(3)
        await order("arm")
        await until(lambda: drive.rotor.speed_hz, 60)
        cpu_s, started = sum(daemon.cpu_times()[:2]), time.monotonic()
        await until(recorded, 120)
        share = (sum(daemon.cpu_times()[:2]) - cpu_s) / (time.monotonic() - started)
        layout = recorded()[0].track("das").layout
        status = await asyncio.to_thread(ask, site.data_dir, "status")
        for _ in range(STOPS):
            await until(lambda: drive.state == "running" and abs(drive.rotor.speed_hz) > 5, 120)
            asked = time.monotonic()
            await order("stop")
            delays_ms.append(1e3 * (stops_at[-1] - asked))
            await asyncio.sleep(1.5)
            await order("clear")
    return {
        "recorded_gb": 4 * layout.channels * layout.samples / 1e9,
        "problem": layout.problem.label,
        "frames_dropped": status["frames_dropped"],
        "gaps_on_the_wire": status["streams"]["das"]["gaps"],
        "load": round(os.getloadavg()[0], 1),
        "peak_mb": round(peak_bytes / 1e6),
        "cores": round(share, 2),
        "stop_median_ms": round(statistics.median(delays_ms), 1),
        "stop_slowest_ms": round(max(delays_ms), 1),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, finished = Path(name), threading.Event()
        sweep = {"points": [[0, 0], [SWEEP_S / 2, 100], [SWEEP_S, 0]]}
        site = write_site(folder, sources={"sov1": {"sweep": sweep, "limits": {"coast_s": 1}}})
        threading.Thread(target=interrogate, args=[site.streams["das"].port, finished]).start()
        try:
            with background("run", folder, log=folder / "log") as daemon:
                print(json.dumps(asyncio.run(measure(site, psutil.Process(daemon.pid)))))
        finally:
            finished.set()


if __name__ == "__main__":
    main()
