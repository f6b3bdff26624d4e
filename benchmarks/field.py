"""The live daemon under a whole field: 10,000 fibre channels at 2 kHz and 36 geophones at 4 kHz.

This process is the site. It emulates 16 fibre channels and republishes them 625 times over with
replayed noise. Stop latency is taken on a second, idle source, so that the sweeps go on: from
writing to the control socket until the emulated drive has the stop word.

    python -m benchmarks.field [--minutes 10] [--channels 10000]     # needs 40 GB of disk
"""

import argparse
import asyncio
import json
import multiprocessing
import time
from contextlib import aclosing, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from sweepwatch.drivers.emulator import seedlink_server
from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.emulator.modbus_server import serve_registers
from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.optodas import OptoDasDriver
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.control import NotRunningError, ask
from sweepwatch.monitor.workers.memory import keep_freed_memory
from sweepwatch.timebase import parse_time
from tests.sites import write_site
from tests.support import background

EMULATED = 16
FRAME = 100  # samples


def write_field(folder, channels, sweep_s, ports):
    das_port, seedlink_port, drive_port, idle_port = ports
    fibre = {"channels": f"0:{channels}", "sensor": "fibre", "well": "w1"}
    string = {"channels": "0:36", "sensor": "three-component", "well": "w1"}
    ends = {"from_m": [0, 0, 180], "to_m": [0, 0, 345]}
    source = {
        "x_m": 60, "y_m": 0, "eccentric_moment_kg_m": 0.02, "pilot": "surface:0",
        "sweep": {"points": [[0, 0], [sweep_s / 2, 150], [sweep_s, 0]]},
        "limits": {"max_speed_hz": 155, "max_force_n": 20000, "max_ramp_hz_s": 40, "coast_s": 3},
    }  # fmt: skip
    drive = {"family": "altivar", "host": "127.0.0.1", "timeout_s": 2}
    geophones = {
        "driver": "seedlink", "host": "127.0.0.1", "port": seedlink_port, "runs": [string | ends],
        "channels": [f"SW.G{level}..GP{axis}" for level in range(12) for axis in "ZNE"],
    }  # fmt: skip
    return write_site(
        folder,
        streams={
            "das": {"port": das_port, "runs": [fibre | ends]},
            "geophones": geophones,
            "surface": {"port": seedlink_port},
        },
        sources={
            "sov1": source | {"drive": drive | {"port": drive_port}},
            "idle": source | {"drive": drive | {"port": idle_port}, "pilot": "surface:1"},
        },
        processing={"length_s": 2, "baseline_shots": 1, "stack_shots": 4},
        workers={"processes": 2},
        retention={"raw_days": 0},
    )


async def republish(from_port, to_port, channels):
    server, copies = OptoDasServer(to_port), channels // EMULATED
    noise = np.random.default_rng(1).standard_normal((4999, copies, EMULATED), np.float32)
    block, position = np.empty((FRAME, copies, EMULATED), np.float32), 0
    async with aclosing(OptoDasDriver("das", "127.0.0.1", from_port, 30).frames()) as frames:
        async for frame in frames:
            for first in range(0, frame.samples, FRAME):
                position = (position + 1237) % (len(noise) - FRAME)
                np.add(noise[position:][:FRAME], frame.data.T[first:][:FRAME, None], out=block)
                start_ns = frame.start_ns + first * 500_000
                server.publish(replace(frame, start_ns=start_ns, data=block.reshape(FRAME, -1).T))
                await asyncio.sleep(0)


def time_stops(folder, port, sweeping, latencies_s):
    """The idle drive and its stopwatch, in a process that has nothing else to do."""
    arrived = asyncio.Event()
    request = json.dumps({"action": "stop", "source": "idle", "actor": "benchmark"}).encode()

    def write(address, value):
        if (address, value) == (8501, 7):
            arrived.set()
        return True

    async def run():
        await serve_registers(port, lambda address: 0x40 * (address == 3201), write)
        while True:
            await asyncio.sleep(0.4)
            await asyncio.to_thread(sweeping.wait)  # a stop would hold up the other source's start
            reader, writer = await asyncio.open_unix_connection(folder / "control.sock")
            arrived.clear()
            started = time.monotonic()
            writer.write(request + b"\n")
            await arrived.wait()
            latencies_s.append(time.monotonic() - started)
            await reader.readline()
            writer.close()

    asyncio.run(run())


