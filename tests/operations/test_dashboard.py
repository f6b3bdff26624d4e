"""The demonstration, seen through Chromium and through Grafana's queries."""

import asyncio
import base64
import json
import re
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from sweepwatch.drivers.emulator.bodies import discs
from sweepwatch.kinds import KINDS
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.outputs import InfluxDb
from sweepwatch.monitor.store import alerts, catalogue, changes, measurements, products, reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import LAST_NS, Measurement
from sweepwatch.monitor.store.sources import Cause, SourceState, save_state
from sweepwatch.monitor.web.access import token_of
from sweepwatch.monitor.web.evidence import gathers_behind
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.operations.bench import HOUR_NS, ZONES, Wells, fibre
from tests.operations.browser import PAGES, card, chromium, open_page, watched_tab
from tests.publish.test_outputs import drain
from tests.servers import listening
from tests.sites import SMALL_SITE, write_site
from tests.support import ROOT, background, wait_for

pytestmark = pytest.mark.timeout(500)  # the first test waits for the demonstration
MARKUP = "<img src=x onerror=console.error(1)>"
RESERVOIR = {"source": "sov1", "stream": "das", "well": "obs1", "zone": "reservoir"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, [port] = tmp_path_factory.mktemp("demo"), free_ports(1)
    log = folder / "log"
    with background("demo", "--data", folder, "--port", port, log=log) as process:
        wait_for(lambda: "Going live" in log.read_text() or process.poll() is not None, 400)
        assert process.poll() is None, log.read_text()
        site = load_site(folder)
        yield SimpleNamespace(
            folder=folder, site=site, address=site.web.address, store=Store(site.data_dir)
        )


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def tab(browser):
    with watched_tab(browser) as page:
        yield page


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).first.click()


def test_the_plume_is_on_the_map_before_it_reaches_a_well_and_the_rain_never_is(demo):
    world, store = world_of(demo.site), demo.store
    [plume], well_m = world.scenario.plumes, world.instruments["das"].array.positions_m[0, :2]
    days = np.arange(0, 14, 0.1)
    reached = next(day for day in days if any(e.fill(well_m) for e in discs(world.scenario, day)))

    def changed_on(day):
        strips = reflections.strips_at(store, world.epoch_ns + round(day * DAY_NS))
        assert len(strips) >= 18  # of three sources, three wells and two zones
        return [each for each in strips if each.strip.changed.any()]

    def values(kind):
        [series] = measurements.find_series(store, kind, RESERVOIR, per_channel=False)
        span_ns = world.epoch_ns + 3 * DAY_NS, world.epoch_ns + 5 * DAY_NS
        return np.abs([each.value for each in measurements.read(store, series, *span_ns)])

    assert values("dt_s").max() > 2e-4 and values("dt_differential_s").max() < 6e-5
    assert not any(changed_on(day) for day in (3.5, 4.3, plume.day))
    assert {each.role for each in changed_on(reached - 3)} == {"reservoir"}
    for strip in (each.strip for each in changed_on(reached - 3)):
        best = np.nanargmax(strip.significance)
        assert np.hypot(strip.x_m[best] - plume.x_m, strip.y_m[best] - plume.y_m) < 75
    fired = wait_for(lambda: [a for a in alerts.fired_in(store, 0, LAST_NS) if "zone" in a.place])
    assert {each.place["zone"] for each in fired} == {"reservoir"}
    assert fired[-1].rule == "reflection"
    assert plume.day < (fired[-1].fired_ns - world.epoch_ns) / DAY_NS < reached


def test_the_events_are_where_they_happened_and_the_light_is_green(demo, tab):
    world, events = world_of(demo.site), catalogue.find(demo.store)
    heard = {each.facts["kind"] for each in products.find(demo.store, "event")}
    assert heard >= {"microseismic", "lpld", "regional"}
    for truth in world.scenario.earthquakes[:3]:
        origin_ns = world.epoch_ns + round(truth.day * DAY_NS)
        [found] = [each.facts for each in events if abs(each.time_ns - origin_ns) < SECOND_NS]
        place_m = [found[key] for key in ("x_m", "y_m", "z_m")]
        assert place_m == pytest.approx([truth.x_m, truth.y_m, truth.depth_m], abs=30)
        assert found["magnitude"] == pytest.approx(truth.magnitude, abs=0.3)
    open_page(tab, demo.address, "overview")
    expect(tab.locator(".verdict .light strong")).to_have_text("green")
    expect(tab.locator(".levels button")).to_have_text(
        [re.compile("m² changed"), re.compile("no c")]
    )


