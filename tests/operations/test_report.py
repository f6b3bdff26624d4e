import re
import time

from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.web.report.document import Report
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite, write_site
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
    assert "reservoir</td><td>Not assessed: the rule had seen too few of the 3" in whole
    assert "<td>sov1</td><td>4</td>" in whole
    early = report("--until", "2026-01-04")
    assert "cement</td><td>No alert, in 3 usable values" in early
    assert "<td>sov1</td><td>2</td>" in early


def test_a_period_is_judged_by_what_the_rule_knew_then_and_ends_today(tmp_path):
    site, start_ns = write_site(tmp_path), time.time_ns() - 50 * DAY_NS
    store = Store(site.data_dir)
    tags = {"source": "sov1", "stream": "das", "well": "w1", "zone": "reservoir"}
    engine = Engine(site, store)

    def report(days, stop_day):
        for day in days:
            shift = ("dt_differential_s", tags, 1e-6 * (day % 3))
            origin = {"baseline": day // 40}
            measurements.add(store, [Measurement(start_ns + day * DAY_NS, *shift, origin=origin)])
        engine.follow(time.time_ns())
        return Report(site, store, start_ns, start_ns + stop_day * DAY_NS).html()

    assert "Not assessed: the rule had seen too few of the 5 values" in report(range(40), 5)
    after_a_new_baseline = report(range(40, 43), 400)
    assert "only in part, with no alert in 43 usable values. Not watched" in after_a_new_baseline
    assert "<td>1200.0 h</td>" in after_a_new_baseline  # without a shot
