"""Whole daemons whose instruments only drop files."""

import asyncio
import random
import shutil

import numpy as np
import pytest

from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.daemon import core
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.store import measurements, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from tests.faults.signals import EPOCH_NS, Ground, blocks, ricker
from tests.faults.test_listening import SHIFTS_S, schedule
from tests.files.writers import write_prodml
from tests.sites import write_site
from tests.support import json_rows, until


@pytest.fixture(autouse=True)
def no_worker_processes(monkeypatch):
    """Starting one takes longer than these shots do. The live daemons' tests have them."""
    monkeypatch.setattr(core, "make_executor", lambda _: InlineExecutor())


def folder_site(folder, **changes):
    drop = {"driver": "folder", "path": "drop", "settle_s": 0.1, "host": None, "port": None}
    drop |= {"lull_s": 0} | changes.pop("das", {})
    (folder / "drop").mkdir()
    streams = {"das": drop} | changes.pop("streams", {"surface": None})
    return write_site(folder, streams=streams, passive={"enabled": False}, **changes)


def drop(site, frames, stream="das"):
    for frame in frames:
        path = site.streams[stream].path / f"{frame.start_ns}-{id(frame)}.h5"
        write_prodml(path, frame.data, int(frame.rate_hz), frame.start_ns)


def run_until(site, count, meanwhile=lambda: None, counted=None):
    async def scenario():
        async with running(site) as daemon:
            await asyncio.to_thread(meanwhile)
            await until(lambda: sum(shots.counts(daemon.store).values()) >= count, 100)
            await until(lambda: not counted or counted(daemon.store) == count, 100)
            return daemon.status()

    status = asyncio.run(scenario())
    assert [name for name, part in status["parts"].items() if part["error"]] == []
    return status


def shifts_s(site):
    store = Store(site.data_dir)
    [series] = measurements.find_series(store, "dt_s", {"zone": "above", "stream": "das"}, False)
    return [each.value for each in measurements.read(store, series)]


def test_sweeps_across_shuffled_files_and_a_file_that_comes_after_a_restart(tmp_path):
    timer = {"x_m": 60, "y_m": 0, "pilot": "das:24", "sweep_s": 6}
    site, ground = folder_site(tmp_path, sources=None, listen={"timer": timer}), Ground(schedule(9))

    def both(times_s):
        return np.vstack([ground.receivers(times_s), ground.pilot(times_s)])

    files = list(blocks(both, 1000, 0, 52, block_s=4))
    late = files.pop(8)
    random.Random(1).shuffle(files)
    drop(site, files)
    assert run_until(site, 4)["listen"]["timer"]["found"] == 4
    drop(site, [late])
    status = run_until(site, 5)
    assert (status["shots_processed"], status["listen"]["timer"]["found"]) == (5, 1)
    assert shifts_s(site) == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def test_each_file_of_a_seismograph_is_a_shot_even_within_one_second(tmp_path):
    hammer = {"x_m": 60, "y_m": 0, "records": "das"}
    site = folder_site(tmp_path, sources=None, listen={"hammer": hammer})
    files = []
    for number, (second, shift_s) in enumerate(zip((0, 5, 5, 9, 12), SHIFTS_S, strict=True)):
        ground = Ground([(0, shift_s)], ricker, noise=0.003 + 1e-4 * number)
        files += blocks(ground.receivers, 2000, 0, 0.5, 0.5, stamp=lambda _, s=second: s)
    drop(site, files)
    assert run_until(site, 5)["shots_processed"] == 5
    assert shifts_s(site) == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def spool_fired_shots(site, ground):
    spool = Spool(Store(site.data_dir).spool)
    for start_s, _ in ground.shots:
        span_ns = [EPOCH_NS + round((start_s + after_s) * 1e9) for after_s in (-0.5, 7)]
        writer = spool.begin(Manifest("sov1", span_ns[0], 1, ((0, 0), (3, 100), (6, 0))))
        for frame in blocks(ground.pilot, 2000, start_s - 0.5, start_s + 7):
            writer.add("surface", frame)
        writer.finish({"das": span_ns})


def test_a_fired_shot_waits_across_a_restart_for_its_files(tmp_path):
    site = folder_site(tmp_path, streams={}, sources={"sov1": {"fallback_pilot": None}})
    spool_fired_shots(site, ground := Ground(schedule(9)))
    run_until(site, 5, lambda: drop(site, reversed(list(blocks(ground.receivers, 1000, 0, 50, 5)))))
    assert shifts_s(site) == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def whole_shots(store):
    return store.execute("SELECT count(*) FROM shots WHERE reason IS NULL").fetchone()[0]


@pytest.mark.parametrize("fired", [False, True])
def test_a_shot_is_completed_when_its_files_come_however_late(tmp_path, fired):
    ground, das = Ground(schedule(9)), {"silence_s": 0.2}
    if fired:
        site = folder_site(
            tmp_path, das=das, streams={}, sources={"sov1": {"fallback_pilot": None}}
        )
        spool_fired_shots(site, ground)
    else:
        timer = {"x_m": 60, "y_m": 0, "pilot": "surface:0", "sweep_s": 6, "streams": ["das"]}
        pilots = {"driver": "folder", "path": "pilots", "settle_s": 0.1, "lull_s": 0}
        streams = {"surface": pilots | dict.fromkeys(("host", "port", "channels", "runs"))}
        site = folder_site(tmp_path, das=das, streams=streams, sources=None, listen={"t": timer})
        (tmp_path / "pilots").mkdir()
        drop(site, blocks(ground.pilot, 1000, 0, 52, 26), "surface")
    files = list(blocks(ground.receivers, 1000, 0, 50, 10))
    late = [files.pop(3)] if fired else files  # after the baseline, or before any
    drop(site, files if fired else [])
    run_until(site, 5)
    assert whole_shots(Store(site.data_dir)) == (4 if fired else 0)
    status = run_until(site, 5, lambda: drop(site, late), whole_shots)
    assert (status["shots_processed"], status["shots_rejected"]) == (5, 0)
    assert shifts_s(site) == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def test_real_hammer_blows_give_what_process_gives(tmp_path, data):
    hammer = {"x_m": 60, "y_m": 0, "records": "das", "band_hz": [10, 100], "length_s": 0.9}
    site = folder_site(tmp_path, sources=None, listen={"hammer": hammer})
    paths = [data / "repeat_shots" / "wghs" / f"{number}.dat" for number in range(6, 11)]
    for path in paths:
        shutil.copy(path, site.streams["das"].path)
    run_until(site, 5)
    store = Store(site.data_dir)
    [series] = measurements.find_series(store, "dt_s", per_channel=True)
    live_s = [each.values for each in measurements.read_profiles(store, series)][-1]
    rows = json_rows("process", *paths, "--baseline", 2, "--band", 10, 100, "--length", 0.9)
    differences_s = live_s - np.array([row["dt_s"] for row in rows[-24:]], float)
    assert np.isfinite(differences_s).sum() >= 20
    assert np.nanmax(np.abs(differences_s)) < 1e-7