@pytest.mark.parametrize("width", [1280, 380])
def test_every_page_draws_and_fits(demo, tab, width):
    tab.set_viewport_size({"width": width, "height": 800})
    least = {"overview": 3, "shifts": 6, "source": 5, "pressure": 4, "cement": 2, "events": 1}
    open_page(tab, demo.address, "schedule")
    for page in PAGES:
        tab.locator(f"nav a[href='#{page}']").click()
        tab.wait_for_selector(f"main[data-page='{page}']")
        assert tab.locator(".uplot").count() >= least.get(page, 0), page
        assert not re.search("Loading|NaN|undefined|null|object", tab.inner_text("main")), page
        assert tab.evaluate("document.documentElement.scrollWidth") <= width, page


def test_from_the_overview_to_the_gathers_behind_the_plume(demo, tab):
    open_page(tab, demo.address, "overview")
    expect(tab.locator(".verdict")).to_contain_text("Change in the reservoir")
    expect(tab.locator(".verdict li", has_text="seal")).to_have_count(0)  # it may be suspected
    for title, share in (("Differential time shift", 0.05), ("Time shift by depth", 0.85)):
        open_page(tab, demo.address, "overview")
        plot = card(tab, title).locator(".u-over")
        box = plot.bounding_box()
        plot.click(position={"x": 0.9 * box["width"], "y": share * box["height"]})
        expect(tab.locator(".panels h3")).to_have_text(["Baseline", "Monitor", "Difference"])
        expect(tab.locator(".panels .uplot")).to_have_count(3)
        expect(tab.locator("dl")).to_contain_text(re.compile(r"0\.[123]\d+ ms ± .*zone reservoir"))
    tab.get_by_text("Back to the time shifts").click()
    tab.get_by_label("Shift", exact=True).select_option("dt_s")
    expect(card(tab, "Raw time shift")).to_be_visible()
    tab.get_by_label("Array").select_option(label="sov1 to geophones in obs1")
    tab.get_by_label("Period").select_option(label="7 days")
    expect(tab.get_by_label("Array").locator("option:checked")).to_contain_text("geophones")
    open_page(tab, demo.address, "events")
    card(tab, "The latest events").get_by_role("link").first.click()
    expect(tab.locator(".card", has_text="Waveforms of").locator(".uplot")).to_be_visible()


def test_a_change_at_the_site_is_marked_on_its_streams_plots(demo, tab):
    work = changes.Change("matched", time.time_ns() - DAY_NS, "sov1", "das", MARKUP)
    changes.record(demo.store, work)
    open_page(tab, demo.address, "shifts")
    for title in ("Differential time shift", "Time shift by depth"):
        expect(card(tab, title).locator(".changes li")).to_contain_text(MARKUP)
    expect(card(tab, "Injection pressure").locator(".changes")).to_have_count(0)


def test_a_dead_channel_is_not_drawn_as_a_change(demo):
    [series] = measurements.find_series(demo.store, "dt_s", RESERVOIR, per_channel=False)
    panels = gathers_behind(demo.site, demo.store, series, time.time_ns() - DAY_NS)["panels"]
    cells = np.frombuffer(base64.b64decode(panels["difference"]["cells"]), "<f4")
    assert np.isnan(cells.reshape(-1, 40)).all(axis=0).sum() == 1


def test_every_kind_has_a_name_for_people(demo):
    assert {series.kind for series in measurements.find_series(demo.store)} <= KINDS.keys()


def test_a_drag_zooms_without_picking_and_a_double_click_zooms_out(demo, tab):
    tab.clock.set_fixed_time(time.time())  # so that a new series cannot redraw the page meanwhile
    open_page(tab, demo.address, "shifts")
    curves = card(tab, "Differential time shift")
    plot, readout = curves.locator(".u-over"), curves.locator(".u-series.time .u-value")
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()

    def time_at(share):
        tab.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2, steps=3)
        tab.evaluate("new Promise(requestAnimationFrame)")
        return readout.inner_text()

    whole, start = time_at(0.1), time_at(0.5)
    tab.mouse.down()
    stop = time_at(0.8)
    tab.mouse.up()
    assert whole < start <= time_at(0.1) < time_at(0.9) <= stop
    plot.dblclick()
    assert time_at(0.1) == whole
    tab.wait_for_timeout(500)  # a single click would have led to the gathers by now
    assert tab.url.endswith("#shifts")


