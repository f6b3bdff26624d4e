"""Random commands, drive misbehaviour, restarts and clock steps, judged from outside.

The judge knows only what the people were told and what the emulated machines did.
"""

import asyncio
import random
import time
from collections import Counter

from sweepwatch.monitor.store import alerts
from tests.acquisition.simulation import Simulation
from tests.support import ROOT

ALERT_WITHIN_S = 10
DRIVES = (
    {"family": "altivar"},
    {"family": "abb", "full_scale_hz": 150},
    {"family": str(ROOT / "config" / "drives" / "gs4.toml")},
)
COMMANDS = ("stop", "disarm", "lock-out", "sweep", *["clear", "arm", "unlock"] * 4)
TROUBLES = ("keypad", "silent", "trip", "stuck", "stray start", *["mend"] * 6)
UPSETS = ("kill", "restart", "clock", "silence", "acknowledge")


class RandomSite:
    def __init__(self, folder, seed):
        self.random = choose = random.Random(seed)
        sources = {
            name: {
                "drive": choose.choice(DRIVES) | {"timeout_s": choose.choice([0.2, 0.5, 2, 5])},
                "limits": {"coast_s": choose.uniform(4, 30), "tracking_hz": 15},
            }
            for name in "abc"[: choose.randint(2, 3)]
        }
        machine = {
            "watchdog_s": choose.choice([1, 2, 1e9]),
            "watchdog_fed_by": choose.choice(["any", "writes"]),
            "watchdog_at_rest": choose.random() < 0.3,
            "freewheel_stop": choose.random() < 0.2,
            "ramp_hz_s": choose.uniform(28, 50),
            "coast_hz_s": 45,
        }
        self.site = Simulation(folder, machine, seed, **sources)
        self.site.on_start, self.site.on_step = self._judge_start, self._judge_rotors
        # What people have been told holds: "disarmed", "stopped", and the names on the padlocks.
        self.barred = {name: {"disarmed"} for name in sources}
        self.astray_since = dict.fromkeys(sources)
        self.hidden = set()  # started from elsewhere while silent: no drive can tell of that
        self.tally, self.slowest_s, self.broken = Counter(), 0.0, []

    def run(self, steps):
        self.site.run(lambda _: self._play(steps))
        assert not self.broken, self.broken[0]
        return self.tally

    async def _play(self, steps):
        await self._command("arm", None)
        for _ in range(steps):
            await asyncio.sleep(self.random.expovariate(self.random.choice([10, 0.5, 0.15])))
            kinds = self.random.choice([COMMANDS, COMMANDS, COMMANDS, TROUBLES, TROUBLES, UPSETS])
            step, name = self.random.choice(kinds), self.random.choice(list(self.barred))
            self.tally[step] += 1
            if kinds is COMMANDS:
                await self._command(step, self.random.choice([name, None]))
            elif kinds is TROUBLES:
                self._trouble(step, name)
            else:
                await self._upset(step)
        await asyncio.sleep(2 * ALERT_WITHIN_S)

    async def _command(self, action, source):
        person = self.random.choice(["ann", "bo"])
        lock = {"lock-out": {"name": person, "reason": "work"}, "unlock": {"name": person}}
        marks = {"stop": {"stopped"}, "disarm": {"disarmed"}, "lock-out": {"stopped", person}}
        lifted = {"clear": "stopped", "arm": "disarmed", "unlock": person}.get(action)
        names = [source] if source else list(self.barred)
        for name in names:  # a lift counts from when it is asked for, a bar from when it is told
            if action == "unlock" or not self.barred[name] & {"ann", "bo"}:
                self.barred[name].discard(lifted)
        await self.site.obeyed(action, source, **lock.get(action, {}))
        for name in names:
            self.barred[name] |= marks.get(action, set())

    def _trouble(self, kind, name):
        drive = self.site.drives[name]
        if kind == "mend":
            for each in self.site.drives.values():
                each.keypad_hz, each.silent, each.stuck = None, False, False
        elif kind == "keypad":
            drive.keypad_hz = self.random.choice([drive.output_hz, self.random.uniform(1, 130)])
        elif kind == "trip":
            drive.trip(drive.OVERCURRENT)
        elif kind == "stray start" and drive.state != "fault":
            drive.state = "running"
            drive.command_speed(self.random.uniform(5, 100))
        elif kind in ("silent", "stuck"):
            setattr(drive, kind, True)

    async def _upset(self, kind):
        site = self.site
        if kind == "clock":
            site.clock_step_ns += round(
                self.random.choice([-1, 1]) * 10 ** self.random.uniform(9, 15)
            )
        elif kind == "silence":
            alerts.silence(site.store, site.site.alerts.rules, None, 3600, "", "tester")
        elif kind == "acknowledge":
            for alert in alerts.unresolved(site.store):
                if alert.state == "firing":
                    alerts.acknowledge(site.store, alert.id, "tester")
        else:
            await site.shut_down(killed=kind == "kill")
            await asyncio.sleep(self.random.uniform(0, 5))
            await site.start()

    def _judge_start(self, name):
        self.tally["starts"] += 1
        if self.barred[name]:
            self.broken.append(f"{name} was started at {time.monotonic()}: {self.barred[name]}")
        if self.site.vibrators[name].state.latches:
            self.broken.append(f"{name} was started at {time.monotonic()}, though latched")
        for other, since in self.astray_since.items():
            if since and time.monotonic() - since > 1 and other != name:
                self.broken.append(f"{name} was started at {time.monotonic()}, with {other} astray")

    def _judge_rotors(self):
        """Astray: driven, though nothing asks for it, and not on its way down."""
        site, now = self.site, time.monotonic()
        for name, drive in site.drives.items():
            driven_hz = drive.keypad_hz
            if driven_hz is None:
                driven_hz = drive._target_hz() if drive.state == "running" else 0
            vibrator = site.vibrators[name]
            asked = vibrator.drive_watch.commanded and not drive.silent
            turning = abs(driven_hz) >= 1 and site.speed_hz(name) >= 1
            if not drive.silent:
                self.hidden.discard(name)
            elif not vibrator.state.turning:
                self.hidden.add(name)
            if not site.running or not turning or asked or name in self.hidden:
                self.astray_since[name] = None
                continue
            if self.astray_since[name] is None:
                self.astray_since[name] = now
                self.tally["rotors astray"] += 1
            waited_s = now - self.astray_since[name]
            if waited_s < ALERT_WITHIN_S + 1 and "uncommanded-motion" not in site.critical(name):
                self.slowest_s = max(self.slowest_s, waited_s)
                if waited_s > ALERT_WITHIN_S:
                    self.broken.append(f"{name} is astray at {now}, and nobody was told")
