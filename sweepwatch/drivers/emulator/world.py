"""The whole emulated site, in seconds since day 0. It has no clock or socket of its own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.instrument import Instrument
from sweepwatch.drivers.emulator.noise import seeded
from sweepwatch.drivers.emulator.rays import Mode
from sweepwatch.drivers.emulator.rig import Rig
from sweepwatch.drivers.emulator.rotor import STEP_S, Rotor
from sweepwatch.drivers.emulator.scenario import Scenario, Timers
from sweepwatch.drivers.emulator.shot_files import ShotFiles
from sweepwatch.drivers.emulator.timetable import Timetable
from sweepwatch.drivers.emulator.vfd import FIRMWARE, Firmware
from sweepwatch.drivers.frame import Frame
from sweepwatch.timebase import exact_rate, sample_time_ns, to_ns


class World:
    def __init__(self, scenario: Scenario, rig: Rig, epoch_ns: int) -> None:
        self.scenario = scenario
        self.epoch_ns = epoch_ns // 1000 * 1000  # miniSEED 2 keeps microseconds
        self.time_s = 0.0
        self.drives = {
            each.name: FIRMWARE[each.family](
                each, scenario.machine, Rotor(scenario.machine, seeded(scenario, each.name))
            )
            for each in rig.vibrators
        }
        drives: list[Firmware] = list(self.drives.values())
        self.instruments = {each.name: Instrument(scenario, each, drives) for each in rig.arrays}
        self.shot_files = [ShotFiles(scenario, each) for each in rig.sparkers]
        self._timetable = Timetable(scenario.timers or Timers(), rig.vibrators)
        self._jumped_s = 0.0

    def jump_to(self, time_s: float) -> None:
        self.time_s = self._jumped_s = time_s
        for name, drive in self.drives.items():
            drive.rotor.jump_to(time_s, seeded(self.scenario, name, round(time_s)))

    def step(self) -> None:
        for name, speed_hz in self._timetable.speeds_hz(self.time_s, self._jumped_s).items():
            self.drives[name].state = "running"
            self.drives[name].command_speed(speed_hz)
        self._turn()

    def survey(self, time_s: float) -> list[Path]:
        """Fire each sparker, and give the files that they leave."""
        return [each.shoot(time_s, self.epoch_ns + to_ns(time_s)) for each in self.shot_files]

    def _turn(self) -> None:
        self.time_s += STEP_S
        for drive in self.drives.values():
            drive.step()
        for fault in self.scenario.drive_faults:
            drive = self.drives[fault.source]
            now, past = fault.covers(self.time_s / 86400), abs(drive.output_hz) >= fault.at_hz
            ended = not now and fault.covers((self.time_s - 2 * STEP_S) / 86400)
            if fault.kind == "keypad" and (now or ended):
                drive.keypad_hz = fault.at_hz if now else None
            elif fault.kind == "silent" and ((now and past) or ended):
                drive.silent = now
            elif now and past:
                drive.trip(drive.OVERCURRENT)

    def frame(self, stream: str, first: int, count: int) -> Frame:
        instrument = self.instruments[stream]
        rate_hz = exact_rate(instrument.rate_hz)
        start_ns = sample_time_ns(self.epoch_ns + to_ns(instrument.offset_s), first, rate_hz)
        gauge_m = self.scenario.gauge_length_m if instrument.array.is_fibre else None
        return Frame(start_ns, rate_hz, instrument.render(first, count), gauge_length_m=gauge_m)

    def play(
        self,
        source: str,
        time_s: float,
        points: Sequence[tuple[float, float]],
        direction: int = 1,
        listen_s: float = 2.5,
    ) -> dict[str, Frame]:
        """Run one sweep at once, with no servers, and give what each stream recorded of it."""
        self.jump_to(time_s)
        drive, lead_s = self.drives[source], 0.5
        times_s, speeds_hz = np.array(points).T
        duration_s = lead_s + times_s[-1] + listen_s
        since_s = np.arange(0, duration_s + 0.1, STEP_S) - lead_s
        asked_hz = direction * np.interp(since_s, times_s, speeds_hz)
        for elapsed_s, speed_hz in zip(since_s, asked_hz.tolist(), strict=True):
            drive.state = (
                "running" if elapsed_s <= times_s[-1] or not speeds_hz[-1] else "inhibited"
            )
            drive.command_speed(speed_hz)
            self._turn()
        drive.state = "inhibited"
        return {
            name: self.frame(name, round(time_s * each.rate_hz), round(duration_s * each.rate_hz))
            for name, each in self.instruments.items()
        }

    def true_shift_s(
        self, source: str, stream: str, day: float, baseline_day: float = 0, wave: Mode = "P"
    ) -> Floats:
        """How much later the direct ray arrives on each channel."""
        earth = self.instruments[stream].earths[source]
        return earth.travel_s(day, wave) - earth.travel_s(baseline_day, wave)
