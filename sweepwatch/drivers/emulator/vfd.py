"""Drive firmware: the state machines, the ramp generator, faults and the watchdog.

Written from the profiles, not from the client's register maps, so that an error there shows.
"""

from abc import ABC, abstractmethod

from sweepwatch.drivers.emulator.rig import EmulatedVibrator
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

    def __init__(self, vibrator: EmulatedVibrator, machine: Machine, rotor: Rotor) -> None:
        self.vibrator, self.rotor, self._machine = vibrator, rotor, machine
        self.state = "inhibited"
        self.fault_code = 0
        self.output_hz = 0.0  # as rotor hertz
        self.stuck = False  # the output stops following the reference, as on a current limit
        self.keypad_hz: float | None = None  # run locally: commands are answered, and not obeyed
        self.silent = False  # its network cable is out
        self._reference = 0
        self._control = 0
        self._silence_s: float | None = None  # the watchdog starts with the first message

    @property
    @abstractmethod
    def counts_per_hz(self) -> float: ...

    @abstractmethod
    def _obey(self, word: int) -> None: ...

    @abstractmethod
    def _status(self) -> int: ...

    @property
    def powered(self) -> bool:
        return self.state in ("running", "stopping") or self.keypad_hz is not None

    def read(self, address: int) -> int | None:
        if self._machine.watchdog_fed_by == "any":
            self._silence_s = 0
        return self._registers().get(address)

    def write(self, address: int, value: int) -> bool:
        self._silence_s = 0
        if address == self.REFERENCE:
            self._reference = value
        elif address == self.CONTROL:
            if self.state != "fault":
                self._obey(value)
            elif value & ~self._control & 0x80:
                self.state = "inhibited"
            self._control = value
        return address in (self.REFERENCE, self.CONTROL)

    def command_speed(self, speed_hz: float) -> None:
        """As a client that knows this drive's scale would."""
        self.write(self.REFERENCE, round(speed_hz * self.counts_per_hz) & 0xFFFF)

    def trip(self, code: int) -> None:
        self.state, self.fault_code = "fault", code

    def step(self) -> None:
        machine = self._machine
        if self._silence_s is not None:
            self._silence_s += STEP_S
            guarded = self.state in ("running", "stopping") or machine.watchdog_at_rest
            if guarded and self._silence_s > machine.watchdog_s and self.state != "fault":
                self.trip(self.LINK_LOST)
        if self.state == "stopping" and machine.freewheel_stop:
            self.state = "on"
        target = self._target_hz() if self.state == "running" else 0.0
        target = target if self.keypad_hz is None else self.keypad_hz
        most = 0 if self.stuck and self.state == "running" else machine.ramp_hz_s * STEP_S
        self.output_hz += min(max(target - self.output_hz, -most), most)
        if self.state == "stopping" and self.output_hz == 0 and self.rotor.speed_hz == 0:
            self.state = "on"
        if not self.powered:
            self.output_hz = 0.0
        self.rotor.step(self.output_hz if self.powered else None)

    @property
    def _shown_state(self) -> str:
        return self.state if self.keypad_hz is None else "running"

    def _target_hz(self) -> float:
        return (self._reference - 0x10000 * (self._reference >> 15)) / self.counts_per_hz

    def _registers(self) -> dict[int, int]:
        return {
            self.CONTROL: self._control,
            self.REFERENCE: self._reference,
            self.STATUS: self._status(),
            self.SPEED: round(self.output_hz * self.counts_per_hz) & 0xFFFF,
            self.FAULT: self.fault_code,
        }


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
        return 0x210 | states.get(self._shown_state, 0x27)

    @property
    def _top_hz(self) -> float:
        vibrator = self.vibrator
        return self._machine.top_hz or vibrator.max_speed_hz / vibrator.rotor_hz_per_drive_hz

    def _target_hz(self) -> float:
        top_hz = self._top_hz * self.vibrator.rotor_hz_per_drive_hz
        return min(max(super()._target_hz(), -top_hz), top_hz)

    def _registers(self) -> dict[int, int]:
        dotd, hsp = int(not self._machine.freewheel_stop), int(10 * self._top_hz)
        return super()._registers() | {8652: dotd, 3104: hsp}


class Abb(Firmware):
    CONTROL, REFERENCE, STATUS, SPEED, FAULT = 0, 1, 3, 4, 400
    LINK_LOST, OVERCURRENT = 0x7510, 0x2310

    @property
    def counts_per_hz(self) -> float:
        return 20000 / self._full_scale_hz / self.vibrator.rotor_hz_per_drive_hz

    @property
    def _full_scale_hz(self) -> float:
        return self._machine.full_scale_hz or self.vibrator.full_scale_hz or 50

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
        return 0x200 | states.get(self._shown_state, 0x37)

    def _registers(self) -> dict[int, int]:
        """A two-pole motor on a speed reference: 46.01 scales it, and 46.02 plays no part."""
        return super()._registers() | {4600: round(60 * self._full_scale_hz), 4601: 500}


class Gs4(Firmware):
    """AutomationDirect's: an unsigned reference, direction bits, and a fault shown by its code."""

    CONTROL, REFERENCE, STATUS, SPEED, FAULT = 0x2000, 0x2001, 0x2101, 0x2103, 0x2100
    RESET = 0x2002
    LINK_LOST, OVERCURRENT = 58, 1
    _sign = 1

    @property
    def counts_per_hz(self) -> float:
        return 100 / self.vibrator.rotor_hz_per_drive_hz

    def write(self, address: int, value: int) -> bool:
        if address == self.RESET and value & 0x02 and self.state == "fault":
            self.state, self.fault_code = "on", 0
        return super().write(address, value) or address == self.RESET

    def command_speed(self, speed_hz: float) -> None:
        self._sign = -1 if speed_hz < 0 else 1
        super().command_speed(abs(speed_hz))

    def _obey(self, word: int) -> None:
        self._sign = {0x10: 1, 0x20: -1}.get(word & 0x30, self._sign)
        if word & 0x03 == 0x02:
            self.state = "running"
        elif word & 0x03 == 0x01:  # and 0 leaves it as it is
            self.state = "stopping" if self.powered else "on"

    def _status(self) -> int:
        return {"running": 3, "stopping": 1}.get(self._shown_state, 0)

    def _target_hz(self) -> float:
        return self._sign * self._reference / self.counts_per_hz

    def _registers(self) -> dict[int, int]:
        return super()._registers() | {self.SPEED: round(abs(self.output_hz) * self.counts_per_hz)}


FIRMWARE: dict[str, type[Altivar | Abb | Gs4]] = {"altivar": Altivar, "abb": Abb, "gs4": Gs4}