def test_the_banner_counts_what_it_lists_and_links_and_selectors_find_their_series(tab, tmp_path):
    second = tomllib.loads(SMALL_SITE.format(*free_ports(4)))["sources"]["sov1"]
    site = write_site(tmp_path, sources={"sov2": second})
    store, now_ns = Store(site.data_dir), time.time_ns()
    save_state(store, "sov2", SourceState(latches={Cause.SITE_STOP: "stopped by ann"}))
    for kind, tags, value in (
        ("pilot_ok", {"source": "sov2"}, 0),
        ("cement_proxy_m_s", {"well": "w1"}, 99),
        ("comb_f0_hz", {"stream": "das"}, 190),
        ("comb_f0_hz", {"stream": "surface"}, 210),
    ):
        times_ns = range(now_ns - 5 * SECOND_NS, now_ns, SECOND_NS)
        measurements.add(store, [Measurement(each, kind, tags, value) for each in times_ns])
    with background("run", tmp_path, log=tmp_path / "log"):
        [cement] = wait_for(lambda: [a for a in alerts.unresolved(store) if a.rule == "cement"])
        alerts.acknowledge(store, cement.id, "ann")
        open_page(tab, site.web.address, "overview")
        expect(tab.locator(".verdict h1")).to_have_text("1 alert firing, 1 acknowledged")
        expect(tab.locator(".verdict li")).to_have_text([re.compile("pilot"), re.compile("ackn")])
        expect(tab.locator(".verdict p")).to_contain_text("sov1 is not sweeping (disarmed)")
        expect(tab.locator(".tile", has_text="Cement proxy, w1")).to_contain_text("99")
        expect(card(tab, "Equipment")).to_contain_text("sov2disconnected")  # so not known at rest
        open_page(tab, site.web.address, "alerts")
        tab.locator("article", has_text="pilot is lost").get_by_text("See the plot").click()
        expect(card(tab, "The pilot of sov2")).to_be_visible()
        for page, label, choice, title, shown in (
            ("source", "Source", "sov1", "The pilot of sov1", "No pilot"),
            ("pressure", "String", "surface", "Comb frequency f₀", "surface"),
            ("series", "Kind", "pilot_ok", "Pilot heard (1) or lost (0)", "sov2"),
        ):
            if page not in tab.url:
                open_page(tab, site.web.address, page)
            tab.get_by_label(label, exact=True).select_option(choice)
            expect(card(tab, title)).to_contain_text(shown)
        tab.goto("about:blank")


def test_the_overview_has_every_well_worst_first_and_a_person_closes_a_leak(tab, tmp_path):
    runs = [fibre("A", 0), fibre("B", 24), fibre("shallow", 48, 20, 100)]
    seal = ZONES["seal"] | {"wells": {"B": {"top_m": 260, "bottom_m": 300}}}
    site, both = Wells(tmp_path, runs=runs, zones={"seal": seal}, mqtt=None), ("sov1", "timer")
    site.now_ns = time.time_ns() - 48 * HOUR_NS
    site.shoot(40, both)
    site.shoot(8, both, sov1_B=120)
    site.edit(runs, {"seal": seal}, mqtt=None, alerts=None)  # with nobody to tell
    with background("run", tmp_path, log=tmp_path / "log"):
        wait_for(lambda: listening(site.site.web.port))
        tab.set_viewport_size({"width": 380, "height": 800})
        tab.goto(f"{site.site.web.address}/#token={token_of(site.site)}")
        wells = tab.locator(".well")
        expect(wells.locator("h2")).to_have_text(["Well B", "Well shallow", "Well A"])
        expect(wells.locator(".pill")).to_have_text(["possible leak", "not measured", "no change"])
        expect(wells.first.locator("tbody th")).to_have_text(["sov1", "timer"])
        expect(wells.first.locator("td.critical")).to_have_text(re.compile(r"\+0\.1[12]\d ms"))
        expect(wells.nth(1)).to_contain_text("no source is measured on a channel at 245–295 m")
        expect(tab.locator(".verdict")).to_contain_text("2 zones in shallow are not measured")
        expect(card(tab, "Differential time shift")).to_contain_text("sov1 to das in B")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 380
        rows = ask(site.site.data_dir, "status")["coverage"]
        assert {row["well"] for row in rows if row["unwatched"]} == {"shallow"}
        open_page(tab, site.site.web.address, "alerts")
        leak, dialog = tab.locator("article", has_text="possible leak"), tab.locator("dialog")
        press(leak, "Acknowledge")
        press(leak, "Close")
        dialog.get_by_label("Name").fill("Ann")
        dialog.get_by_label("Reason").fill("A swapped sensor")
        press(dialog, "Close the alert")
        expect(card(tab, "Resolved")).to_contain_text("Closed by Ann: A swapped sensor")
        open_page(tab, site.site.web.address, "overview")
        expect(wells.locator(".pill")).to_have_text(["not measured", "no change", "no change"])
        tab.goto("about:blank")


