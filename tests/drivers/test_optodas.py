import asyncio
import json
from contextlib import aclosing
from fractions import Fraction

import numpy as np
import pytest

from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.optodas import OptoDasDriver, parse_block, parse_header
from sweepwatch.errors import DeviceError
from sweepwatch.monitor.cli.demo.files import free_ports

START_NS = 1_800_000_000 * 10**9 + ord("{")  # its first byte on the wire is a brace


def block(number, channels=3):
    data = np.arange(channels * 100, dtype=np.float32).reshape(channels, 100) + number
    return Frame(START_NS + number * 10**8, Fraction(1000), data)


async def receive(frames, publish):
    """Publish until a frame arrives: a subscriber misses what is sent before it has joined."""
    waiting = asyncio.ensure_future(anext(frames))
    for _ in range(200):
        publish()
        if (await asyncio.wait([waiting], timeout=0.1))[0]:
            return waiting.result()
    pytest.fail("no frame arrived")


@pytest.mark.parametrize("dtype", [np.float32, np.int16, np.float64])
def test_frames_from_the_xdas_publisher(dtype):
    import xdas
    from xdas.io.asn import ZMQPublisher

    [port] = free_ports(1)
    start, values = np.datetime64(START_NS, "ns"), np.arange(300).reshape(100, 3).astype(dtype)
    coordinates = {
        "time": {"tie_indices": [0, 99], "tie_values": [start, start + np.timedelta64(198, "ms")]},
        "distance": {"tie_indices": [0, 2], "tie_values": [0.0, 8.0]},
    }
    publisher = ZMQPublisher(f"tcp://127.0.0.1:{port}")

    async def scenario():
        async with aclosing(OptoDasDriver("das", "127.0.0.1", port, 5).frames()) as frames:
            return await receive(
                frames, lambda: publisher.submit(xdas.DataArray(values, coordinates))
            )

    frame = asyncio.run(scenario())
    assert (frame.start_ns, frame.rate_hz, frame.spacing_m) == (START_NS, 500, 4.0)
    assert frame.data.dtype == np.float32
    assert np.array_equal(frame.data, values.T)


def test_it_reconnects_reports_the_gap_and_follows_a_new_header():
    [port] = free_ports(1)
    driver = OptoDasDriver("das", "127.0.0.1", port, silence_s=0.5)

    async def scenario():
        async with aclosing(driver.frames()) as frames:
            server = OptoDasServer(port)
            await receive(frames, lambda: server.publish(block(0)))
            server.close()
            waiting = asyncio.ensure_future(anext(frames))
            await asyncio.sleep(1)
            assert driver.status.error == "no data for 0.5 s"
            server = OptoDasServer(port)
            for _ in range(100):
                server.publish(block(50, channels=5))
                if (await asyncio.wait([waiting], timeout=0.1))[0]:
                    break
            server.close()
            return waiting.result()

    assert np.array_equal(asyncio.run(scenario()).data, block(50, channels=5).data)
    assert (driver.status.gaps, driver.status.gap_s) == (1, pytest.approx(4.9))


def test_sensitivity_and_decimation_in_the_header_are_applied():
    fields = {
        "bytesPerPackage": 4, "nPackagesPerMessage": 1, "nChannels": 2, "dataType": "short",
        "dt": 0.5, "dtUnit": "ms", "dx": 1.02, "gaugeLength": 10, "sensitivities": [{"factor": 4}],
        "roiTable": [{"roiStart": 0, "roiEnd": 4, "roiDec": 4}],
    }  # fmt: skip
    header = parse_header(json.dumps(fields).encode())
    frame = parse_block(bytes(8) + np.array([8, -2], "<i2").tobytes(), header)
    assert (frame.rate_hz, frame.spacing_m, frame.data.tolist()) == (2000, 4.08, [[2], [-0.5]])
    with pytest.raises(DeviceError, match="does not fit"):
        parse_block(bytes(14), header)
    with pytest.raises(DeviceError, match="nChannels"):
        parse_header(json.dumps(fields | {"nChannels": 3}).encode())
