"""From the wire to a time shift: slow records and clock flags."""

import asyncio
import time
from contextlib import AsyncExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.drivers.emulator.optodas_server import OptoDasServer
from sweepwatch.monitor.acquisition import recorder
from sweepwatch.monitor.acquisition.ring_buffer import RingBuffer
from sweepwatch.monitor.acquisition.spool import Manifest
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.quality import Quality
from tests.drivers.wire import in_background, seedlink_server
from tests.faults.signals import EPOCH_NS, Ground, blocks
from tests.sites import SHORT, OfflineSite
from tests.support import until

SHIFT_S = 3e-4
STRAIN_RATE = 1e-9  # of an arrival, as an interrogator has it


def spooled(site, number, shift_s=0.0, das=lambda frame: frame, surface=lambda frame: frame):
    start_s = 100 * number
    ground = Ground([(start_s + 0.5, shift_s)])
    writer = site.spool.begin(Manifest("sov1", EPOCH_NS + start_s * 10**9, 1, SHORT))
    for frame in blocks(ground.pilot, 1000, start_s, start_s + 8):
        writer.add("surface", surface(replace(frame, data=1e5 * frame.data.repeat(2, axis=0))))
    for frame in blocks(ground.receivers, 1000, start_s, start_s + 8):
        writer.add("das", das(replace(frame, data=STRAIN_RATE * frame.data)), "0:230:10")
    return writer.finish()


@pytest.fixture
def site(tmp_path):
    """With a baseline."""
    site = OfflineSite(tmp_path, streams={"das": {"silence_s": 4}, "surface": {"silence_s": 1}})
    for number in (0, 1):
        site.pipeline.process(spooled(site, number))
    return site


def doubting(*rows):
    """For one block in mid-sweep."""
    return lambda frame: replace(frame, untimed=rows * (frame.start_ns % 10**11 == 3 * 10**9))


def test_a_doubted_clock_flags_what_depends_on_it_and_no_more(site):
    row = site.pipeline.process(spooled(site, 2, SHIFT_S, das=doubting((0, 24))))
    zone = site.values("dt_s", zone="above")[-1]
    assert (row.reason, zone.value, zone.quality) == ("das: timing", None, Quality.TIMING)

    site.pipeline.process(spooled(site, 3, SHIFT_S, das=doubting((3, 5))))
    flags = site.profiles("dt_s")[-1].qualities
    assert flags.tolist() == [Quality.TIMING * (3 <= row < 5) for row in range(24)]

    row = site.pipeline.process(spooled(site, 4, SHIFT_S, surface=doubting((0, 1))))
    assert row.pilot == "fallback"
    assert site.values("dt_s", zone="above")[-1].value == pytest.approx(SHIFT_S, abs=2e-5)

    row = site.pipeline.process(spooled(site, 5, SHIFT_S, surface=doubting((0, 2))))
    assert (row.status, row.reason) == ("rejected", "das: timing; surface: timing")


def test_the_tape_keeps_clock_flags_through_a_restart(tmp_path):
    frames = list(map(doubting((3, 5)), blocks(Ground([(0, 0)]).receivers, 1000, 2, 4)))
    RingBuffer(tmp_path, 60).add([(replace(frame, data_scale=0.5), None) for frame in frames])
    buffer, span = RingBuffer(tmp_path, 60), (EPOCH_NS, EPOCH_NS + 10**10)
    found = [
        (each.untimed, each.data_scale) for each, _ in buffer.frames(buffer.covering(*span), *span)
    ]
    assert found == [((), 0.5), (((3, 5),), 0.5), ((), 0.5)]


def test_a_shot_waits_for_a_quiet_channels_record_and_gives_the_right_shift(site, monkeypatch):
    """The geophone's records take 13 s to fill, and its last comes well after `silence_s`."""
    ground, streams, shots = Ground([(220.5, SHIFT_S)]), Streams(site.site), []
    quiet, now_s = np.random.default_rng(2), 200
    monkeypatch.setattr(recorder.time, "time_ns", lambda: EPOCH_NS + now_s * 10**9)
    taker = recorder.Recorder(site.spool, streams, shots.append)
    recording = taker.recording
    das, surface = site.site.streams["das"], site.site.streams["surface"]

    def pilot_and_geophone(times_s):
        return np.vstack([1e5 * ground.pilot(times_s), 2 * quiet.standard_normal(len(times_s))])

    def play(seedlink, optodas, until_s):
        nonlocal now_s
        for frame in blocks(pilot_and_geophone, 500, now_s, until_s, 1):
            seedlink.publish(surface.channels, frame)
        for frame in blocks(ground.receivers, 1000, now_s, until_s, 1):
            optodas.publish(replace(frame, data=STRAIN_RATE * frame.data))
        now_s = until_s

    async def scenario():
        async with AsyncExitStack() as stack:
            seedlink = await stack.enter_async_context(seedlink_server(surface.port))
            optodas = stack.enter_context(closing(OptoDasServer(das.port)))
            seedlink.digitiser.record_bytes, seedlink.digitiser.full_records = 4096, True
            optodas.decimation = 10
            await stack.enter_async_context(in_background(streams.run("das", [taker.offer])))
            greeting = next(blocks(ground.receivers, 1000, 199, 200, 1))
            await until(lambda: optodas.publish(greeting) or streams.connected("das"))
            await stack.enter_async_context(in_background(streams.run("surface", [taker.offer])))
            await until(lambda: seedlink.listeners)
            play(seedlink, optodas, 220)
            await until(lambda: streams.drivers["das"].status.last_sample_ns == time.time_ns())
            await until(lambda: streams.connected("surface"))
            async with recording("sov1", 1, site.site.sources["sov1"].sweep):
                play(seedlink, optodas, 228)
                asyncio.get_running_loop().call_later(2, play, seedlink, optodas, 250)

    asyncio.run(scenario())
    raw = shots[0].raw_record("surface")
    assert raw.layout.start_ns + raw.layout.samples * 2 * 10**6 >= EPOCH_NS + 228 * 10**9
    assert np.isfinite(raw.read(0, 2)).all()
    assert shots[0].raw_record("das").layout.samples < 15_000
    site.pipeline.process(shots[0])
    assert site.values("dt_s", zone="above")[-1].value == pytest.approx(SHIFT_S, abs=2e-5)
