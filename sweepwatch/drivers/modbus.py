"""One Modbus TCP connection with a deadline on everything and no hidden retries."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Literal

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from sweepwatch.errors import DeviceError

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its failures are raised here as well

Table = Literal["holding", "input"]


class NoAnswerError(DeviceError):
    pass


class ExceptionReplyError(DeviceError):
    """The device answered with a Modbus exception code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


class ModbusLink:
    """After any failure the socket is closed, so a late reply cannot answer the next request."""

    def __init__(self, host: str, port: int, unit_id: int, timeout_s: float) -> None:
        self._host, self._port, self._unit_id, self._timeout_s = host, port, unit_id, timeout_s
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()

    async def read(self, address: int, count: int = 1, table: Table = "holding") -> list[int]:
        """Holding registers are read with function 3, and input registers with function 4."""

        def send(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            return read(address, count=count, device_id=self._unit_id)

        kind = "input register" if table == "input" else "register"
        reply = await self._request(send, f"reading {kind} {address}")
        if len(reply.registers) != count:
            raise DeviceError(
                f"{self._host}:{self._port} sent a short reply for register {address}"
            )
        return list(reply.registers)

    async def write(self, address: int, value: int) -> None:
        await self._request(
            lambda client: client.write_registers(
                address, [value & 0xFFFF], device_id=self._unit_id
            ),
            f"writing register {address}",
        )

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _request(
        self, send: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]], what: str
    ) -> ModbusPDU:
        where = f"{self._host}:{self._port}"
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        async with self._turn:
            try:
                async with asyncio.timeout(self._timeout_s):
                    reply = await send(await self._connected(where))
            except BaseException as error:
                self.close()
                if task.cancelling():  # pymodbus turns cancellation into its own error
                    raise asyncio.CancelledError from None
                if isinstance(error, DeviceError):
                    raise
                if isinstance(error, ModbusException | OSError):
                    raise NoAnswerError(f"{where} did not answer while {what}") from error
                raise
        if task.cancelling() > cancellations:  # Python 3.11 drops one that comes with the reply
            raise asyncio.CancelledError
        if reply.isError():
            code = reply.exception_code
            raise ExceptionReplyError(f"{where} refused {what} (exception {code})", code)
        return reply

    async def _connected(self, where: str) -> AsyncModbusTcpClient:
        if self._client is None or not self._client.connected:
            self.close()
            self._client = AsyncModbusTcpClient(
                self._host, port=self._port, timeout=self._timeout_s, retries=0, reconnect_delay=0
            )
            if not await self._client.connect():
                raise NoAnswerError(f"cannot connect to {where}")
        return self._client
