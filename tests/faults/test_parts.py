"""One part fails, and the rest carry on with nothing lost."""

import asyncio
import os
import resource
import signal
import sys
import threading
from contextlib import contextmanager, suppress
from fractions import Fraction
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from structlog.testing import capture_logs

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition import recorder
from sweepwatch.monitor.acquisition.recorder import Recorder
from sweepwatch.monitor.acquisition.spool import ShotWriter, Spool
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon import supervisor
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.daemon.supervisor import Supervisor
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.store import measurements, outbox, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile
from sweepwatch.monitor.workers.executor import InlineExecutor, LocalExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.monitor.workers.shot_queue import ShotQueue
from tests.faults.signals import EPOCH_NS
from tests.publish.test_outputs import drain
from tests.sites import SHORT, OfflineSite, shot_on, write_site
from tests.support import until


@pytest.fixture(autouse=True)
def quick_restarts(monkeypatch):
    monkeypatch.setattr(supervisor, "_FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a size limit would leave it cut short
    with capture_logs():  # drawing the tracebacks would take longer than the tests
        yield


@contextmanager
def files_limited_to(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def work_through(site, pipeline=None, meanwhile=None):
    queue = ShotQueue(site.spool, pipeline or site.pipeline)
    parts = Supervisor({"processing": queue.run})
    parts.start()
    if meanwhile:
        await meanwhile(lambda: parts.status()["processing"]["restarts"])
    await until(lambda: not queue, 100)
    await parts.stop(deadline_s=5)
    return parts.status()["processing"]


def test_a_failing_part_is_restarted_with_back_off_while_the_others_run():
    starts_s, ticks = [], []

    async def failing():
        starts_s.append(asyncio.get_running_loop().time())
        raise [RuntimeError("broken"), asyncio.CancelledError()][len(starts_s) % 2]

    async def steady():
        while True:
            ticks.append(await asyncio.sleep(0.01))

    async def scenario():
        parts = Supervisor({"failing": failing, "steady": steady})
        parts.start()
        await until(lambda: len(starts_s) >= 5)
        assert parts.status()["steady"] == {"running": True, "restarts": 0, "error": None}
        await parts.stop(deadline_s=5)

    asyncio.run(scenario())
    assert ticks
    for number, (first_s, second_s) in enumerate(pairwise(starts_s)):
        assert second_s - first_s >= 0.0199 * 2**number


def test_a_part_that_swallows_its_cancellation_is_still_stopped(monkeypatch):
    monkeypatch.setattr(supervisor, "_ASK_AGAIN_S", 0.02)

    async def deaf():
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    async def scenario():
        parts = Supervisor({"deaf": deaf})
        parts.start()
        await asyncio.sleep(0)
        await parts.stop(deadline_s=10)
        assert not parts.status()["deaf"]["running"]

    asyncio.run(scenario())


def test_a_worker_that_dies_costs_no_shot(tmp_path):
    site, executor = shot_on(OfflineSite(tmp_path), 0, 1), LocalExecutor(1)
    site.record(2, points=SHORT)
    worker = executor.submit(os.getpid).result()
    os.kill(worker, signal.SIGSTOP)

    async def kill_it(_):
        await until(lambda: executor._pool._pending_work_items)
        os.kill(worker, signal.SIGKILL)

    health = asyncio.run(
        work_through(site, ShotProcessor(site.site, site.store, executor), kill_it)
    )
    executor.shutdown()
    assert "BrokenProcessPool" in health["error"]
    assert shots.counts(site.store) == {"processed": 3, "rejected": 0, "interrupted": 0}


def test_damaged_shots_are_flagged_or_set_aside_and_block_nothing(tmp_path):
    site = shot_on(OfflineSite(tmp_path), 0, 1)
    cut, lost, garbled, unnamed, _ = (site.record(day, points=SHORT).folder for day in range(2, 7))
    os.truncate(cut / "das.f32", 1000)
    (lost / "surface.f32").unlink()
    (garbled / "das.json").write_text("{")
    (unnamed / "shot.manifest").write_bytes(b"\0" * 50)
    site.pipeline = ShotProcessor(site.site, site.store, InlineExecutor(), extras=[lambda _: 1 / 0])
    asyncio.run(work_through(site))
    reasons = [row.reason for row in shots.latest(site.store, "sov1", 4)]
    assert reasons == [None, "das: gap", "das: gap; surface: gap", "das: gap"]
    assert [path.name for path in site.spool.damaged.iterdir()] == [unnamed.name]


def test_a_new_fallback_pilot_is_not_used_with_the_link_of_the_old_one(tmp_path):
    scenario = {"channel_faults": [{"stream": "surface", "channel": 0, "day": 1.5}]}
    assert shot_on(OfflineSite(tmp_path, scenario), 0, 1).shoot(2, 1, SHORT).pilot == "fallback"
    moved = OfflineSite(tmp_path, scenario, sources={"sov1": {"fallback_pilot": "das:0"}})
    assert moved.shoot(3, 1, SHORT).status == "rejected"
    assert moved.values("dt_s", zone="above")[-1].value is None


def test_a_shot_waits_out_a_full_disk(tmp_path):
    site = shot_on(OfflineSite(tmp_path), 0, 1)
    site.record(2, points=SHORT)

    async def scenario():
        with files_limited_to(2000):
            working = asyncio.create_task(work_through(site, meanwhile=count))
            await until(lambda: restarts and restarts[0]() > 5)
        await working

    async def count(so_far):
        restarts.append(so_far)

    restarts = []
    asyncio.run(scenario())
    assert shots.counts(site.store) == {"processed": 3, "rejected": 0, "interrupted": 0}
    assert abs(site.values("dt_s", zone="above")[-1].value) < 1e-4


@pytest.fixture
def taking(tmp_path):
    site, delivered = write_site(tmp_path), []
    streams, spool = Streams(site), Spool(tmp_path / "spool")
    taker = Recorder(spool, streams, delivered.append)

    async def record(count):
        async with taker.recording("sov1", 1, site.sources["sov1"].sweep):
            for number in range(count):
                data = np.ones((24, 1000), np.float32)
                taker.offer("das", Frame(EPOCH_NS + number * 10**9, Fraction(1000), data))

    yield SimpleNamespace(record=record, delivered=delivered, recorder=taker, spool=spool)
    taker.close()


@pytest.mark.parametrize("size_bytes", [50_000, 5_000_000])
def test_a_disk_that_fills_in_a_sweep_costs_that_shot_and_gets_its_space_back(taking, size_bytes):
    with files_limited_to(size_bytes):
        asyncio.run(taking.record(200))
    asyncio.run(taking.record(2))
    lost, kept = taking.delivered
    assert (lost.manifest.state, kept.manifest.state) == ("abandoned", "complete")
    assert "File too large" in lost.manifest.reason
    assert [path.name for path in lost.folder.iterdir()] == ["shot.manifest"]


def test_a_disk_that_stalls_drops_frames_and_does_not_fill_the_memory(taking, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_QUEUED_BYTES", 10 * 96_000)
    add = ShotWriter.add

    def stalled(*arguments):
        while taking.recorder.frames_dropped < 39:
            threading.Event().wait(0.01)
        add(*arguments)

    monkeypatch.setattr(ShotWriter, "add", stalled)
    asyncio.run(taking.record(50))
    assert taking.delivered[0].raw_record("das").layout.samples == 11_000


def test_a_shutdown_while_a_shot_is_being_closed_keeps_it(taking, monkeypatch):
    closing, cancelled, finish = threading.Event(), threading.Event(), ShotWriter.finish

    def slowly(*arguments):
        closing.set()
        cancelled.wait(30)
        return finish(*arguments)

    async def scenario():
        task = asyncio.create_task(taking.record(2))
        await until(closing.is_set)
        task.cancel()
        await asyncio.sleep(0.02)
        cancelled.set()
        await asyncio.wait([task])
        assert task.cancelled()

    monkeypatch.setattr(ShotWriter, "finish", slowly)
    asyncio.run(scenario())
    assert [shot.manifest.state for shot in taking.spool.unfinished()] == ["complete"]


@pytest.mark.parametrize(
    ("retention", "cause"),
    [({"min_free_gb": 1e9}, "the disk is full"), ({"budget_gb": 1e-4}, "budget is spent")],
)
def test_sweeps_are_held_for_want_of_disk(tmp_path, retention, cause):
    site = write_site(tmp_path, retention=retention, passive={"enabled": False})
    world = world_of(site)

    async def scenario():
        async with serving(world), running(site) as daemon:
            await daemon.scheduler.command("arm", None, "tester")
            await until(lambda: cause in (daemon.scheduler.status()["sov1"]["waiting_for"] or ""))
            await asyncio.sleep(1)
            return daemon.status()

    status = asyncio.run(scenario())
    assert status["disk"]["used_bytes"] > 0 < status["disk"]["free_bytes"]
    assert (status["sources"]["sov1"]["last_shot"], world.drives["sov1"].powered) == (None, False)


def test_influxdb_answering_401_429_503_413_and_400(tmp_path):
    """No installable server gives all of these on demand, so a small one stands in."""
    excuses, taken = [401, 429, 503], set()

    class Fussy(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = self.rfile.read(int(self.headers["Content-Length"])).splitlines()
            good = {line for line in lines if b"channel=3," not in line and line[:3] != b"bad"}
            status = excuses.pop(0) if excuses else 413 if len(lines) > 40 else 0
            if not status:
                taken.update(good)
            self.send_response(status or (204 if len(good) == len(lines) else 400))
            self.send_header("Retry-After", "0")
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Fussy) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        site = write_site(tmp_path, influxdb={"url": url, "bucket": "b"})
        store = Store(site.data_dir, site.sinks)
        profile = Profile(1, "dt_s", {}, np.ones(100), None, np.zeros(100, np.uint8))
        scalars = [Measurement(1, kind, {}, 1.0) for kind in ("a", "bad", "c")]
        measurements.add(store, [profile, *scalars])
        asyncio.run(drain(OutboxPublisher(store, InfluxSink(site.influxdb, "s")), store))
        server.shutdown()
    assert (excuses, len(taken)) == ([], 99 + 2)
    assert outbox.backlog(store) == {"influxdb": {"waiting": 0, "refused": 2}}
    outbox.retry_refused(store, "influxdb")
    assert outbox.backlog(store) == {"influxdb": {"waiting": 2, "refused": 0}}
