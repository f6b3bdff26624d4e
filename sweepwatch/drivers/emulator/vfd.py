"""Drive firmware: the state machines, the ramp generator, faults and the watchdog.

Written from the profiles, not from the client's register maps, so that an error there shows.
"""

from abc import ABC, abstractmethod

from sweepwatch.drivers.emulator.rig import Vibrator
from sweepwatch.drivers.emulator.rotor import STEP_S, Rotor
from sweepwatch.drivers.emulator.scenario import Machine


class Firmware(ABC):
    CONTROL: int
    REFERENCE: int
    STATUS: int
    SPEED: int
    FAULT: int
    LINK_LOST: int
    OVERCURRENT: int

    def __init__(self, vibrator: Vibrator, machine: Machine, rotor: Rotor) -> None:
        self.vibrator, self.rotor, self._machine = vibrator, rotor, machine
        self.state = "inhibited"
        self.fault_code = 0
        self.output_hz = 0.0  # as rotor hertz
        self.stuck = False  # the output stops following the reference, as on a current limit
        self._reference = 0
        self._control = 0
        self._silence_s = 0.0

    @property
    @abstractmethod
    def counts_per_hz(self) -> float: ...

    @abstractmethod
    def _obey(self, word: int) -> None: ...

    @abstractmethod
    def _status(self) -> int: ...

    @property
    def powered(self) -> bool:
        return self.state in ("running", "stopping")

    def read(self, address: int) -> int | None:
        self._silence_s = 0
        return {
            self.CONTROL: self._control,
            self.REFERENCE: self._reference & 0xFFFF,
            self.STATUS: self._status(),
            self.SPEED: round(self.output_hz * self.counts_per_hz) & 0xFFFF,
            self.FAULT: self.fault_code,
        }.get(address)

    def write(self, address: int, value: int) -> bool:
        self._silence_s = 0
        if address == self.REFERENCE:
            self._reference = value - 0x10000 * (value >> 15)
        elif address == self.CONTROL:
            if self.state != "fault":
                self._obey(value)
            elif value & ~self._control & 0x80:
                self.state = "inhibited"
            self._control = value
        return address in (self.REFERENCE, self.CONTROL)

    def trip(self, code: int) -> None:
        self.state, self.fault_code = "fault", code

    def step(self) -> None:
        self._silence_s += STEP_S
        if self.powered and self._silence_s > self._machine.watchdog_s:
            self.trip(self.LINK_LOST)
        target = self._reference / self.counts_per_hz if self.state == "running" else 0.0
        most = 0 if self.stuck and self.state == "running" else self._machine.ramp_hz_s * STEP_S
        self.output_hz += min(max(target - self.output_hz, -most), most)
        if self.state == "stopping" and self.output_hz == 0 and self.rotor.speed_hz == 0:
            self.state = "on"
        if not self.powered:
            self.output_hz = 0.0
        self.rotor.step(self.output_hz if self.powered else None)


class Altivar(Firmware):
    CONTROL, REFERENCE, STATUS, SPEED, FAULT = 8501, 8502, 3201, 3202, 7121
    LINK_LOST, OVERCURRENT = 150, 9

    @property
    def counts_per_hz(self) -> float:
        return 10 / self.vibrator.rotor_hz_per_drive_hz

    def _obey(self, word: int) -> None:
        if not word & 0x02:
            self.state = "inhibited"
        elif not word & 0x04:  # quick stop
            self.state = "stopping" if self.powered else "inhibited"
        elif not word & 0x01:
            self.state = "ready"
        elif self.state == "inhibited":
            return
        elif word & 0x08:
            self.state = "running"
        else:
            self.state = "stopping" if self.powered else "on"

    def _status(self) -> int:
        states = {"inhibited": 0x40, "ready": 0x21, "on": 0x23, "fault": 0x08}
        return 0x210 | states.get(self.state, 0x27)


class Abb(Firmware):
    CONTROL, REFERENCE, STATUS, SPEED, FAULT = 0, 1, 3, 4, 400
    LINK_LOST, OVERCURRENT = 0x7510, 0x2310

    @property
    def counts_per_hz(self) -> float:
        return 20000 / (self.vibrator.full_scale_hz or 50) / self.vibrator.rotor_hz_per_drive_hz

    def _obey(self, word: int) -> None:
        if not word & 0x400:
            return
        if word & 0x06 != 0x06:
            self.state = "inhibited"
        elif not word & 0x01:
            self.state = "stopping" if self.powered else "ready"
        elif self.state != "inhibited":
            self.state = "running" if word & 0x78 == 0x78 else "on"

    def _status(self) -> int:
        states = {"inhibited": 0x40, "ready": 0x31, "on": 0x31, "fault": 0x08}
        return 0x200 | states.get(self.state, 0x37)


FIRMWARE: dict[str, type[Altivar] | type[Abb]] = {"altivar": Altivar, "abb": Abb}
