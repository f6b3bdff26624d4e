"""What `check` says of a stream."""

import asyncio
import time
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.cli.operations.probes import instruments
from sweepwatch.monitor.cli.operations.probes.outcome import result_of
from tests.drivers.wire import in_background, seedlink_server
from tests.sites import write_site

PILOT, NEAR = "SW.SOV1..GNZ", "SW.NEAR..GPZ"


def now(channels, rate_hz):
    return Frame(time.time_ns(), Fraction(rate_hz), np.ones((channels, 50), np.float32))


async def checked(site, stream, publish):
    async def keep_publishing():
        while True:
            publish()
            await asyncio.sleep(0.05)

    async with in_background(keep_publishing()):
        result = await result_of(stream, instruments._stream(site, stream))
    return result.result, result.detail


def seedlink_checked(folder, rates_hz, listed=(), doubted=False, **keys):
    site = write_site(folder, streams={"surface": keys})

    async def scenario():
        async with seedlink_server(site.streams["surface"].port) as server:
            server.digitiser.time_questionable = doubted
            server.publish(listed, now(len(listed), 500))

            def publish():
                for code, rate_hz in rates_hz.items():
                    server.publish([code], now(1, rate_hz))

            return await checked(site, "surface", publish)

    return asyncio.run(scenario())


@pytest.fixture
def short_wait(monkeypatch):
    monkeypatch.setattr(instruments, "_LISTEN_S", 1.5)


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.usefixtures("short_wait")
def test_each_channel_that_the_server_lacks_is_named(tmp_path, version):
    many = [f"SW.S{number}..GPZ" for number in range(20)]  # a list of several records
    sent, channels = {PILOT: 500, "SW.NEAR.00.GPZ": 500}, [PILOT, NEAR, "SW.FAR..GPZ"]
    assert seedlink_checked(tmp_path, sent, many, channels=channels, version=version) == (
        "failed",
        "the server does not have SW.NEAR..GPZ (it has SW.NEAR.00.GPZ), SW.FAR..GPZ",
    )


@pytest.mark.parametrize(("rate_hz", "verdict"), [(2000, "failed"), (500, "warning")])
@pytest.mark.usefixtures("short_wait")
def test_a_silent_channel_fails_unless_its_record_may_still_be_filling(tmp_path, rate_hz, verdict):
    result, detail = seedlink_checked(tmp_path, {PILOT: rate_hz}, [NEAR])
    assert (result, f"from {NEAR}" in detail) == (verdict, True)


def test_a_whole_stream_passes_and_another_rate_or_a_doubted_clock_does_not(tmp_path):
    both = {PILOT: 500, NEAR: 500}
    assert seedlink_checked(tmp_path, both) == ("ok", "2 channels at 500 Hz")
    assert seedlink_checked(tmp_path, both, doubted=True, ignore_clock_flags=True)[0] == "ok"
    result, detail = seedlink_checked(tmp_path, both, doubted=True)
    assert (result, f"clock of {PILOT}, {NEAR}" in detail) == ("failed", True)
    result, detail = seedlink_checked(tmp_path, both | {NEAR: 250})
    assert (result, f"{NEAR} is at 250 Hz" in detail) == ("failed", True)


def test_an_interrogator_that_doubts_its_clock_does_not_pass(tmp_path):
    site = write_site(tmp_path)
    with closing(OptoDasServer(site.streams["das"].port)) as server:
        server.clock_trusted = False
        result, detail = asyncio.run(checked(site, "das", lambda: server.publish(now(24, 1000))))
    assert (result, "trustedTimeSource" in detail) == ("failed", True)
