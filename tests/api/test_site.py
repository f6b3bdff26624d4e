"""A site's store and the change detector, through the library."""

import sqlite3
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import sweepwatch as sw
from docs import examples
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.measurements import Measurement
from tests.sites import OfflineSite, shot_on, write_site
from tests.support import json_rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    offline = shot_on(OfflineSite(tmp_path_factory.mktemp("library") / "site"), 0, 1, 2, 3)
    cement = [Measurement(n, "cement_proxy_m_s", {"well": "w1"}, 99.0) for n in range(1, 7)]
    measurements.add(offline.store, cement)
    Engine(offline.site, offline.store).follow(time.time_ns())
    offline.store.close()
    return offline.site.data_dir.parent


def test_the_tables_hold_what_export_and_alerts_print(folder):
    site = sw.open_site(folder / "site.toml")
    table = site.measurements("dt_s", zone="above", since="2026-01-03", until="2026-01-04")
    printed = json_rows("export", folder, "--kind", "dt_s", "--since", "2026-01-03")
    row = next(each for each in printed if each["zone"] == "above")
    assert (table.value.tolist(), table.shots[0]) == ([row["value"]], row["shots"])
    assert (table.time[0], table.attrs["units"]) == (pd.Timestamp(row["time"]), {"dt_s": "s"})
    assert site.measurements().attrs["units"]["cement_proxy_m_s"] == "m/s"
    assert list(site.measurements("dt_s", since="2030").columns) == list(table.columns)
    profiles = site.profiles("dt_s", stream="das")
    assert (profiles.value.shape, profiles.depth_m.values[[0, -1]].tolist()) == (
        (3, 24),
        [160, 390],
    )
    [alert] = site.alerts().itertuples()
    assert (alert.rule, alert.place, pd.isna(alert.resolved)) == ("cement", {"well": "w1"}, True)


def test_it_cannot_write_and_leaves_the_store_as_it_was(folder, tmp_path):
    before = (folder / "data" / "sweepwatch.sqlite").read_bytes()
    with sw.open_site(folder) as site, pytest.raises(sqlite3.OperationalError, match="readonly"):
        site._store.execute("DELETE FROM alerts")
    assert (folder / "data" / "sweepwatch.sqlite").read_bytes() == before
    write_site(tmp_path)
    with pytest.raises(sw.InputError, match="holds no store"):
        sw.open_site(tmp_path)
    assert not (tmp_path / "data").exists()


def test_a_wrong_name_is_an_error_that_lists_the_right_ones(folder):
    site = sw.open_site(folder)
    for words, call in {
        "there is above, reservoir": lambda: site.measurements(zone="seal"),
        "kind 'dt'": lambda: site.measurements("dt"),
        "stream='surface'": lambda: site.profiles("dt_s"),
        "no such gather": lambda: site.gather("yesterday"),
        r"there are \[1, 2\]": lambda: site.baseline(9),
        "times such as": lambda: site.alerts(since="soon"),
        "not 2026": lambda: site.alerts(since=2026),
        "not ''": lambda: site.alerts(until=""),
    }.items():
        with pytest.raises(sw.InputError, match=words):
            call()


def test_changes_fire_where_backtest_does(tmp_path):
    times = pd.date_range("2026-01-01", periods=200, freq="h", tz="UTC", name="time")
    values = np.random.default_rng(2).normal(0, 5e-6, 200) + 3e-5 * (np.arange(200) >= 150)
    values[[20, 151]] = np.nan
    series = pd.Series(values, times, name="value")
    series.to_csv(tmp_path / "series.csv")
    states = sw.detect_changes(series, min_change=1e-5).state
    [fired] = json_rows("backtest", tmp_path / "series.csv", "--rule", "above-seal")
    assert states.eq("firing").idxmax() == pd.Timestamp(fired["time"]) > times[150]
    assert (states.iloc[0], states.iloc[100]) == ("learning", "quiet")
    assert "firing" not in set(sw.detect_changes(series, direction="down").state)
    with pytest.raises(sw.InputError, match="times must rise"):
        sw.detect_changes(series[::-1])


def test_the_example_of_each_public_function_runs(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    assert examples.docstrings() == []


def test_the_tutorial_runs_and_prints_what_it_shows():
    done = subprocess.run(
        [sys.executable, examples.__file__, "tutorial"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