async def status_of(site):
    while True:
        with suppress(NotRunningError):
            return await asyncio.to_thread(ask, site.data_dir, "status")
        await asyncio.sleep(0.5)


async def measure(folder, channels, sweep_s, minutes):
    keep_freed_memory()
    seedlink_server.RECORD_BYTES = 4096  # packing 512-byte records costs a fifth of a core
    small_port, big_port, unused_port, idle_port, *ports = free_ports(6)
    small = write_field(folder / "emulated", EMULATED, sweep_s, (small_port, *ports, unused_port))
    site = write_field(folder, channels, sweep_s, (big_port, *ports, idle_port))
    world = world_of(small, Scenario(fibre_rate_hz=2000, seedlink_rate_hz=4000))
    spawn, reported, resident = multiprocessing.get_context("spawn"), set(), []
    shared, sweeping = spawn.Manager().list(), spawn.Event()
    stopwatch = spawn.Process(
        target=time_stops, args=(site.data_dir, idle_port, sweeping, shared), daemon=True
    )
    stopwatch.start()
    async with serving(world):
        with background("run", folder, log=folder / "daemon.log") as process:
            daemon, tasks = (
                psutil.Process(process.pid),
                [asyncio.create_task(republish(small_port, big_port, channels))],
            )
            while not all(
                each["connected"] for each in (await status_of(site))["streams"].values()
            ):
                await asyncio.sleep(0.5)
            await asyncio.to_thread(ask, site.data_dir, "arm", source="sov1", actor="benchmark")
            started = time.monotonic()
            while time.monotonic() - started < 60 * minutes + 45:
                await asyncio.sleep(0.5)
                family = [daemon, *daemon.children(recursive=True)]
                resident.append(sum(each.memory_info().rss for each in family))
                status = await status_of(site)
                fast = abs(status["sources"]["sov1"]["speed_hz"] or 0) > 5
                (sweeping.set if fast else sweeping.clear)()
                if shot := status["sources"]["sov1"]["last_shot"]:
                    ended_s = parse_time(shot["time"]) / 1e9 + 0.5 + sweep_s
                    if shot["time"] not in reported:
                        reported.add(shot["time"])
                        print(shot, f"{time.time() - ended_s:.1f} s after its sweep", flush=True)
            cores = [sum(each.cpu_times()[:2]) / (time.monotonic() - started) for each in family]
            stopwatch.terminate()
            latencies_s = list(shared)
            for task in tasks:
                task.cancel()
            process.terminate()
            await asyncio.to_thread(process.wait, 60)
    lost = {name: each["gaps"] + each["dropped"] for name, each in status["streams"].items()}
    print(f"frames dropped: {status['frames_dropped']}; gaps by stream: {lost}")
    print(f"resident, all processes: at most {max(resident) / 1e9:.2f} GB")
    own = time.process_time() / (time.monotonic() - started)
    print(f"cores: daemon {cores[0]:.2f}, workers {sum(cores[1:]):.2f}, the site {own:.2f}")
    print(
        f"{len(latencies_s)} stops, ms at 50, 99, 100%:",
        np.percentile(latencies_s, (50, 99, 100)).round(4) * 1e3,
    )
    print("passive:", status.get("passive"))
    print(
        *(line for line in (folder / "daemon.log").read_text().splitlines() if '"error"' in line),
        sep="\n",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--channels", type=int, default=10_000)
    parser.add_argument("--sweep", type=float, default=150)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        asyncio.run(measure(Path(name), options.channels, options.sweep, options.minutes))
