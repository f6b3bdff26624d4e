"""The map, in Chromium, on a field whose plume is known."""

import json
import re

import pytest
from playwright.sync_api import expect

from sweepwatch.monitor.store import traffic_light
from tests.operations.browser import card, chromium, open_page, watched_tab
from tests.operations.drawn_field import SOURCES, WELLS, DrawnField
from tests.servers import listening
from tests.support import background, wait_for

pytestmark = pytest.mark.timeout(300)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("field")
    field = DrawnField(folder)
    traffic_light.add(field.store, field.site.traffic_light, "amber", 1, "Mw 0.6")
    with background("run", folder, log=folder / "log"), chromium() as browser:
        wait_for(lambda: listening(field.site.web.port))
        yield browser, field.site.web.address


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def shown_at(tab, east_m, north_m):
    """What the map says of a place, which is found from two wells' marks as a reader would."""
    (x1, y1), (x2, _) = (centre(tab.locator(f"[data-key='well obs{n}']")) for n in (1, 2))
    box, scale = tab.locator(".view .plan").bounding_box(), (x1 - x2) / 280
    x = x1 + (east_m - WELLS["obs1"][0]) * scale - box["x"]
    y = y1 - (north_m - WELLS["obs1"][1]) * scale - box["y"]
    holds = "(paths, [x, y]) => paths.some((path) => path.isPointInFill({x, y}))"
    kinds = (k for k in ("front", "seen") if tab.locator(f".view .{k}").evaluate_all(holds, [x, y]))
    return next(kinds, "unseen")


def test_the_map_shows_where_and_when_and_leads_to_the_section_by_keyboard(running):
    browser, address = running
    with watched_tab(browser, viewport={"width": 1280, "height": 900}) as tab:
        open_page(tab, address, "overview")
        expect(tab.locator(".verdict .light strong")).to_have_text("amber")
        level = tab.locator(".levels [aria-pressed=true]")
        expect(level).to_have_text(re.compile("Above the seal.*changed"))  # the more urgent
        assert [shown_at(tab, *each) for each in ((75, 25), (0, 0))] == ["front", "seen"]
        tab.get_by_role("button", name="Reservoir").press("Enter")
        places = (0, 0), (75, 25), (130, 100), (-200, -80)
        assert [shown_at(tab, *each) for each in places] == ["front", "front", "seen", "unseen"]
        expect(tab.locator(".view .leak")).to_have_count(1)
        expect(tab.locator(".view .event .region")).to_have_count(5)
        expect(tab.locator(".view .event .cloud")).to_have_count(1)
        expect(tab.locator(".figures")).to_contain_text("injectorchange at or near it")
        names = tab.locator(".view .name").all_text_contents()
        assert sorted(names) == sorted([*WELLS, *SOURCES, "injector", "east-fault"])

        def bar_m():
            wells = [centre(tab.locator(f"[data-key='well obs{n}']"))[0] for n in (1, 2)]
            pixels = tab.locator(".scale-bar path").evaluate("(bar) => bar.getBBox().width")
            return 280 * pixels / (wells[0] - wells[1])

        for key, length_m in (("+", 50), ("0", 100)):
            tab.locator(".view .plan").press(key)
            expect(tab.locator(".scale-bar")).to_have_text(f"{length_m} m")
            assert bar_m() == pytest.approx(length_m, abs=1)

        slider = tab.get_by_role("slider", name="Time")
        slider.fill("52")  # day 10, when the plume reached 36 m
        expect(tab.locator(".view .event")).to_have_count(1)
        expect(tab.locator(".view .leak")).to_have_count(0)
        assert [shown_at(tab, *each) for each in places[:2]] == ["front", "seen"]
        pair = tab.get_by_role("link", name=re.compile("sov1 to obs1: changed by"))
        pair.press("Enter")
        expect(tab.locator(".panels h3")).to_have_text(["Baseline", "Change", "Illumination"])
        expect(tab.locator(".panels .uplot")).to_have_count(3)
        expect(card(tab, "Section")).not_to_contain_text("Dots are events")  # they came later
        expect(tab.locator("#notices")).to_contain_text("traffic light is amber")
        tab.get_by_text("Back to the map").click()
        expect(slider).to_have_value("52")
        slider.press("End")
        expect(tab.locator(".timeline output")).to_have_text("Now")
        with tab.expect_download() as saved:
            tab.get_by_role("button", name="Save as GeoJSON").click()
        assert json.loads(saved.value.path().read_text())["type"] == "FeatureCollection"
        pair.press("Enter")
        expect(card(tab, "Section")).to_contain_text("Dots are events")
        tab.get_by_role("link", name="The gathers").click()
        expect(card(tab, "The gathers behind a value")).to_contain_text("source sov1")
        tab.get_by_text("Back to the time shifts").click()
        expect(card(tab, "Differential time shift")).to_contain_text("what the weather may")
        expect(card(tab, "NRMS after matching").locator(".uplot")).to_be_visible()


def test_the_map_and_the_events_fit_a_phone(running):
    browser, address = running
    with watched_tab(browser, viewport={"width": 360, "height": 740}, has_touch=True) as tab:
        open_page(tab, address, "overview")
        plan = tab.locator(".view .plan").bounding_box()
        for name in tab.locator(".view .name").all():
            box = name.bounding_box()
            assert plan["x"] <= box["x"] <= plan["x"] + plan["width"] - box["width"]
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
        tab.locator(".view .event.amber circle").tap()
        expect(card(tab, "Magnitude").locator(".uplot")).to_be_visible()
        expect(card(tab, "Injection rate").locator(".uplot")).to_be_visible()
        expect(card(tab, "Place and size")).to_contain_text("amberMw 0.6102 ± 10")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
        open_page(tab, address, "pressure")
        expect(card(tab, "Injected mass")).to_contain_text("injector, from its rate")
