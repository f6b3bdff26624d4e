import asyncio

from sweepwatch.drivers.emulator.modbus_server import serve_registers
from sweepwatch.drivers.modbus import ModbusLink
from sweepwatch.monitor.cli.demo.files import free_ports


def test_a_cancellation_is_never_lost_whenever_in_a_request_it_comes():
    """A sweep, and the polling of a drive, are ended by one."""
    [port] = free_ports(1)
    link = ModbusLink("127.0.0.1", port, 1, 30)

    async def poll(polls):
        while len(polls) < 50:
            polls.append(await link.read(0))

    async def scenario():
        server = await serve_registers(port, lambda address: 7)
        try:
            for turns in range(60):
                task = asyncio.create_task(poll([]))
                for _ in range(turns):
                    await asyncio.sleep(0)
                task.cancel()
                await asyncio.wait([task])
                assert task.cancelled(), f"lost after {turns} turns of the loop"
        finally:
            link.close()
            await server.shutdown()

    asyncio.run(scenario())
