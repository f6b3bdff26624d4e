"""Holding registers on loopback, backed by functions."""

from collections.abc import Callable
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

LOOPBACK = "127.0.0.1"
_ADDRESSES = 10_000


class _Connection(ServerRequestHandler):
    server: "_Adapter"

    def callback_connected(self) -> None:
        super().callback_connected()
        if len(self.server.active_connections) > self.server.most_connections:
            self.close()

    def data_received(self, data: bytes) -> None:
        if not self.server.silent():
            super().data_received(data)


class _Adapter(ModbusTcpServer):
    most_connections: int
    silent: Callable[[], bool]

    def callback_new_connection(self) -> _Connection:
        return _Connection(self, None, None, None)  # type: ignore[no-untyped-call]


async def serve_registers(
    port: int,
    read: Callable[[int], int | None],
    write: Callable[[int, int], bool] = lambda address, value: False,
    most_connections: int = 99,
    silent: Callable[[], bool] = lambda: False,
) -> ModbusTcpServer:
    """`read` gives None, and `write` False, for an address that does not exist."""

    async def access(
        function: int, base: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        for offset in range(count):
            if values is not None:
                if not write(address + offset, values[offset]):
                    return ExcCodes.ILLEGAL_ADDRESS
            elif (value := read(address + offset)) is not None:
                registers[address + offset - base] = value
            else:
                return ExcCodes.ILLEGAL_ADDRESS
        return None

    block = SimData(0, count=_ADDRESSES, values=0, datatype=DataType.REGISTERS)
    server = _Adapter(SimDevice(0, simdata=[block], action=access), address=(LOOPBACK, port))
    server.most_connections, server.silent = most_connections, silent
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise OSError(f"port {port} is in use") from error
    return server
