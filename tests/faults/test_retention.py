"""Ages and the budget, on shots from the emulator."""

import numpy as np

from sweepwatch.monitor.store import measurements, outbox, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import size_of
from sweepwatch.monitor.store.measurements import Measurement, Profile
from sweepwatch.monitor.store.retention import Keeper
from sweepwatch.timebase import DAY_NS
from tests.sites import SHORT, OfflineSite, shot_on, stored_points, write_site

FAR_FUTURE_NS = 7 * 10**18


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
