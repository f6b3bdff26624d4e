"""Formats, upgrades and backups."""

import json
import shutil
import sqlite3
import threading

import psutil
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.store import baselines, formats, measurements, shots
from sweepwatch.monitor.store.backup import back_up
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.store.sources import SourceState, load_state, save_state
from tests.sites import OfflineSite, shot_on, stored_points
from tests.support import json_rows, refusal


def test_an_old_store_is_copied_then_upgraded_whole_or_not_at_all(tmp_path, monkeypatch):
    folder, upgrades = tmp_path / "data", tmp_path / "upgrades"
    measurements.add(Store(folder), [Measurement(1, "x", {}, 2.0)])
    save_state(Store(folder), "sov1", SourceState(armed=True))
    shutil.copytree(formats.UPGRADES, upgrades) if formats.newest() > 1 else upgrades.mkdir()
    old = formats.newest()
    monkeypatch.setattr(formats, "UPGRADES", upgrades)
    step = upgrades / f"{old + 1}.sql"
    step.write_text("UPDATE measurements SET value = 2 * value; DROP TABLE missing;")
    with pytest.raises(InputError, match="no such table"):
        Store(folder)
    step.write_text("UPDATE measurements SET value = 2 * value;")
    for beside_a_daemon in ({"create": False}, {"upgrade": False}):
        with pytest.raises(InputError, match="start the daemon once"):
            Store(folder, **beside_a_daemon)
    Store(folder)
    assert list(stored_points(Store(folder)).values()) == [(4.0, None, "ok")]
    before = sqlite3.connect(folder / f"format-{old}.sqlite")
    assert before.execute("SELECT value FROM measurements").fetchall() == [(2.0,)]
    assert not json.loads(before.execute("SELECT state FROM source_states").fetchone()[0])["armed"]
    assert load_state(Store(folder), "sov1").armed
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


@pytest.mark.parametrize("name", ["baselines", "gathers", "links"])
def test_files_in_a_newer_format_are_refused(tmp_path, name):
    Store(tmp_path).close()
    stated = json.loads((tmp_path / "formats.json").read_text())
    assert stated[name] == 1
    (tmp_path / "formats.json").write_text(json.dumps(stated | {name: 2}))
    with pytest.raises(InputError, match=f"{name} is in format 2, from a newer Sweepwatch"):
        Store(tmp_path, create=False)


def test_a_raw_shot_in_a_newer_format_is_refused_and_not_taken_for_damaged(tmp_path):
    site = OfflineSite(tmp_path)
    path = site.spool.begin(site.manifest(0)).finish().folder / "shot.manifest"
    fields = json.loads(path.read_text())
    assert fields["format"] == 1
    path.write_text(json.dumps(fields | {"format": 2, "novelty": True}))
    with pytest.raises(InputError, match="sov1 is in format 2, from a newer Sweepwatch"):
        site.spool.unfinished()
    assert path.exists()


def test_a_backup_keeps_the_token_secret_and_states_its_formats(tmp_path):
    store = Store(tmp_path / "data")
    (store.folder / "web.token").touch(0o600)
    back_up(store, tmp_path / "copy")
    assert (tmp_path / "copy" / "web.token").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "copy" / "formats.json").exists()
