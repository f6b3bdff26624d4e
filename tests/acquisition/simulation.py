"""The scheduler, the store and the alert rules on emulated drives, in time that only seems to pass.

Minutes of a site take a fraction of a second, and come out the same on a busy machine. The wire
is the only stand-in: tests/acquisition/test_vibrator.py runs the same code over Modbus TCP.
"""

import asyncio
import random
import selectors
import sqlite3
import time
from contextlib import ExitStack, asynccontextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

from sweepwatch.drivers.emulator.rotor import STEP_S
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.modbus import ExceptionReplyError, NoAnswerError
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.acquisition import drive_watch
from sweepwatch.monitor.acquisition.scheduler import Scheduler
from sweepwatch.monitor.acquisition.vibrator import vibrators_of
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.alerting import _EVERY_S as ALERT_ROUND_S
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.summary import stored_status
from tests.sites import write_site

EPOCH_NS = 1_790_000_000 * 10**9


def source(port, **changes):
    fields = {
        "x_m": 60,
        "y_m": 0,
        "eccentric_moment_kg_m": 0.03,
        "pilot": "surface:0",
        "drive": {"family": "altivar", "host": "127.0.0.1", "port": port},
        "sweep": {"points": [[0, 0], [3, 80], [6, 80], [9, 0]]},
        "schedule": {"every_s": 1, "max_duty": 1},
        "limits": {"max_speed_hz": 100, "max_force_n": 2e4, "max_ramp_hz_s": 40, "coast_s": 6},
    }
    return {key: value | changes.get(key, {}) if isinstance(value, dict) else value
            for key, value in fields.items()}  # fmt: skip


class _Selector(selectors.SelectSelector):
    now_s = 1000.0

    def select(self, timeout):
        self.now_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, _, function, *arguments):
        async def later():  # a disk takes its time
            await asyncio.sleep(0.02)
            return function(*arguments)

        return self.create_task(later())


class _Wire:
    def __init__(self, simulation, host, port, unit_id, timeout_s):
        self._simulation, self._timeout_s, self._turn = simulation, timeout_s, asyncio.Lock()
        self._name, self._store = simulation.names[port], simulation.store
        self._drive = simulation.drives[self._name]

    async def read(self, address):
        async with self._turn:
            await self._travel()
            if (value := self._drive.read(address)) is None:
                raise ExceptionReplyError("no such register", 2)
            return [value]

    async def write(self, address, value):
        async with self._turn:
            await self._travel()
            was = self._drive.state
            self._drive.write(address, value & 0xFFFF)
            if was != "running" == self._drive.state:
                self._simulation.starts.append((time.monotonic(), self._name))
                self._simulation.on_start(self._name)

    def close(self):
        pass

    async def _travel(self):
        await asyncio.sleep(self._simulation.random.uniform(0.001, 0.01))
        if self._drive.silent or self._store.dead:
            await asyncio.sleep(0 if self._store.dead else self._timeout_s)
            raise NoAnswerError("no answer")


class _Store(Store):
    dead = False  # its process was killed

    def execute(self, *arguments):
        if self.dead:
            raise sqlite3.OperationalError("killed")
        return super().execute(*arguments)


class Simulation:
    def __init__(self, folder, machine=(), seed=0, **sources):
        self.folder, self.random = folder, random.Random(seed)
        self.edit(**sources or {"a": {}, "b": {}})
        machine = {"coast_hz_s": 25, "watchdog_s": 1e9} | dict(machine)
        self.world = world_of(self.site, Scenario.model_validate({"machine": machine}))
        self.drives, self.starts, self.clock_step_ns = dict(self.world.drives), [], 0
        self.on_start = self.on_step = lambda *_: None
        self._tasks, self.unchecked = [], set()

    def edit(self, **sources):
        given = {n: source(500 + i, **each) for i, (n, each) in enumerate(sources.items())}
        self.site = write_site(self.folder, sources={"sov1": None} | given, streams={"das": None})
        self.names = {each.drive.port: name for name, each in self.site.sources.items()}

    def run(self, scenario):
        selector = _Selector()
        clocks = {
            "monotonic": lambda: selector.now_s,
            "monotonic_ns": lambda: round(selector.now_s * 1e9),
            "time_ns": lambda: EPOCH_NS + self.clock_step_ns + round(selector.now_s * 1e9),
        }

        async def whole():
            turning = asyncio.create_task(self._turn())
            await self.start()
            await asyncio.sleep(1)
            playing = asyncio.create_task(scenario(self))
            done, _ = await asyncio.wait([turning, playing], return_when="FIRST_COMPLETED")
            turning.cancel()
            await self.shut_down(killed=True)
            return done.pop().result()

        with ExitStack() as stack:
            stack.enter_context(patch.multiple(time, **clocks))
            stack.enter_context(patch.object(drive_watch, "ModbusLink", lambda *a: _Wire(self, *a)))
            runner = stack.enter_context(asyncio.Runner(loop_factory=lambda: _Loop(selector)))
            return runner.run(whole())

    async def start(self):
        self.store = _Store(self.site.data_dir)
        self.store.execute("PRAGMA synchronous = OFF")
        streams = SimpleNamespace(connected=lambda _: True)
        recorder = SimpleNamespace(recording=_not_recording)
        vibrators = vibrators_of(self.site.sources, self.store)
        self.scheduler = Scheduler(
            self.site, self.store, vibrators, streams, recorder, (), self.unchecked.__contains__
        )
        parts = [self.scheduler.run(), self._alert(), *(v.watch() for v in self.vibrators.values())]
        self._tasks = [asyncio.create_task(part) for part in parts]

    async def shut_down(self, killed):
        """In the daemon's order: the scheduler first, while the drives are still watched."""
        self.store.dead = killed
        for tasks in (self._tasks[:1], self._tasks[1:]):
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                assert killed or isinstance(outcome, asyncio.CancelledError), outcome
        self._tasks, self.store.dead = [], True
        self.store.close()

    @property
    def running(self):
        return bool(self._tasks) and not self.store.dead

    @property
    def vibrators(self):
        return self.scheduler.vibrators

    async def command(self, action, source=None, **lock):
        return await self.scheduler.command(action, source, "tester", **lock)

    async def obeyed(self, action, source=None, **lock):
        with suppress(SweepwatchError):
            return await self.command(action, source, **lock)
        return {}

    async def until(self, condition, timeout_s=120):
        async with asyncio.timeout(timeout_s):
            while not condition():
                await asyncio.sleep(0.02)

    def speed_hz(self, name):
        return abs(self.drives[name].rotor.speed_hz)

    def status(self):
        status = stored_status(self.site, self.store)
        for name, live in self.scheduler.status().items():
            status["sources"][name] |= live
        return status

    def critical(self, name):
        """The rules of the critical alerts about a source that people have been sent."""
        return {
            alert.rule
            for alert in alerts.unresolved(self.store)
            if alert.severity == "critical" and alert.notified and alert.place == {"source": name}
        }

    async def _turn(self):
        while True:
            for _ in range(5):
                self.world.step()
            for task in self._tasks:
                if task.done() and not task.cancelled() and self.running:
                    task.result()
            self.on_step()
            await asyncio.sleep(5 * STEP_S)

    async def _alert(self):
        engine = Engine(self.site, self.store)
        while True:
            engine.review(self.status(), time.time_ns())
            await asyncio.sleep(ALERT_ROUND_S)


@asynccontextmanager
async def _not_recording(*_):
    yield
