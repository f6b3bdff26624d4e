import re
import time

import pytest

from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.web.report.document import Report
from sweepwatch.monitor.web.report.gauges import monthly_readings
from sweepwatch.timebase import DAY_NS, parse_time
from tests.operations.drawn_field import DrawnField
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
    assert whole.count("<figure>") == 5
    assert "The field on" in whole and "No gauge gave the injected mass" in whole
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


def rows_of(page, first):
    rows = re.findall(r"<tr>(<td.*)</tr>", page)
    cells = (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in rows)
    return [row[1:] for row in cells if row[0].startswith(first)]


def test_the_report_says_where_the_plume_is_and_how_much_was_watched(tmp_path):
    field = DrawnField(tmp_path, pairs=[("sov1", "obs1")])
    page = Report(field.site, field.store, field.time_ns(-12), field.time_ns(12)).html()
    # On day 11 the plume's radius is 42 m, and the strip, 60 m wide, sees all of its length.
    [[where]] = rows_of(page, "The map")
    assert re.fullmatch(
        r"Reservoir: about [4-7],\d00 m² changed, .* seal: no change in the 14,000 m² seen.", where
    )
    [[time_share, mean_share, last_share, *smallest]] = rows_of(page, "Reservoir")
    assert (time_share, smallest) == ("50%", ["1%", "1%"])
    whole_m2 = float(re.search(r"taken as the ([\d,]+) m²", page)[1].replace(",", ""))
    assert float(last_share[:-1]) / 100 * whole_m2 == pytest.approx(60 * 227, 0.03)
    assert float(mean_share[:-1]) == pytest.approx(float(last_share[:-1]) / 2, abs=0.1)
    assert rows_of(page, "Mass injected")[0][0].startswith("1,469 t by injector, from its rate;")
    assert rows_of(page, "Seismicity") == [
        ["Events: 2, the largest of Mw -0.8. None reached a limit."]
    ]
    assert rows_of(page, "injector")[0] == ["change at or near it", "no change seen"]
    assert rows_of(page, "east-fault") == [["not seen", "not seen"]]
    assert "No gauge gave" not in page and "The area of the reservoir" in page
    assert "<td>Mw -0.8</td><td>39 ± 10</td><td>-56 ± 6</td>" in page


def test_each_month_has_its_gauges_least_mean_and_greatest(tmp_path):
    store = Store(tmp_path)
    readings = {"01-31T22:00": 5, "01-31T23:00": 10, "01-31T23:30": None, "02-01T00:00": 20}
    readings |= {f"02-01T01:{minute}0": 30 + minute for minute in range(5)} | {"03-01T00:00": 99}
    measurements.add(
        store,
        [
            Measurement(parse_time(f"2025-{at}"), "temperature_c", {"gauge": "t"}, value)
            for at, value in readings.items()
        ],
    )
    rows = monthly_readings(store, (parse_time("2025-01-31T23:00"), parse_time("2025-03-01")))
    assert [row[2:] for row in rows] == [
        ("2025-01", "10", "10", "10", 1),
        ("2025-02", "20", "26", "34", 6),
    ]
