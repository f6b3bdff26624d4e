"""Ages, the budget, the format and backups, on shots from the emulator."""

import shutil
import sqlite3
import threading

import numpy as np
import psutil
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.store import baselines, formats, measurements, outbox, products, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import size_of
from sweepwatch.monitor.store.measurements import Measurement, Profile
from sweepwatch.monitor.store.retention import Keeper
from sweepwatch.monitor.store.sources import SourceState, load_state, save_state
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite, stored_points, write_site
from tests.support import json_rows, refusal

SHORT = ((0, 0), (3, 100), (6, 0))
FAR_FUTURE_NS = 7 * 10**18


def shot_on(site, *days):
    for day in days:
        shot = site.record(day, points=SHORT)
        assert site.pipeline.process(shot).status == "processed"
        site.spool.put_away(shot)
    return site


def days_in(folder):
    return sorted(int(path.name[6:8]) - 1 for path in folder.iterdir())


def test_ages_count_from_the_newest_data_and_spare_the_baseline_and_the_outbox(tmp_path):
    ages = {"raw_days": 2.5, "gather_days": 4.5, "profile_days": 1.5, "series_days": 3.5}
    site = OfflineSite(tmp_path, retention=ages, mqtt={"host": "127.0.0.1"})
    shot_on(site, *range(8))
    unsent = outbox.backlog(site.store)
    Keeper(site.site, site.store).tidy(FAR_FUTURE_NS)
    assert days_in(site.spool.done) == [0, 1, 5, 6, 7]
    assert days_in(site.store.folder / "gathers" / "0") == [3, 4, 5, 6, 7]
    assert (len(site.profiles("dt_s")), len(site.values("dt_s", zone="above"))) == (2, 4)
    assert outbox.backlog(site.store) == unsent
    assert site.values("dt_s", zone="above")[0].origin["shots"] == [site.manifest(4).id]
    shot_on(site, 8)
    assert abs(site.values("dt_s", zone="above")[-1].value) < 1e-4


def test_keeping_nothing_changes_no_result(tmp_path):
    processing = {"baseline_shots": 4, "stack_shots": 2}
    kept = shot_on(OfflineSite(tmp_path / "kept", processing=processing), *np.arange(7) / 10)
    nothing = {"raw_days": 0, "gather_days": 0}
    site = OfflineSite(tmp_path / "lean", processing=processing, retention=nothing)
    for day in np.arange(7) / 10:
        Keeper(shot_on(site, day).site, site.store).tidy(FAR_FUTURE_NS)
    assert stored_points(site.store) == stored_points(kept.store)
    assert (days_in(site.spool.done), len(days_in(site.store.folder / "gathers/0"))) == ([], 3)


def test_the_budget_takes_the_oldest_raw_shots_and_never_an_unprocessed_one(tmp_path):
    site = shot_on(OfflineSite(tmp_path), *range(6))
    waiting = site.record(6, points=SHORT)
    budget = (size_of(site.store.folder) - 1.5 * size_of(waiting.folder)) / 0.95
    usage = Keeper(write_site(tmp_path, retention={"budget_gb": budget / 1e9}), site.store).tidy(0)
    assert usage.used_bytes == size_of(site.store.folder) <= budget
    assert days_in(site.spool.done) == [0, 1, 4, 5]
    points = stored_points(site.store)
    Keeper(write_site(tmp_path, retention={"budget_gb": 1e-9}), site.store).tidy(FAR_FUTURE_NS)
    assert (days_in(site.spool.done), stored_points(site.store)) == ([], points)
    assert site.pipeline.process(waiting).status == "processed"