@pytest.fixture
def rested(tmp_path):
    """An emulated site whose source has just swept, so that only a command starts it."""
    source = {"schedule": {"every_s": 3600}, "sweep": {"points": [[0, 0], [60, 60], [120, 0]]}}
    site, log = write_site(tmp_path, sources={"sov1": source}), tmp_path / "log"
    save_state(Store(site.data_dir), "sov1", SourceState(last_start_ns=time.time_ns()))
    with background("emulate", tmp_path, log=log), background("run", tmp_path, log=log):
        wait_for(lambda: listening(site.web.port))
        yield site


def test_the_controls_need_the_token_and_are_audited(rested, tab):
    open_page(tab, rested.web.address, "schedule")
    state, dialog = card(tab, "sov1").locator(".pill"), tab.locator("dialog")
    press(tab, "Arm")
    press(dialog, "Cancel")
    for token, outcome in (("wrong", "not the token"), (token_of(rested), "arm accepted")):
        expect(state).to_have_text("disarmed")
        press(tab, "Arm")
        press(dialog, "Arm")
        dialog.get_by_label("Token").fill(token)
        press(dialog, "Unlock")
        expect(tab.locator("#toast")).to_contain_text(outcome)
    press(tab, "Sweep now")
    press(dialog, "Sweep now")
    expect(state).to_have_text("sweeping")
    press(tab, "Stop")
    expect(state).to_have_text("stopped")
    source = ask(rested.data_dir, "status")["sources"]["sov1"]
    assert (source["sweeping"], source["speed_hz"]) == (False, 0)
    press(tab, "Disarm")
    press(tab, "Clear")
    press(dialog, "Clear")
    expect(state).to_have_text("disarmed")
    expect(card(tab, "Audit log")).to_contain_text("web 127.0.0.1clear")
    done = [each["action"] for each in alerts.audit_log(Store(rested.data_dir), 0, 2**62)]
    assert sorted(done) == ["arm", "clear", "disarm", "stop", "sweep"]
    press(tab, "Lock")
    expect(tab.locator("#lock")).to_have_text("Unlock")
    tab.goto("about:blank")


def test_acknowledging_silencing_testing_and_accepting_a_sweep(demo, tab):
    tab.goto(f"{demo.address}/#token={token_of(demo.site)}")
    tab.locator("nav a[href='#alerts']").click()
    assert "token" not in tab.url
    wait_for(lambda: "reservoir" in {a.rule for a in alerts.fired_in(demo.store, 0, LAST_NS)}, 400)
    alert = tab.locator("article", has_text="Change in the reservoir (zone reservoir, well obs1)")
    dialog = tab.locator("dialog")
    press(alert, "Acknowledge")
    expect(alert).to_contain_text("acknowledged by web")
    for scope, button, rule in (
        (alert, "Silence", "reservoir"),
        (tab, "Silence for maintenance", "all rules"),
    ):
        press(scope, button)
        dialog.get_by_label("Reason").fill(MARKUP)
        press(dialog, "Silence")
        expect(card(tab, "Notifications")).to_contain_text(re.compile(f"{rule}.*<img src"))
        press(tab, "End")
        expect(card(tab, "Notifications")).to_contain_text("Nothing is silenced")
    press(tab, "Send a test")
    expect(tab.locator("#toast")).to_contain_text("nobody to tell")
    assert "400" in tab.problems.pop()
    alert.get_by_text("See the plot").click()
    expect(card(tab, "Differential time shift").locator(".uplot")).to_be_visible()
    sweep = demo.site.sources["sov1"].sweep.model_dump(mode="json")
    facts = {"replaces": sweep, "sweep": sweep | {"points": [[0, 0], [9, 110], [18, 0]]}}
    products.add(demo.store, "sweep_proposal", {"source": "sov1"}, time.time_ns() + DAY_NS, facts)
    open_page(tab, demo.address, "imaging")
    expect(tab.get_by_alt_text("Vertical seismic profile").first).to_be_visible()
    press(tab, "Accept this sweep")
    expect(dialog).to_contain_text("110 Hz for 18 s")
    press(dialog, "Accept")
    expect(tab.locator("#toast")).to_contain_text("accepted")


