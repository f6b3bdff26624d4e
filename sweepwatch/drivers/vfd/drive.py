"""Commands and feedback in rotor hertz. Positive is clockwise."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from sweepwatch.drivers.modbus import ExceptionReplyError, ModbusLink, signed
from sweepwatch.drivers.vfd.register_map import RegisterMap
from sweepwatch.errors import DeviceError

_STATE_CHANGE_S = 3.0
_STOP_PATIENCE_S = 0.03


@dataclass(frozen=True)
class Feedback:
    speed_hz: float  # what the drive puts out; it reads 0 while the rotor coasts
    running: bool
    fault: str | None


class Drive:
    """It keeps one connection. Adapters may take only two, and `stop` from outside needs one."""

    def __init__(
        self,
        new_link: Callable[[], ModbusLink],
        registers: RegisterMap,
        full_scale_hz: float | None = None,
        rotor_hz_per_drive_hz: float = 1.0,
    ) -> None:
        self._map, self._at = registers, registers.registers
        counts_per_hz = registers.counts_per_hz(full_scale_hz)
        self._counts_per_hz = counts_per_hz / rotor_hz_per_drive_hz
        self._speed_counts_per_hz = (
            registers.scale.speed_counts_per_hz or counts_per_hz
        ) / rotor_hz_per_drive_hz
        self._link = new_link()
        # Open only while a stop would otherwise queue behind a stuck poll.
        self._spare_link, self._stops = new_link(), 0
        self._direction = 1

    async def feedback(self) -> Feedback:
        status, speed = await self._read(self._at.status), await self._read(self._at.speed)
        if not self._map.direction:
            speed = signed(speed)
        elif "reverse" in self._map.states:
            speed *= -1 if self._map.shows("reverse", status) else 1
        else:
            speed *= self._direction
        running = self._map.shows("running", status)
        return Feedback(speed / self._speed_counts_per_hz, running, await self._fault(status))

    async def parameter(self, name: str) -> int | None:
        """The raw value of one that the map knows, or None if the drive has no such register."""
        try:
            return await self._read(self._map.parameters[name].address)
        except ExceptionReplyError:
            return None

    async def start(self, direction: int, permit: Callable[[], None]) -> None:
        """Enable the motor at zero speed. `permit` is called before each word, and may raise."""
        self._direction = direction
        await self._link.write(self._at.reference, 0)
        for word, state in self._map.start_words(direction):
            try:
                async with asyncio.timeout(_STATE_CHANGE_S):
                    while True:  # written again and again, since only writes feed some watchdogs
                        permit()
                        await self._link.write(self._at.control, word)
                        if self._map.shows(state, await self._read(self._at.status)):
                            break
                        await asyncio.sleep(0.02)
            except TimeoutError:
                raise DeviceError(
                    f"the drive did not become {state}; is it in local mode, or its safe stop open?"
                ) from None

    async def set_speed(self, speed_hz: float) -> None:
        counts = round(speed_hz * self._counts_per_hz)
        if abs(counts) > (0xFFFF if self._map.direction else 0x7FFF):  # it would wrap round
            raise DeviceError(f"{speed_hz:g} Hz is beyond the drive's reference register")
        await self._link.write(self._at.reference, abs(counts) if self._map.direction else counts)

    async def hold_stopped(self) -> None:
        """The stop word, unhurried. Between sweeps it feeds a watchdog that only writes reset."""
        await self._stop_on(self._link)

    async def stop(self) -> None:
        """Ramp down. If the connection is slow or fails, a second one is tried as well."""
        attempts = [asyncio.create_task(self._stop_on(self._link))]
        self._stops += 1
        try:
            done, _ = await asyncio.wait(attempts, timeout=_STOP_PATIENCE_S)
            if not done or attempts[0].exception():
                attempts.append(asyncio.create_task(self._stop_on(self._spare_link)))
            for attempt in asyncio.as_completed(attempts):
                with suppress(DeviceError):
                    return await attempt
            await attempts[0]
        finally:
            for attempt in attempts:
                attempt.cancel()
            self._stops -= 1
            if not self._stops:
                self._spare_link.close()

    async def coast(self) -> None:
        assert self._map.commands.coast is not None, "the site file's check refuses such a sweep"
        await self._link.write(self._at.control, self._map.commands.coast)
        await self._link.write(self._at.reference, 0)

    async def reset_fault(self) -> None:
        await self._stop_on(self._link)
        register = self._at.control if self._at.reset is None else self._at.reset
        for word in self._map.commands.reset:
            await self._link.write(register, word)
            await asyncio.sleep(0.05)

    def close(self) -> None:
        self._link.close()
        self._spare_link.close()

    async def _fault(self, status: int) -> str | None:
        register = self._at.fault
        if "fault" not in self._map.states:  # its code is all that such a drive shows
            assert register is not None
            return self._named(code) if (code := await self._read(register)) else None
        if not self._map.shows("fault", status):
            return None
        if register is not None:
            with suppress(DeviceError):  # the code's register is unconfirmed on some drives
                return self._named(await self._read(register))
        return "unknown fault"

    def _named(self, code: int) -> str:
        return f"{self._map.faults.get(code, 'fault')} (code {code})"

    async def _stop_on(self, link: ModbusLink) -> None:
        await link.write(self._at.control, self._map.commands.stop)
        await link.write(self._at.reference, 0)

    async def _read(self, address: int) -> int:
        return (await self._link.read(address))[0]
