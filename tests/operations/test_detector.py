import numpy as np
import pytest

from benchmarks.alerts import NOISES, delays, firings
from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity
from sweepwatch.timebase import DAY_NS, format_time
from tests.support import json_rows, refusal, sweepwatch

INDEPENDENT = list(NOISES)[:3]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("noise", INDEPENDENT)
def test_a_step_fires_within_6_values_and_a_drift_within_30(noise, rng):
    assert np.mean(delays(NOISES[noise], np.full(10, 5.0), 100, 20, rng) <= 6) >= 0.95
    assert delays(NOISES[noise], 0.2 * np.arange(30), 100, 20, rng).max() <= 30


@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_does_not_fire(noise, rng):
    assert firings(NOISES[noise](rng, 4000)) == []


def test_neither_a_burst_nor_a_noisy_spell_fires(rng):
    values, sigmas = rng.normal(size=900), np.full(900, 0.3)
    values[200:204] = 40
    values[400:500] *= 8
    sigmas[400:500] *= 8
    values[700:] *= 3  # and this time the error bars do not say so
    assert firings(values, sigmas) == []


def test_a_very_slow_drift_is_not_learnt_as_normal(rng):
    [fired] = firings(rng.normal(size=4000) + np.maximum(np.arange(4000) - 500, 0) / 1000)
    assert 1500 < fired < 3000


@pytest.mark.parametrize("counts", [False, True])
def test_a_flat_or_whole_numbered_series_fires_only_on_a_real_change(counts, rng):
    values = rng.poisson(0.4 * counts, 2000) + 8.0 * (np.arange(2000) >= 1900)
    assert firings(values, np.zeros(2000)) == [1904]


def test_what_the_weather_can_explain_does_not_fire(rng):
    def state(shift, nuisance):
        detector = ChangeDetector()
        for index in range(120):
            wet = index >= 100
            detector.update(Point(rng.normal() + wet * shift, 1, wet * nuisance), Sensitivity())
        return detector.state

    assert (state(20, 0), state(20, 30), state(50, 30)) == ("firing", "quiet", "firing")


@pytest.mark.parametrize(("unit", "level"), [(-2e-6, 1e-4), (3e3, 5e6)])
def test_backtest_in_any_unit_with_missing_values_and_rows_out_of_order(unit, level, rng, tmp_path):
    values = level + unit * (rng.normal(size=400) + 5 * (np.arange(400) // 100 == 2))
    times = [format_time(20000 * DAY_NS + index * DAY_NS // 7) for index in range(400)]
    rows = [
        f"{time},{'' if index % 17 == 0 else value},{abs(unit) / 10}"
        for index, (time, value) in enumerate(zip(times, values, strict=True))
    ]
    (tmp_path / "s.csv").write_text("\n".join(["time,value,sigma", *rows[::-1]]))
    firing, resolved = json_rows("backtest", tmp_path / "s.csv", "--out", tmp_path)
    assert (firing["state"], resolved["state"]) == ("firing", "resolved")
    assert 200 < times.index(firing["time"]) <= 206
    assert 300 < times.index(resolved["time"]) <= 315
    assert (tmp_path / "backtest.png").read_bytes().startswith(b"\x89PNG")


def test_backtest_says_what_is_wrong(tmp_path):
    path = tmp_path / "s.csv"
    path.write_text("time,value,zone\n2026-01-01T00:00:00Z,1,a\n2026-01-02T00:00:00Z,1,b\n")
    assert "several series" in refusal("backtest", path)
    path.write_text("time,value,sigma\n2026-01-01T00:00:00Z,1,1\n")
    assert "there is above-seal" in refusal("backtest", path, "--rule", "leak")
    assert "nothing can fire" in sweepwatch("backtest", path).stderr