def test_the_comb_follows_the_gauge_into_the_live_part_and_the_cement_is_steady(demo):
    def series(kind):
        found = measurements.find_series(demo.store, kind, per_channel=False)
        values = (each for own in found for each in measurements.read(demo.store, own))
        return np.array([(e.time_ns, e.value) for e in values if e.value is not None], float).T

    wait_for(lambda: series("comb_pressure_pa").size, 300)  # it is calibrated on the history
    comb_ns, f0_hz = series("comb_f0_hz")
    assert np.corrcoef(f0_hz, np.interp(comb_ns, *series("pressure_pa")))[0, 1] > 0.99
    live_ns, pascals = series("comb_pressure_pa")
    assert np.abs(pascals - np.interp(live_ns, *series("pressure_pa"))).max() < 5e4
    assert np.abs(series("cement_proxy_m_s")[1]).max() < 30


def test_every_grafana_panel_finds_the_demos_data(demo, influxdb, tmp_path):
    queue = Store(tmp_path / "copy", ["influxdb"])
    wait_for(lambda: measurements.find_series(demo.store, "traffic_light"))
    for series in measurements.find_series(demo.store, per_channel=False):
        measurements.add(queue, measurements.read(demo.store, series))
    sink = InfluxSink(InfluxDb(url=influxdb.url, database=influxdb.database), demo.site.name)
    with ThreadPoolExecutor() as thread:  # Playwright holds this thread's event loop
        thread.submit(asyncio.run, drain(OutboxPublisher(queue, sink), queue)).result()
    board = json.loads((ROOT / "deploy/grafana/dashboards/sweepwatch.json").read_text())
    [[_, site]] = influxdb.query(board["templating"]["list"][0]["query"])[0]["values"]
    assert len(board["panels"]) >= 12
    for panel in board["panels"]:
        [target] = panel["targets"]
        query = target["query"].replace("$site", site).replace("$__interval", "1h")
        found = influxdb.query(query.replace("$timeFilter", "time > now() - 14d"))
        assert found and all(row[1] is not None for row in found[0]["values"]), panel["title"]
        assert all(found[0]["tags"][tag] for tag in re.findall(r"\$tag_(\w+)", target["alias"]))


def test_empty_stale_live_and_disconnected_states_say_so(tab, tmp_path):
    site = write_site(tmp_path, name=MARKUP)
    with background("run", tmp_path, log=tmp_path / "log"):
        wait_for(lambda: listening(site.web.port))
        for page in PAGES[::-1]:
            open_page(tab, site.web.address, page)
            assert tab.locator(".empty").count() and "Loading" not in tab.inner_text("main"), page
        expect(tab.locator(".verdict")).to_contain_text("not fully watching")
        expect(tab.locator(".levels .note")).to_have_text(["no image"] * 2)
        expect(tab.locator(".view .name")).to_have_text(["w1", "sov1"])
        expect(tab.locator(".light")).to_contain_text("not set")
        expect(tab.locator("#site")).to_have_text(MARKUP)
        open_page(tab, site.web.address, "cement")
        old = Measurement(time.time_ns() - 3 * DAY_NS, "cement_proxy_m_s", {"well": MARKUP}, 5)
        measurements.add(Store(site.data_dir), [old])
        tab.clock.set_system_time(time.time() + 10)  # past the pause between redraws
        expect(card(tab, "Cement proxy")).to_contain_text("Stale: the last value was 3 days ago")
        expect(card(tab, "Cement proxy")).to_contain_text(MARKUP)
        assert tab.problems == []
    expect(tab.locator("#offline")).to_contain_text("Disconnected")
    with background("run", tmp_path, log=tmp_path / "log"):
        expect(tab.locator("#offline")).to_be_hidden()
        tab.goto("about:blank")
    tab.problems[:] = [each for each in tab.problems if not re.search("net::ERR|fetch", each)]
