"""Commands and feedback in rotor hertz. Positive is clockwise."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from sweepwatch.drivers.modbus import ModbusLink, signed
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
    def __init__(
        self,
        host: str,
        port: int,
        unit_id: int,
        registers: RegisterMap,
        rotor_hz_per_drive_hz: float = 1.0,
        timeout_s: float = 0.5,
    ) -> None:
        self._map = registers
        self._counts_per_hz = registers.counts_per_hz / rotor_hz_per_drive_hz
        self._link = ModbusLink(host, port, unit_id, timeout_s)
        # Its own connection, so that a stop never queues behind a stuck poll.
        self._stop_link = ModbusLink(host, port, unit_id, timeout_s)

    async def feedback(self) -> Feedback:
        status, speed = await self._read("status"), await self._read("speed")
        fault = None
        if self._map.shows("fault", status):
            fault = "unknown fault"
            with suppress(DeviceError):  # the code's register is unconfirmed on some drives
                code = await self._read("fault")
                fault = f"{self._map.faults.get(code, 'fault')} (code {code})"
        running = self._map.shows("running", status)
        return Feedback(signed(speed) / self._counts_per_hz, running, fault)

    async def start(self) -> None:
        """Enable the motor at zero speed."""
        # Drives drop idle connections, so the stop's own is tried now and left open.
        with suppress(DeviceError):
            await self._stop_link.read(self._map.registers["status"])
        await self._write("reference", 0)
        for word, state in self._map.start:
            await self._write("control", word)
            try:
                async with asyncio.timeout(_STATE_CHANGE_S):
                    while not self._map.shows(state, await self._read("status")):
                        await asyncio.sleep(0.02)
            except TimeoutError:
                raise DeviceError(
                    f"the drive did not become {state}; is it in local mode, or its safe stop open?"
                ) from None

    async def set_speed(self, speed_hz: float) -> None:
        counts = round(speed_hz * self._counts_per_hz)
        if abs(counts) > 0x7FFF:  # it would wrap round and reverse the rotor
            raise DeviceError(f"{speed_hz:g} Hz is beyond the drive's reference register")
        await self._write("reference", counts)

    async def stop(self) -> None:
        """Ramp down. If the stop's own connection is slow or fails, the other is used as well."""
        attempts = [asyncio.create_task(self._stop_on(self._stop_link))]
        try:
            done, _ = await asyncio.wait(attempts, timeout=_STOP_PATIENCE_S)
            if not done or attempts[0].exception():
                attempts.append(asyncio.create_task(self._stop_on(self._link)))
            errors = await asyncio.gather(*attempts, return_exceptions=True)
        finally:
            for attempt in attempts:
                attempt.cancel()
        if errors[-1] and all(errors):
            raise errors[-1]

    async def coast(self) -> None:
        await self._write("control", self._map.coast)
        await self._write("reference", 0)

    async def reset_fault(self) -> None:
        await self._write("reference", 0)
        for word in self._map.reset:
            await self._write("control", word)
            await asyncio.sleep(0.05)

    def close(self) -> None:
        self._link.close()
        self._stop_link.close()

    async def _stop_on(self, link: ModbusLink) -> None:
        await link.write(self._map.registers["control"], self._map.stop)
        await link.write(self._map.registers["reference"], 0)

    async def _read(self, register: str) -> int:
        return (await self._link.read(self._map.registers[register]))[0]

    async def _write(self, register: str, value: int) -> None:
        await self._link.write(self._map.registers[register], value)