def test_the_budget_thins_old_profiles_and_the_file_shrinks(tmp_path):
    site = write_site(tmp_path, retention={"budget_gb": 0.012})
    store, values = Store(site.data_dir), np.ones(20_000, np.float32)
    for day in range(100):
        profile = Profile(day * DAY_NS, "dt_s", {}, values, values, np.zeros(20_000, np.uint8))
        measurements.add(store, [profile, Measurement(day * DAY_NS, "dt_s", {}, 1.0)])
    assert Keeper(site, store).tidy(FAR_FUTURE_NS).used_bytes <= 12e6
    [series] = measurements.find_series(store, per_channel=True)
    days = [each.time_ns // DAY_NS for each in measurements.read_profiles(store, series)]
    assert len(days) > 30
    assert days == list(range(100 - len(days), 100))
    assert store.execute("SELECT count(*) FROM measurements").fetchone()[0] == 100


def test_products_age_by_kind_and_keep_their_first_and_last(tmp_path):
    site = write_site(tmp_path, retention={"kind_days": {"vsp": 1}})
    store = Store(site.data_dir)
    measurements.add(store, [Measurement(100 * DAY_NS, "x", {}, 1.0)])
    for kind in ("comb_spectrum", "event", "vsp"):
        for day in (0, 20, 80, 90):
            products.add(store, kind, {}, day * DAY_NS, {})
    Keeper(site, store).tidy(FAR_FUTURE_NS)
    assert [
        [each.time_ns // DAY_NS for each in products.find(store, kind)]
        for kind in ("comb_spectrum", "event", "vsp")
    ] == [[0, 80, 90], [0, 20, 80, 90], [0, 90]]


def test_an_old_store_is_copied_then_upgraded_whole_or_not_at_all(tmp_path, monkeypatch):
    folder, upgrades = tmp_path / "data", tmp_path / "upgrades"
    measurements.add(Store(folder), [Measurement(1, "x", {}, 2.0)])
    shutil.copytree(formats.UPGRADES, upgrades) if formats.newest() > 1 else upgrades.mkdir()
    old = formats.newest()
    monkeypatch.setattr(formats, "UPGRADES", upgrades)
    step = upgrades / f"{old + 1}.sql"
    step.write_text("UPDATE measurements SET value = 2 * value; DROP TABLE missing;")
    with pytest.raises(InputError, match="no such table"):
        Store(folder)
    step.write_text("UPDATE measurements SET value = 2 * value;")
    with pytest.raises(InputError, match="start the daemon once"):
        Store(folder, create=False)
    Store(folder)
    assert list(stored_points(Store(folder)).values()) == [(4.0, None, "ok")]
    before = sqlite3.connect(folder / f"format-{old}.sqlite")
    assert before.execute("SELECT value FROM measurements").fetchall() == [(2.0,)]
    step.unlink()
    with pytest.raises(InputError, match="newer Sweepwatch"):
        Store(folder)


def test_threads_that_end_leave_no_open_files(tmp_path):
    store, before = Store(tmp_path), psutil.Process().num_fds()
    for _ in range(50):
        thread = threading.Thread(target=shots.counts, args=[store])
        thread.start()
        thread.join()
    assert psutil.Process().num_fds() < before + 10


def test_a_backup_made_while_shots_arrive_restores_disarmed_and_carries_on(tmp_path):
    site = shot_on(OfflineSite(tmp_path / "site"), 0, 1, 2)
    save_state(site.store, "sov1", SourceState(armed=True))
    finished, target = threading.Event(), tmp_path / "restored" / "data"

    def keep_shooting():
        for day in range(3, 28):
            if not finished.is_set():
                shot_on(site, day)

    shooter = threading.Thread(target=keep_shooting)
    shooter.start()
    [row] = json_rows("backup", tmp_path / "site", "--out", target, "--raw")
    finished.set()
    shooter.join()
    restored = OfflineSite(target.parent)
    assert len(restored.values("dt_s", zone="above")) == row["shots_processed"] - 1 >= 2
    assert stored_points(restored.store).items() <= stored_points(site.store).items()
    assert len(restored.spool.unfinished()) >= row["shots_processed"]
    assert not load_state(restored.store, "sov1").armed
    shot_on(site, 29)
    shot_on(restored, 29)
    assert restored.values("dt_s", zone="above")[-1] == site.values("dt_s", zone="above")[-1]
    assert len(baselines.every(restored.store)) == 2
    assert "already exists" in refusal("backup", tmp_path / "site", "--out", target)
