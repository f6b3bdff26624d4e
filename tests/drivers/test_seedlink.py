import asyncio
from fractions import Fraction

import numpy as np
import pytest

from sweepwatch.drivers.assembler import FrameAssembler
from sweepwatch.drivers.emulator.seedlink_server import SeedLinkServer
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.seedlink import SeedLinkDriver
from sweepwatch.monitor.cli.demo.files import free_ports
from tests.support import until

CODES = ["SW.A..GPZ", "SW.A..GPN", "SW.B.00.GPZ"]
START_NS = 1_800_000_000_000_137_000
SAMPLES = np.random.default_rng(1).integers(-50_000, 50_000, (4, 6000)).astype(np.float32)


def publish(server, second):
    data = SAMPLES[:, 2000 * second :][:, :2000]
    server.publish([*CODES, "SW.A..GPE"], Frame(START_NS + second * 10**9, Fraction(2000), data))


@pytest.mark.parametrize("version", [3, 4])
def test_a_broken_connection_loses_and_repeats_nothing_even_as_the_sequence_wraps(version):
    [port] = free_ports(1)
    codes = [CODES[0].replace("..", ".--."), *CODES[1:]]  # both spellings of no location
    driver, frames = SeedLinkDriver("geophones", "127.0.0.1", port, codes, 5, version), []

    async def collect():
        async for frame in driver.frames():
            frames.append(frame)

    async def scenario():
        server = SeedLinkServer(port, first_sequence=2**24 - 100)
        await server.start()
        task = asyncio.create_task(collect())
        await until(lambda: server.listeners)
        publish(server, 0)
        await until(lambda: sum(frame.samples for frame in frames) == 2000)
        server.close()
        publish(server, 1)
        await until(lambda: not driver.status.connected)
        await server.start()
        await until(lambda: server.listeners)
        publish(server, 2)
        await until(lambda: sum(frame.samples for frame in frames) >= 6000)
        task.cancel()
        server.close()

    asyncio.run(scenario())
    assert np.array_equal(np.hstack([frame.data for frame in frames]), SAMPLES[:3])
    assert (frames[0].start_ns, frames[-1].end_ns) == (START_NS, START_NS + 3 * 10**9)
    assert (driver.status.gaps, driver.status.reconnects > 0) == (0, True)


def test_obspy_reads_the_emulated_server():
    from obspy import UTCDateTime
    from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection

    [port] = free_ports(1)

    def first_trace():
        connection = SeedLinkConnection(timeout=20)
        connection.set_sl_address(f"127.0.0.1:{port}")
        connection.add_stream("SW", "A", "GPN", -1, None)
        try:
            return connection.collect().get_trace()
        finally:
            connection.close()

    async def scenario():
        server = SeedLinkServer(port)
        await server.start()
        reading = asyncio.ensure_future(asyncio.to_thread(first_trace))
        await until(lambda: server.listeners)
        publish(server, 0)
        trace = await reading
        server.close()
        return trace

    trace = asyncio.run(scenario())
    assert (trace.id, trace.stats.starttime) == ("SW.A..GPN", UTCDateTime(ns=START_NS))
    assert np.array_equal(trace.data, SAMPLES[1, : len(trace.data)])


def test_a_silent_channel_becomes_nan_and_does_not_hold_the_others_up():
    assembler, frames = FrameAssembler(2, Fraction(100), patience_s=2), []
    for second in range(8):
        for channel in (0, 1) if second not in (1, 2, 3, 4) else (0,):
            frames += assembler.add(
                channel, START_NS + second * 10**9, np.full(100, second, np.float32)
            )
        assert second < 3 or frames[-1].end_ns >= START_NS + (second - 1) * 10**9
    data = np.hstack([frame.data for frame in frames])[:, ::100]
    assert np.array_equal(data, [range(8), [0, *[np.nan] * 4, 5, 6, 7]], equal_nan=True)


def test_a_channel_off_the_grid_is_not_passed_off_as_on_it():
    assembler, frames = FrameAssembler(3, Fraction(100), patience_s=2), []
    for channel, late_ns in enumerate((0, 3_000_000, 0)):
        frames += assembler.add(channel, START_NS + late_ns, np.ones(100, np.float32))
    [frame] = frames
    assert (frame.start_ns, np.isnan(frame.data).all(axis=1).tolist()) == (
        START_NS,
        [False, True, False],
    )
