import asyncio
import shutil

import psutil
import pytest

from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.store import measurements, runs
from sweepwatch.monitor.workers import cluster as cluster_module
from sweepwatch.monitor.workers.executor import make_executor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.monitor.workers.shot_queue import ShotQueue
from tests.sites import OfflineSite, write_site
from tests.support import background, json_rows, refusal, until, wait_for

SCENARIO = {
    "noise": {"fibre": 0.5},
    "plumes": [{"depth_m": 298, "day": 2.2, "days": 0.1, "velocity_drop": 0.08}],
}
SHOTS = 8


@pytest.fixture
def site(tmp_path):
    site = OfflineSite(tmp_path, SCENARIO, processing={"stack_shots": 2})
    for number in range(SHOTS):
        shot = site.record(0.5 * (number + 1), (1, -1)[number % 2])
        site.pipeline.process(shot)
        site.spool.put_away(shot)
    return site


def results(store, run):
    return {
        (each.kind, frozenset(each.tags.items()), each.time_ns): (
            each.value,
            each.sigma,
            each.quality,
        )
        for series in measurements.find_series(store, run=run)
        for each in measurements.read(store, series)
    }


def reservoir_shifts(folder, run):
    rows = json_rows("export", folder, "--kind", "dt_s", "--run", run)
    return [row["value"] for row in rows if row["zone"] == "reservoir"]


def test_a_new_baseline_and_settings_make_a_run_beside_the_live_record(site, tmp_path):
    live = results(site.store, 0)
    write_site(tmp_path, processing={"band_hz": [30, 110]})
    period = "--since", "2026-01-02T06:00:00Z", "--baseline-since", "2026-01-04T06:00:00Z"
    [run] = json_rows("reprocess", tmp_path, *period)
    assert (run["run"], run["finished"], run["shots_processed"]) == (1, True, 6)
    plume_s = reservoir_shifts(tmp_path, 0)[-1]
    assert plume_s > 1.5e-4
    assert reservoir_shifts(tmp_path, 1) == pytest.approx([-plume_s, -plume_s, 0, 0, 0], abs=3e-5)
    assert results(site.store, 0) == live
    assert json_rows("reprocess", tmp_path, "--list") == [run]


def test_a_killed_run_resumes_and_ends_equal_to_the_live_record(site, tmp_path):
    with background("reprocess", tmp_path, log=tmp_path / "log") as process:
        wait_for(lambda: runs.shot_counts(site.store, 1).get("processed", 0) >= 3)
        process.kill()
    assert not runs.every(site.store)[0].finished
    [run] = json_rows("reprocess", tmp_path)
    assert (run["run"], run["shots_processed"]) == (1, SHOTS)
    assert results(site.store, 1) == results(site.store, 0)


def test_what_cannot_be_reprocessed_is_refused_by_name(site, tmp_path):
    assert "no raw shot" in refusal("reprocess", tmp_path, "--since", "2027-01-01")
    assert "needs 2" in refusal("reprocess", tmp_path, "--baseline-since", "2026-01-04T23:00:00Z")
    shutil.rmtree(site.spool.done / site.manifest(0.5).id)
    assert "--baseline-since" in refusal("reprocess", tmp_path)
    assert runs.every(site.store) == []


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(site, tmp_path, cluster):
    write_site(tmp_path, processing={"stack_shots": 2}, workers={"cluster": cluster.address})
    doomed = cluster.add_worker()
    with background("reprocess", tmp_path, log=tmp_path / "log") as process:
        wait_for(lambda: runs.shot_counts(site.store, 1).get("processed", 0) >= 2, 120)
        # Frozen first, so that it is sure to die holding a task.
        psutil.Process(doomed.pid).suspend()
        cluster.add_worker()
        wait_for(lambda: (tmp_path / "dask.log").read_text().count("Registered to") == 2, 120)
        assert process.poll() is None
        doomed.kill()
        assert process.wait(120) == 0, (tmp_path / "log").read_text()
    assert results(site.store, 1) == results(site.store, 0)


def test_live_shots_wait_for_the_cluster_and_then_give_the_local_results(
    site, tmp_path, cluster, monkeypatch
):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 1)
    other = OfflineSite(tmp_path / "other", SCENARIO, processing={"stack_shots": 2})
    for number in range(3):
        other.record(0.5 * (number + 1), (1, -1)[number % 2])

    async def process(address):
        with make_executor(other.site.workers.model_copy(update={"cluster": address})) as executor:
            queue = ShotQueue(other.spool, ShotProcessor(other.site, other.store, executor))
            task = asyncio.create_task(queue.run())
            await until(lambda: task.done() or not len(queue), 120)
            task.cancel()
            return (await asyncio.gather(task, return_exceptions=True))[0]

    assert "no Dask scheduler" in str(asyncio.run(process(f"tcp://127.0.0.1:{free_ports(1)[0]}")))
    monkeypatch.undo()
    cluster.add_worker()
    asyncio.run(process(cluster.address))
    found = results(other.store, 0)
    assert len(found) > 300
    assert any(key[0] == "reflection_change" and value[0] for key, value in found.items())
    assert found.items() <= results(site.store, 0).items()
