"""What the detector is given besides its values, what it reports, and what it keeps."""

import json

import numpy as np
import pandas as pd
import pytest

from sweepwatch.monitor.alerts.coverage_words import sensitivity_lines
from sweepwatch.monitor.alerts.replay import read_series, replay
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.cli.operations.review import review
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Alerts
from sweepwatch.monitor.store import alerts
from sweepwatch.timebase import SECOND_NS
from tests.operations.bench import HOUR_NS, Bench, Wells, in_first_format

RULES = Alerts().rules
SEAL = {"source": "sov1", "stream": "das", "well": "A", "zone": "seal"}


class Seal(Wells):
    ignored = ("stale-shifts", "not-measured", "still-learning")

    def feed(self, count, shift_us=0, rain_s=0, weather_us=None):
        for _ in range(count):
            self.now_ns += HOUR_NS
            value = 1e-6 * (shift_us + 3 * self.rng.normal())
            self.add("dt_s", SEAL, value + rain_s, **self.origin)
            self.add("dt_differential_s", SEAL, value, **self.origin)
            if weather_us is not None:
                self.add("dt_weather_s", SEAL, 1e-6 * weather_us, **self.origin)
        return [rule for rule, _, state in self.judge() if state == "firing"]


def test_stated_weather_is_allowed_for_in_place_of_a_share_of_the_rain(tmp_path):
    site = Seal(tmp_path)
    site.feed(16, weather_us=0)
    dry_s = site.coverage()["A", "seal"]["smallest_change_s"]
    assert site.feed(12, 35, 3e-3, 15) == []
    wet = site.coverage()["A", "seal"]
    assert 1e-5 < dry_s < 4e-5 and 4.7e-5 < wet["smallest_change_s"] < 9e-5
    assert "seal in A" in sensitivity_lines([wet])[0]
    assert site.feed(8, 110, 3e-3, 15) == ["above-seal"]  # a twentieth of the rain is 150 µs


@pytest.mark.parametrize(
    ("kind", "named", "explains"),
    [("temperature_c", ["g"], True), ("temperature_c", None, False), ("pressure_pa", ["g"], False)],
)
def test_a_gauge_is_a_covariate_but_pressure_never_explains_a_leak(kind, named, explains, tmp_path):
    site = Seal(tmp_path, rules={} if named is None else {"above-seal": {"covariates": named}})
    site.add(kind, {"gauge": "g"}, 5.0)
    site.feed(2)
    key = site.store.execute(
        "SELECT key FROM watch_memory WHERE key LIKE '%above-seal%'"
    ).fetchone()
    assert ("gauge g" in alerts.recall(site.store, key[0])["detector"]["covariates"]) == explains


def test_check_names_a_covariate_that_is_no_gauge(tmp_path):
    site = Seal(tmp_path, rules={"reservoir": {"covariates": ["rian"]}}).site
    assert "alerts.rules.reservoir.covariates" in {each.key for each in review(site)}


def test_a_backtest_takes_weather_and_covariates_in_their_own_units(tmp_path):
    rng, wet = np.random.default_rng(1), np.arange(60) >= 40
    table = pd.DataFrame({"time": pd.date_range("2026-01-01", periods=60, freq="h")})
    table["value (ms)"] = 0.003 * rng.normal(size=60) + 0.04 * wet
    table["rain"] = 2.0 * wet

    def alerts_of(**columns):
        table.assign(**columns).to_csv(tmp_path / "s.csv", index=False)
        series = read_series(tmp_path / "s.csv", "dt_differential_s", rule=RULES["above-seal"])
        return len(list(replay(RULES["above-seal"], series)))

    assert alerts_of() == alerts_of(**{"weather (us)": 0.02 * wet}) == 1
    assert alerts_of(weather=0.02 * wet) == alerts_of(dt_weather_s=2e-5 * wet) == 0
    assert alerts_of(reference=1.0 * wet) == 0


@pytest.mark.parametrize(("apart_s", "after_s"), [(5, 2000), (30, 14400), (120, 14500)])
def test_a_leap_of_pressure_fires_within_minutes_and_a_glitch_does_not(apart_s, after_s):
    times_s = np.arange(0, after_s + 900, apart_s)
    values = 4e6 + 2e3 * np.random.default_rng(1).normal(size=len(times_s))
    values += 3e6 * (times_s >= after_s) - 4e6 * (abs(times_s - after_s + 500) < 45)
    series = [
        Sample(int(at) * SECOND_NS, Point(each)) for at, each in zip(times_s, values, strict=True)
    ]
    [turn] = replay(RULES["pressure"], series)
    assert 120 <= turn.time_ns / SECOND_NS - after_s <= 360


def test_a_restart_at_any_value_changes_nothing():
    rng, at = np.random.default_rng(2), np.arange(150)
    values = 1e-6 * (3 * rng.normal(size=150) + 9 * np.sin(at / 3.82) + 60 * (abs(at - 110) < 12))
    steady, restarted, seen = Watcher(), Watcher(), set()
    for hour, value in enumerate(values.tolist()):
        point = Point(value, 3e-6, None, 1e-6 * (hour % 7), {"heat": hour % 5})
        if hour % 4 == 0:
            restarted = Watcher.restore(json.loads(json.dumps(restarted.saved())), None)
        for watcher in (steady, restarted):
            watcher.add(RULES["above-seal"], Sample(hour * HOUR_NS, point))
        assert restarted.state == steady.state
        assert restarted.detector.expected == pytest.approx(steady.detector.expected, abs=1e-12)
        seen.add(steady.state)
    assert seen == {"quiet", "pending", "firing"} and steady.state == "quiet"


@pytest.mark.parametrize("leaked", [0, 3])
def test_a_detector_of_the_first_release_carries_on_at_once(leaked, tmp_path):
    bench = Bench(tmp_path)
    bench.shifts(60)
    bench.shifts(leaked, 5e-5)
    rows = bench.store.execute("SELECT * FROM watch_memory WHERE key LIKE 'series %'").fetchall()
    for key, text in rows:
        alerts.remember(bench.store, key, in_first_format(json.loads(text)))
    assert ("reservoir", "firing") not in bench.judge()
    assert bench.shifts(5 - leaked, 5e-5) == [("reservoir", "firing")]


@pytest.mark.parametrize("seed", range(4))
def test_no_run_of_odd_values_and_closings_stops_the_watcher(seed):
    rng, watcher, time_ns = np.random.default_rng(seed), Watcher(), 10**18
    rule = RULES[("above-seal", "pressure", "reservoir", "event-rate")[seed % 4]]
    for _ in range(14):
        level, noise, slope = rng.choice([0, 0, 1e-5, 1e-3, 30, 1e12], 3)
        apart_s, stack = rng.choice([0, 30, 3600, 86400, 9e5]), int(rng.choice([1, 1, 4, 60]))
        for at in range(rng.choice([1, 6, 20, 60])):
            time_ns += int(apart_s) * SECOND_NS
            value = float(level + noise * rng.normal() + slope * at)
            known = {"heat": rng.normal()} if at % 7 else {}
            point = Point(value, float(noise), None, float(slope), known)
            watcher.add(rule, Sample(time_ns, point, stack))
        assert np.isfinite(watcher.part(rule, watcher.evidence(rule)).size)
        watcher = Watcher.restore(json.loads(json.dumps(watcher.saved(), allow_nan=False)), None)
        if rng.random() < 0.4:
            watcher.close()
