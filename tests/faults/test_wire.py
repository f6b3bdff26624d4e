"""Whatever comes off the wire gives frames or a DeviceError, quickly."""

import asyncio
import json
import struct
from contextlib import aclosing, suppress
from fractions import Fraction

import numpy as np
import pymseed
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from sweepwatch.drivers.assembler import FrameAssembler
from sweepwatch.drivers.emulator.seedlink_server import SeedLinkServer
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.modbus import ModbusLink
from sweepwatch.drivers.optodas import OptoDasDriver, parse_block, parse_header
from sweepwatch.drivers.seedlink import SeedLinkDriver, parse_record
from sweepwatch.errors import DeviceError
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.timebase import sample_time_ns
from tests.faults.signals import EPOCH_NS
from tests.support import until

HEADER = {
    "bytesPerPackage": 8, "nPackagesPerMessage": 3000, "nChannels": 2, "dataType": "float",
    "dt": 0.001, "dtUnit": "s", "dx": 1.0, "gaugeLength": 10, "sensitivities": [{"factor": 4}],
    "roiTable": [{"roiStart": 0, "roiEnd": 1, "roiDec": 1}],
}  # fmt: skip
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["factor", "roiDec", "roiStart"]), inner)
    ),
    max_leaves=4,
)
DAMAGE = st.lists(st.tuples(st.integers(0, 80), st.integers(0, 255)), max_size=4)
RATES = st.sampled_from([Fraction(100), Fraction(30_000), Fraction(1000, 3), Fraction(1, 10)])


def damaged(message, damage):
    message = bytearray(message)
    for place, value in damage:
        message[place % len(message)] = value
    return bytes(message)


def miniseed(version, encoding=pymseed.DataEncoding.STEIM2):
    record = pymseed.MS3Record()
    record.sourceid, record.formatversion, record.reclen = "FDSN:SW_A__G_P_Z", version, 512
    record.encoding, record.starttime, record.samprate = encoding, EPOCH_NS, 1000.0
    return bytes(next(iter(record.generate(np.arange(100, dtype=np.int32) ** 2, "i"))))


def assert_sound(frame):
    assert frame.data.dtype == np.float32
    assert min(frame.data.shape) > 0
    assert 0 <= frame.start_ns < frame.end_ns < 2**63


@settings(max_examples=200)
@given(RATES, st.integers(1, 4), st.randoms(use_true_random=True))
def test_records_of_any_length_in_any_order_assemble_exactly(rate_hz, channels, random):
    truth = np.arange(channels * 200, dtype=np.float32).reshape(channels, 200)
    assembler, done, frames = FrameAssembler(channels, rate_hz, 10**6), [0] * channels, []
    while min(done) < 200:
        row = random.choice([row for row in range(channels) if done[row] < 200])
        first, done[row] = done[row], done[row] + random.randint(1, 70)
        start_ns = sample_time_ns(EPOCH_NS, first, rate_hz) // 1000 * 1000  # as miniSEED 2 has it
        frames += assembler.add(row, start_ns, truth[row, first : done[row]])
    assert np.array_equal(np.hstack([frame.data for frame in frames]), truth)
    assert abs(frames[-1].end_ns - sample_time_ns(EPOCH_NS, 200, rate_hz)) <= 1001


@settings(max_examples=300)
@given(
    RATES,
    st.lists(
        st.tuples(
            st.integers(0, 2),
            st.sampled_from([0, 0, 0, 0.3, -0.3, 0.6, 8, -8, 1e5, -1e3]) | st.floats(-50, 50),
            st.integers(0, 40),
        ),
        max_size=40,
    ),
)
def test_no_sample_is_given_another_time_or_channel_whatever_the_clocks_do(rate_hz, records):
    assembler, frames = FrameAssembler(3, rate_hz, float(60 / rate_hz)), []
    places, truth = [2000.0] * 3, []
    for row, jump, count in records:
        places[row] += jump
        numbers = np.arange(len(truth), len(truth) + count, dtype=np.float32)
        truth += [(row, places[row] + index) for index in range(count)]
        frames += assembler.add(row, EPOCH_NS + round(places[row] * 1e9 / rate_hz), numbers)
        places[row] += count
    given_out = []
    for frame in frames + assembler.flush():
        assert_sound(frame)
        first = (frame.start_ns - EPOCH_NS) * rate_hz / 1e9
        for row, column in np.argwhere(np.isfinite(frame.data)):
            given_out.append(int(frame.data[row, column]))
            assert truth[given_out[-1]] == (row, pytest.approx(first + column, abs=0.061))
    assert len(set(given_out)) == len(given_out) == len(truth) - assembler.discarded


