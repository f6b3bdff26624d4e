"""Holding registers on loopback, backed by functions."""

from collections.abc import Callable
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

LOOPBACK = "127.0.0.1"
_ADDRESSES = 10_000


async def serve_registers(
    port: int,
    read: Callable[[int], int | None],
    write: Callable[[int, int], bool] = lambda address, value: False,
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
    server = ModbusTcpServer(SimDevice(0, simdata=[block], action=access), address=(LOOPBACK, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise OSError(f"port {port} is in use") from error
    return server
