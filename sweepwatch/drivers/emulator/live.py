"""Run a world against the wall clock, behind the servers a real site has."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import numpy as np

from sweepwatch.drivers.emulator.instrument import LOOK_AHEAD_S
from sweepwatch.drivers.emulator.modbus_server import serve_registers
from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.emulator.rotor import STEP_S
from sweepwatch.drivers.emulator.seedlink_server import SeedLinkServer
from sweepwatch.drivers.emulator.weather import (
    injected_kg,
    injection_kg_s,
    pressure_pa,
    rain_mm_h,
    temperature_c,
)
from sweepwatch.drivers.emulator.world import World
from sweepwatch.drivers.frame import Frame
from sweepwatch.timebase import SECOND_NS

_BLOCK_S = 0.25
_TRUE_SPEED_REGISTER = 9900  # not on a real drive: the rotor's speed in 0.01 Hz, for tests
# Each is a big-endian float32 in two registers, from register 0.
_GAUGES = pressure_pa, rain_mm_h, injection_kg_s, injected_kg, temperature_c


@asynccontextmanager
async def serving(world: World) -> AsyncIterator[asyncio.Task[None]]:
    """Open every port and start the clock. The task ends only if the emulation fails."""
    for each in world.shot_files:
        each.claim_folder()
    async with AsyncExitStack() as stack:
        for name, drive in world.drives.items():
            if drive.vibrator.timer_sweep_s:
                continue
            server = await serve_registers(
                drive.vibrator.port,
                partial(_drive_register, world, name),
                drive.write,
                world.scenario.machine.connections,
                partial(getattr, drive, "silent"),
            )
            stack.push_async_callback(server.shutdown)
        if port := world.scenario.injection.gauge_port:
            server = await serve_registers(port, partial(_gauge_register, world))
            stack.push_async_callback(server.shutdown)
        publishers: dict[str, Callable[[Frame], None]] = {}
        seedlinks: dict[int, SeedLinkServer] = {}
        for name, instrument in world.instruments.items():
            array = instrument.array
            if array.is_fibre:
                steps = np.linalg.norm(np.diff(array.positions_m, axis=0), axis=1)
                das = OptoDasServer(array.port, float(np.median(steps)) if len(steps) else 1.0)
                stack.callback(das.close)
                publishers[name] = das.publish
                continue
            if array.port not in seedlinks:
                seedlinks[array.port] = SeedLinkServer(array.port)
                await seedlinks[array.port].start()
                stack.callback(seedlinks[array.port].close)
            publishers[name] = partial(seedlinks[array.port].publish, array.codes)
        task = asyncio.create_task(_keep_time(world, publishers))
        stack.callback(task.cancel)
        yield task


def _drive_register(world: World, name: str, address: int) -> int | None:
    drive = world.drives[name]
    if address == _TRUE_SPEED_REGISTER:  # reading it does not feed the watchdog
        return round(100 * drive.rotor.speed_hz) & 0xFFFF
    return drive.read(address)


def _gauge_register(world: World, address: int) -> int | None:
    if address >= 2 * len(_GAUGES):
        return None
    reading = _GAUGES[address // 2](world.scenario, world.time_s / 86400)
    return int(struct.unpack(">2H", struct.pack(">f", reading))[address % 2])


async def _keep_time(world: World, publishers: dict[str, Callable[[Frame], None]]) -> None:
    world.jump_to((time.time_ns() - world.epoch_ns) / SECOND_NS)
    origin_s = time.monotonic() - world.time_s
    tasks = [asyncio.create_task(_send_frames(world, publishers))]
    if world.shot_files:
        tasks.append(asyncio.create_task(_shoot_surveys(world)))
    try:
        while not any(task.done() for task in tasks):
            await asyncio.sleep(STEP_S)
            while world.time_s + STEP_S <= time.monotonic() - origin_s:
                world.step()
        next(task for task in tasks if task.done()).result()
    finally:
        for task in tasks:
            task.cancel()


async def _shoot_surveys(world: World) -> None:
    assert world.scenario.surveys
    while True:
        due_s = world.time_s + world.scenario.surveys.every_s
        await asyncio.to_thread(world.survey, world.time_s)
        while world.time_s < due_s:
            await asyncio.sleep(_BLOCK_S)


async def _send_frames(world: World, publishers: dict[str, Callable[[Frame], None]]) -> None:
    """Rendered off the loop, so that the drives never wait for it."""
    sent = {name: round(world.time_s * each.rate_hz) for name, each in world.instruments.items()}
    while True:
        await asyncio.sleep(STEP_S)
        for name, instrument in world.instruments.items():
            count = round(_BLOCK_S * instrument.rate_hz)
            if (sent[name] + count) / instrument.rate_hz < world.time_s - LOOK_AHEAD_S - STEP_S:
                publishers[name](await asyncio.to_thread(world.frame, name, sent[name], count))
                sent[name] += count