@settings(max_examples=400)
@given(
    st.dictionaries(st.sampled_from(list(HEADER)), ANY_JSON, max_size=2),
    st.just([]) | DAMAGE,
    st.binary(max_size=8) | st.just(EPOCH_NS.to_bytes(8, "little")),
    st.binary(max_size=9) | st.binary(min_size=16, max_size=16),
)
def test_any_optodas_message(changes, damage, stamp, samples):
    with suppress(DeviceError):
        header = parse_header(damaged(json.dumps(HEADER | changes).encode(), damage))
        assert all(each is None or 0 < each < np.inf for each in (header.spacing_m, header.rate_hz))
        assert_sound(parse_block(stamp + samples, header))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"nChannels": 10**9, "bytesPerPackage": 4 * 10**9}, "1000000000 channels; the limit"),
        ({"dt": 1e-8}, "Hz; the limits"),
        ({"nChannels": 10**5, "bytesPerPackage": 4 * 10**5, "dt": 1e-5}, "40 GB/s"),
        ({"nPackagesPerMessage": 10**12}, "pass the limit"),
    ],
)
def test_a_header_that_claims_too_much_is_refused(changes, cause):
    with pytest.raises(DeviceError, match=cause):
        parse_header(json.dumps(HEADER | changes).encode())


@settings(max_examples=600)
@given(st.sampled_from([2, 3]), st.sampled_from([3, 10, 11]), DAMAGE, st.integers(0, 2000))
def test_any_miniseed_record(version, encoding, damage, length):
    with suppress(DeviceError):
        if record := parse_record(damaged(miniseed(version, encoding), damage)[:length]):
            assert_sound(Frame(record.start_ns, record.rate_hz, record.samples[None]))


async def serve(talk):
    async def converse(reader, writer):
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            await talk(reader, writer)
        writer.close()

    server = await asyncio.start_server(converse, "127.0.0.1", 0)
    return server, server.sockets[0].getsockname()[1]


async def seedlink_answering(packets, version=3, hang_up=True):
    """The driver, after a server that shook hands properly and then sent `packets`."""

    async def talk(reader, writer):
        while (line := (await reader.readuntil(b"\r")).strip()) != b"END":
            hello = b"SeedLink v4.0 :: SLPROTO:4.0 SLPROTO:3.1\r\nsite\r\n"
            writer.write(hello if line.startswith(b"HELLO") else b"OK\r\n")
        writer.write(packets)
        await (writer.drain() if hang_up else reader.read())

    server, port = await serve(talk)
    driver = SeedLinkDriver("s", "127.0.0.1", port, ["SW.A..GPZ"], 20 if packets else 0.3, version)

    async def follow():
        async for frame in driver.frames():
            assert_sound(frame)

    task = asyncio.create_task(follow())
    await until(lambda: driver.status.error or task.done(), 15)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
    server.close()
    return driver.status


@settings(max_examples=100)
@given(st.sampled_from([3, 4]), DAMAGE)
def test_any_seedlink_packet(version, damage):
    head = b"SL000001" if version == 3 else b"SE2D" + struct.pack("<IQB", 512, 1, 4) + b"SW_A"
    status = asyncio.run(seedlink_answering(damaged(head + miniseed(2), damage), version))
    assert status.error
    assert status.frames or damage


def test_a_seedlink_server_that_is_silent_or_claims_a_huge_packet_is_left():
    assert "0.3" in asyncio.run(seedlink_answering(b"", hang_up=False)).error
    huge = b"SE2D" + struct.pack("<IQB", 10**7, 1, 4) + b"SW_A"
    assert "the limit is" in asyncio.run(seedlink_answering(huge, 4, hang_up=False)).error


