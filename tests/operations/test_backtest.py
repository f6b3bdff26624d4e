import numpy as np
import pytest

from sweepwatch.monitor.alerts.replay import read_series, replay
from sweepwatch.monitor.settings.alerts import Alerts
from sweepwatch.timebase import DAY_NS, format_time
from tests.support import json_rows, refusal, sweepwatch


@pytest.mark.parametrize(("unit", "level"), [(-2e-6, 1e-4), (3e3, 5e6)])
def test_backtest_in_any_unit_with_missing_values_and_rows_out_of_order(unit, level, tmp_path):
    rng = np.random.default_rng(7)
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
    path.write_text("time,value,sigma\n2026-01-01T00:00:00Z,1,1\n2026-01-01T00:00:00Z,2,1\n")
    assert "there is above-seal" in refusal("backtest", path, "--rule", "leak")
    doubts = sweepwatch("backtest", path).stderr
    assert "nothing can fire" in doubts and "1 rows repeat a time" in doubts


def test_an_export_is_replayed_with_its_stacks_and_baselines(tmp_path):
    index, path = np.arange(300), tmp_path / "s.csv"
    shifts_s = 3e-6 * np.random.default_rng(1).normal(size=300) + 2e-4 * (index < 200)
    shifts_s[60:66] += 1e-4  # one bad shot, in stacks of six
    shifts_s[150:200] += 1e-4
    rows = [f"{format_time(i * DAY_NS)},{shifts_s[i]},a b c d e f,{i // 200}" for i in range(300)]
    path.write_text("\n".join(["time,value,shots,baseline", *rows]))
    firing, resolved = replay(Alerts().rules["reservoir"], read_series(path))
    assert 150 < firing.time_ns / DAY_NS < 160
    assert (resolved.time_ns, resolved.text) == (200 * DAY_NS, "A new baseline was begun")
