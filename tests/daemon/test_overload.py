"""Past capacity, passive work and imaging give way first, and only then the sweeps."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.monitor.acquisition.spool import Manifest
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.cli.status import status
from sweepwatch.monitor.daemon import core, imaging, passive
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.workers.imaging.scheduling import ImagingScheduler
from tests.sites import write_site
from tests.support import until


def test_an_overloaded_daemon_sheds_then_skips_says_so_and_recovers(tmp_path, monkeypatch, capsys):
    site = write_site(tmp_path)
    world, freed, rounds, jobs = world_of(site), threading.Event(), [], []
    monkeypatch.setattr(core, "make_executor", lambda _: ThreadPoolExecutor(1))
    monkeypatch.setattr(passive, "_BATCH_EVERY_S", 0.05)
    monkeypatch.setattr(imaging, "_POLL_S", 0.02)
    monkeypatch.setattr(imaging, "jobs_of", lambda *_: rounds.append(1) or ["a job"])
    monkeypatch.setattr(ImagingScheduler, "due", lambda _, job, now_ns: jobs.append(job))

    async def scenario(daemon):
        process = daemon.pipeline.process
        daemon.pipeline.process = lambda shot: freed.wait(60) and process(shot)

        def queue_a_shot():
            manifest = Manifest("sov1", 10**9 * (1 + len(daemon.shots)), 1, ())
            daemon.shots.add(daemon.spool.begin(manifest).abandon("only to fill the queue"))

        def listened(key):
            return daemon.reporters["passive"]()["das/w1"][key]

        def source():
            return daemon.scheduler.status()["sov1"]

        queue_a_shot()
        await until(lambda: listened("heard_s") and jobs and daemon.streams.connected("surface"))
        assert not daemon.status()["shedding"]

        queue_a_shot()
        await until(lambda: listened("waiting_s") > 0.5)
        asked, done = len(rounds), len(jobs)
        await until(lambda: listened("waiting_s") > 1 and len(rounds) > asked + 2)
        assert (daemon.status()["shedding"], len(jobs)) == (True, done)
        assert daemon.shots.hold() is None

        queue_a_shot()
        await daemon.scheduler.command("arm", None, "tester")
        await until(lambda: source()["sweeps_held"])
        assert not daemon.scheduler.shaking
        await asyncio.to_thread(status, tmp_path)
        said = capsys.readouterr().out
        assert "Overloaded: 3 shots wait; passive work and imaging give way" in said
        assert "processing is 3 shots behind  " in said.split("sweeps_held")[1]

        heard_s, waited_s = listened("heard_s"), listened("waiting_s")
        freed.set()
        await until(lambda: listened("heard_s") >= heard_s + waited_s - 0.01 and len(jobs) > done)
        await until(lambda: world.drives["sov1"].powered)
        assert (daemon.status()["shedding"], source()["waiting_for"]) == (False, None)

    async def run():
        async with serving(world), running(site) as daemon:
            try:
                await scenario(daemon)
            finally:
                freed.set()

    asyncio.run(run())
