import re

import pytest

from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.store import curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite
from tests.support import json_rows


def test_the_report_is_self_contained_keeps_to_its_period_and_claims_no_more_than_it_knows(
    tmp_path,
):
    site = OfflineSite(tmp_path, name="<b>Site</b>")
    for day in range(1, 5):
        site.shoot(day)
    start_ns = site.world.epoch_ns
    cement = [
        Measurement(start_ns + day * DAY_NS, "cement_proxy_m_s", {"well": "$^<i>$"}, 9.0 * day)
        for day in range(20)
    ]
    measurements.add(site.store, cement)
    Engine(site.site, site.store).follow(start_ns + 20 * DAY_NS)

    def report(*period):
        json_rows("report", tmp_path, "--out", tmp_path, *period)
        return (tmp_path / "report.html").read_text("utf-8").replace(' class="long"', "")

    whole = report()
    assert "&lt;b&gt;Site" in whole and "<b>" not in whole and "<i>" not in whole
    assert set(re.findall(r'(?:src|href)="(\w+)', whole)) == {"data"}
    assert whole.count("<figure>") == 3
    assert "cement</td><td>Alerts: 1, the first on 2026-01-12" in whole
    assert "reservoir</td><td>Not assessed: 3 values are too few" in whole
    assert "<td>sov1</td><td>4</td>" in whole
    early = report("--until", "2026-01-04")
    assert "cement</td><td>No alert, in 3 usable values" in early
    assert "<td>sov1</td><td>2</td>" in early


@pytest.mark.parametrize("days", [1, 40])
def test_a_long_curve_is_averaged_keeps_its_spike_and_follows_retention(tmp_path, days):
    store, step_ns = Store(tmp_path), days * DAY_NS // 4000
    values = [1000.0 if index == 1234 else 1.0 for index in range(4000)]
    measurements.add(store, [Measurement(i * step_ns, "k", {}, v) for i, v in enumerate(values)])
    [series] = measurements.find_series(store)
    curve = curves.curve(store, series, 0, 2**62)
    assert 300 < len(curve.values) <= 601
    assert (max(curve.highs), min(curve.lows), curve.values[0]) == (1000, 1, 1)
    store.execute("DELETE FROM measurements WHERE time_ns < ?", 2000 * step_ns)
    assert max(curves.curve(store, series, 0, 2**62).highs) == 1
    assert store.execute("SELECT sum(count) FROM hourly").fetchone()[0] == 2000