def test_a_connection_that_breaks_on_the_last_sequence_number_resumes_at_zero():
    [port] = free_ports(1)
    driver, asked = SeedLinkDriver("s", "127.0.0.1", port, ["SW.A..GPZ"], 5, 3), []

    async def scenario():
        server = SeedLinkServer(port, first_sequence=2**24 - 1)
        await server.start()
        task = asyncio.create_task(anext(frames := driver.frames()))
        await until(lambda: server.listeners)
        server.publish(["SW.A..GPZ"], Frame(EPOCH_NS, Fraction(100), np.ones((1, 10))))
        await task
        server.close()
        server.publish(["SW.A..GPZ"], Frame(EPOCH_NS + 10**8, Fraction(100), np.ones((1, 10))))
        await asyncio.sleep(0.05)
        await server.start()
        frame = await anext(frames)
        asked.extend(each.sequence for client in server._clients for each in client.requests)
        await frames.aclose()
        server.close()
        return frame

    assert (asyncio.run(scenario()).start_ns, asked) == (EPOCH_NS + 10**8, [0])


def modbus_reply(request, value):
    return request[:4] + struct.pack(">HBBBH", 5, request[6], 3, 2, value)


def test_a_late_modbus_reply_never_answers_the_next_request():
    async def scenario():
        released = asyncio.Event()

        async def talk(reader, writer):
            while request := await reader.readexactly(12):
                address = int.from_bytes(request[8:10])
                await released.wait()
                writer.write(modbus_reply(request, address))

        server, port = await serve(talk)
        link = ModbusLink("127.0.0.1", port, 1, 0.2)
        with pytest.raises(DeviceError, match="did not answer"):
            await link.read(7)
        released.set()
        link._timeout_s = 10
        assert [await link.read(8), await link.read(9)] == [[8], [9]]
        link.close()
        server.close()

    asyncio.run(scenario())


@settings(max_examples=80)
@given(DAMAGE, st.integers(8, 20))
def test_any_modbus_reply(damage, length):
    async def scenario():
        async def talk(reader, writer):
            writer.write(damaged(modbus_reply(await reader.readexactly(12), 5), damage)[:length])
            await reader.read()

        server, port = await serve(talk)
        link = ModbusLink("127.0.0.1", port, 1, 0.02)
        with suppress(DeviceError):
            assert len(await link.read(7)) == 1
        link.close()
        server.close()

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("interval", "unit", "rate_hz"),
    [
        (3.3e-5, "s", 30_000),
        (33.333, "us", 30_000),
        (float(np.float32(1 / 30_000)), "s", 30_000),
        (3.3e-5, "s", 1 / 3.3e-5),
    ],
)
def test_a_rounded_interval_ends_300_s_within_a_microsecond(interval, unit, rate_hz):
    context = zmq.Context()
    publisher = context.socket(zmq.XPUB)
    port = publisher.bind_to_random_port("tcp://127.0.0.1")

    def publish():
        publisher.recv()
        publisher.send(json.dumps(HEADER | {"dt": interval, "dtUnit": unit}).encode())
        for first in (0, 3000, 6000):
            stamp_ns = EPOCH_NS + round(first / rate_hz * 1e6) * 1000
            publisher.send(stamp_ns.to_bytes(8, "little") + bytes(8 * 3000))

    async def scenario():
        publishing = asyncio.ensure_future(asyncio.to_thread(publish))
        async with aclosing(driver.frames()) as frames:
            found = [await anext(frames) for _ in range(3)]
        await publishing
        return found

    driver = OptoDasDriver("das", "127.0.0.1", port, 20)
    frames = asyncio.run(scenario())
    context.destroy(0)
    for frame in frames:
        assert sample_time_ns(0, 9_000_000, frame.rate_hz) == pytest.approx(
            9e15 / rate_hz, abs=1000
        )
    assert (driver.status.gaps, driver.status.clock_steps, driver.channel_map) == (0, 0, "0:1:1")
