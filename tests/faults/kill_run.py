"""Kills a live daemon again and again, amid outages, and audits what is left."""

import asyncio
import json
import random
import signal
import subprocess
import time
from collections import Counter
from contextlib import ExitStack, suppress

from pymodbus.client import ModbusTcpClient

from sweepwatch.drivers.modbus import signed
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.acquisition.spool import SpooledShot
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.store import outbox, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import SourceState, save_state
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from tests.servers import InfluxDb, Mosquitto, listening
from tests.sites import as_toml, stored_points, write_site
from tests.support import COMMAND, until, wait_for

TRUE_SPEED = 9900
MOMENTS = ("any", "turning", "recorded", "any", "stored")
OUTAGES = ("influxdb", "mosquitto", "silent devices", "restarted devices", None)


class KillRun:
    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        self.servers = {
            "influxdb": InfluxDb(folder / "influxdb"),
            "mosquitto": Mosquitto(folder / "mosquitto"),
        }
        machine = {"coast_hz_s": 60, "ramp_hz_s": 80, "watchdog_s": 1}
        (folder / "scenario.toml").write_text(as_toml({"machine": machine}))
        limits = {"max_ramp_hz_s": 80, "coast_s": 1.5, "tracking_hz": 40}
        self.site = write_site(
            folder,
            emulator={"scenario": "scenario.toml", "start": "2026-01-01T00:00:00Z"},
            sources={"sov1": {"sweep": {"points": [[0, 0], [1.5, 80], [3, 0]]}, "limits": limits}},
            streams={name: {"silence_s": 2} for name in ("das", "surface")},
            processing={"stack_shots": 2},
            influxdb={"url": self.servers["influxdb"].url, "database": InfluxDb.database},
            mqtt={"host": "127.0.0.1", "port": self.servers["mosquitto"].port},
        )
        self.processes, self.down = {}, set()
        self.recorded, self.committed = set(), {}
        self.tally, self.stops_s = Counter(), []

    def run(self, kills, progress=lambda number: None):
        """The figures. Every key that names a failure must be 0."""
        store = Store(self.site.data_dir)
        save_state(store, "sov1", SourceState(armed=True))
        store.close()
        with ExitStack() as stack:
            for server in self.servers.values():
                stack.enter_context(server)
            stack.callback(self._end_processes)
            self._start_emulator()
            self._start("run")
            self._tend(lambda: len(self._spooled("done")) >= 2, 120)  # the baseline
            outages = self.random.sample(OUTAGES, len(OUTAGES))
            for number in range(kills):
                self._outage(outages[number % len(outages)] if number < 5 else None, number >= 5)
                self._await_moment(MOMENTS[number % len(MOMENTS)])
                self._kill()
                progress(number)
            return self._audit()

    def _start(self, command):
        with (self.folder / f"{command}.log").open("a") as log:
            self.processes[command] = subprocess.Popen(
                [*COMMAND, command, str(self.folder)], stdout=log, stderr=log
            )

    def _start_emulator(self):
        self._start("emulate")
        wait_for(lambda: listening(self.site.streams["surface"].port))

    def _end_processes(self):
        for process in self.processes.values():
            process.kill()
            process.wait()

    def _rotor_hz(self):
        with ModbusTcpClient("127.0.0.1", port=self.site.sources["sov1"].drive.port) as client:
            return abs(signed(client.read_holding_registers(TRUE_SPEED).registers[0])) / 100

    def _status(self):
        with suppress(SweepwatchError):
            return ask(self.site.data_dir, "status")
        return None

    def _tend(self, done, timeout_s):
        """Wait, clearing latches as an operator would."""
        deadline, cleared = time.monotonic() + timeout_s, 0
        while not done():
            assert self.processes["run"].poll() is None, "the daemon ended by itself"
            if time.monotonic() > deadline:
                return False
            if time.monotonic() - cleared > 0.5:
                cleared, status = time.monotonic(), self._status()
                if status and status["sources"]["sov1"]["latch"]:
                    with suppress(SweepwatchError):
                        ask(self.site.data_dir, "clear", source=None, actor="tester")
            time.sleep(0.01)
        return True

    def _outage(self, kind, by_chance):
        for name in sorted(self.down):
            if self.random.random() < 0.5:
                self.servers[name].start()
                self.down.remove(name)
        kind = self.random.choice(OUTAGES) if by_chance else kind
        if kind is None or kind in self.down:
            return
        self.tally[f"outages of {kind}"] += 1
        self._tend(lambda: False, self.random.uniform(0, 5))
        emulator = self.processes["emulate"]
        if kind in self.servers:
            self.servers[kind].stop()
            self.down.add(kind)
        elif kind == "silent devices":
            emulator.send_signal(signal.SIGSTOP)
            time.sleep(self.random.uniform(0.5, 3))
            emulator.send_signal(signal.SIGCONT)
        else:
            emulator.kill()
            emulator.wait()
            self._start_emulator()

    def _await_moment(self, moment):
        """Processing is a sliver of the time, so some kills are aimed at it."""
        if moment == "any":
            self._tend(lambda: False, self.random.uniform(0, 8))
            return
        before = self._spooled("done")
        conditions = {
            "turning": lambda: self._rotor_hz() > 5,
            "recorded": lambda: self._spooled("incoming"),
            "stored": lambda: len(list(self._folder("done").glob("*"))) > len(before),
        }
        self._tend(conditions[moment], 60)
        time.sleep(self.random.uniform(0, {"turning": 2, "recorded": 1}.get(moment, 0.3)) ** 1.5)

    def _folder(self, state):
        return self.site.data_dir / "spool" / state

    def _spooled(self, state):
        found = []
        for folder in sorted(self._folder(state).glob("*")):
            with suppress(OSError):
                found.append(SpooledShot.open(folder))
        return [shot for shot in found if shot.manifest.state == "complete"]

    def _kill(self):
        self.processes["run"].kill()
        killed = time.monotonic()
        self.processes["run"].wait()
        self.tally["kills"] += 1
        self.tally["kills with the rotor turning"] += self._rotor_hz() > 0
        waiting = self._spooled("incoming")
        self.tally["kills with a shot unprocessed"] += bool(waiting)
        self.recorded |= {shot.manifest.id for shot in waiting + self._spooled("done")}
        at_once = self.random.random() < 0.5  # the next daemon then races the drive's watchdog
        if at_once:
            self._start("run")
        while self._rotor_hz() and time.monotonic() - killed < 15:
            time.sleep(0.05)
        self.stops_s.append(time.monotonic() - killed)
        self.tally["FAILED motor left turning"] += self.stops_s[-1] >= 15
        store = Store(self.site.data_dir, create=False)
        self.committed = stored_points(store) | self.committed
        store.close()
        if not at_once:
            self._start("run")

    def _audit(self):
        for name in self.down:
            self.servers[name].start()
        wait_for(self._status)
        ask(self.site.data_dir, "disarm", source=None, actor="tester")

        def settled():
            outputs = self._status()["outputs"]
            unsent = sum(outputs[name]["waiting"] for name in self.site.sinks)
            return not unsent and not any(self._folder("incoming").iterdir())

        wait_for(settled, 120)
        self.processes["run"].terminate()
        assert self.processes["run"].wait(60) == 0
        store = Store(self.site.data_dir, self.site.sinks)
        asyncio.run(self._send_the_rest(store))
        points, sent = stored_points(store), self.servers["influxdb"].points()
        rows = {row.id: row for row in shots.latest(store, "sov1", 10**6)}
        self.recorded |= {shot.manifest.id for shot in self._spooled("done")}
        replayed_rows, replayed = self._replay()
        kinds = {kind for kind, _, _ in replayed}
        shifts = {key: value for key, value in points.items() if key[0] in kinds}
        lines = (self.folder / "run.log").read_text().splitlines()
        events = [json.loads(line) for line in lines if line[:1] + line[-1:] == "{}"]
        finished = Counter(each["shot"] for each in events if each["event"] == "shot processed")
        return dict(self.tally) | {
            "slowest stop s": round(max(self.stops_s), 2),
            "shots recorded": len(self.recorded),
            **{f"shots {status}": count for status, count in shots.counts(store).items()},
            "points": len(points),
            "FAILED shots lost": sum(rows.get(i) != replayed_rows.get(i, 0) for i in self.recorded),
            "FAILED shots doubled": sum(count > 1 for count in finished.values()),
            "FAILED points unlike one clean pass": len(shifts.items() ^ replayed.items()),
            "FAILED committed points lost": len(self.committed.items() - points.items()),
            "FAILED points unlike in InfluxDB": len(points.items() ^ sent.items()),
        }

    async def _send_the_rest(self, store):
        """What the daemon stored in its last moment."""
        task = asyncio.create_task(
            OutboxPublisher(store, InfluxSink(self.site.influxdb, self.site.name)).run()
        )
        await until(lambda: not outbox.backlog(store)["influxdb"]["waiting"])
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    def _replay(self):
        store = Store(self.folder / "replay")
        pipeline = ShotProcessor(self.site, store, InlineExecutor())
        rows = [pipeline.process(shot) for shot in self._spooled("done")]
        return {row.id: row for row in rows}, stored_points(store)


def failures(figures):
    return {key: count for key, count in figures.items() if key.startswith("FAILED") and count}
