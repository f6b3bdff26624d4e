import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.optodas import OptoDasDriver, parse_block, parse_header
from sweepwatch.errors import DeviceError
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.geophysics.active.zones import channels_per_gauge
from tests.support import wait_for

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


def test_a_block_is_read_as_its_header_says():
    fields = {
        "bytesPerPackage": 4, "nPackagesPerMessage": 1, "nChannels": 2, "dataType": "short",
        "dt": 0.5, "dtUnit": "ms", "dx": 4.08, "gaugeLength": 10, "sensitivities": [{"factor": 4}],
        "roiTable": [{"roiStart": 0, "roiEnd": 4, "roiDec": 4}],
    }  # fmt: skip
    header = parse_header(json.dumps(fields).encode())
    frame = parse_block(bytes(8) + np.array([8, -2], "<i2").tobytes(), header)
    assert (frame.rate_hz, frame.spacing_m, frame.data.tolist()) == (2000, 4.08, [[2], [-0.5]])
    with pytest.raises(DeviceError, match="does not fit"):
        parse_block(bytes(14), header)
    with pytest.raises(DeviceError, match="nChannels"):
        parse_header(json.dumps(fields | {"nChannels": 3}).encode())


def first_frame(port, publish, **options):
    driver = OptoDasDriver("das", "127.0.0.1", port, 20, **options)

    async def scenario():
        async with aclosing(driver.frames()) as frames:
            return await receive(frames, publish)

    return asyncio.run(scenario()), driver.status


def test_a_thinned_and_scaled_stream_is_read_as_xdas_places_it_and_in_strain_rate():
    from xdas.io.asn import ZMQSubscriber

    [port] = free_ports(1)
    sent = replace(block(1), data=1e-9 * block(1).data, gauge_length_m=20.4)
    with closing(OptoDasServer(port, spacing_m=10.2)) as server, ThreadPoolExecutor(1) as thread:
        server.decimation, server.data_scale, server.sensitivity = 10, 0.02, 9.1e6
        frame, _ = first_frame(port, lambda: server.publish(sent))
        reading = thread.submit(lambda: next(ZMQSubscriber(f"tcp://127.0.0.1:{port}", timeout=20)))
        wait_for(lambda: server.publish(sent) or reading.done())
    raw = reading.result()
    assert frame.spacing_m == pytest.approx(np.diff(raw["distance"].values)[0]) == 10.2
    assert channels_per_gauge(frame.gauge_length_m, frame.spacing_m) == pytest.approx(2)
    assert np.allclose(frame.data, raw.values.T * 0.02 / 9.1e6, rtol=1e-5, atol=0)
    assert np.allclose(frame.data, sent.data, rtol=1e-5, atol=0)
    assert frame.unit == "strain/s"


@pytest.mark.parametrize(("trusted", "ignored"), [(True, False), (False, False), (False, True)])
def test_the_interrogators_word_on_its_clock_reaches_frames_and_status(trusted, ignored):
    [port] = free_ports(1)
    with closing(OptoDasServer(port)) as server:
        server.clock_trusted = trusted
        frame, status = first_frame(
            port, lambda: server.publish(block(0)), ignore_clock_flags=ignored
        )
    flagged = not (trusted or ignored)
    assert frame.untimed == (((0, 3),) if flagged else ())
    assert (status.clock_trusted, "clock" in (status.error or "")) == (trusted, flagged)


@pytest.mark.parametrize(
    ("changes", "value", "unit"),
    [
        ({}, 100, None),
        ({"dataScale": 0.02, "unit": "rad/(s*m)"}, 2, "rad/(s*m)"),
        (
            {"unit": "rad/m", "sensitivities": [{"factor": 4, "unit": "rad/(strain*m)"}]},
            25,
            "strain",
        ),
        ({"unit": "rad/(s*m)", "sensitivities": [{"factor": 4, "unit": "rad/(K*m)"}]}, 25, None),
    ],
)
def test_only_what_the_header_states_is_claimed(changes, value, unit):
    fields = {"bytesPerPackage": 2, "nPackagesPerMessage": 1, "nChannels": 1, "dataType": "short"}
    header = parse_header(json.dumps(fields | {"dt": 0.001} | changes).encode())
    frame = parse_block(bytes(8) + np.int16(100).tobytes(), header)
    assert (frame.data.item(), frame.unit, frame.untimed) == (pytest.approx(value), unit, ())
    with pytest.raises(DeviceError, match="dataScale of 0"):
        parse_header(json.dumps(fields | {"dt": 0.001, "dataScale": 0}).encode())
