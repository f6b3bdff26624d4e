"""The lock-out and the notices of every page, in Chromium."""

from playwright.sync_api import expect

from sweepwatch.monitor.web.access import token_of
from tests.daemon.test_stop import edit, live, sov1
from tests.operations.browser import chromium


def test_a_lock_out_and_a_reload_from_the_dashboard(tmp_path):
    with live(tmp_path, {}, {}) as (site, _), chromium() as browser:
        expect.set_options(timeout=60_000)
        tab = browser.new_page(viewport={"width": 380, "height": 800})
        tab.goto(f"{site.web.address}/#token={token_of(site)}")
        tab.get_by_role("link", name="Schedule").click()
        dialog = tab.locator("dialog")

        def press(place, name):
            place.get_by_role("button", name=name, exact=True).click()

        press(tab, "Lock out")
        dialog.get_by_label("Your name").fill("Ann")
        dialog.get_by_label("Reason").fill("<b>new bearing</b>")
        press(dialog, "Lock out")
        expect(tab.locator("#toast")).to_have_text("sov1: locked out. Rotor: at rest.")
        expect(tab.locator(".item .pill")).to_have_text("locked out")
        expect(tab.locator("main")).to_contain_text("lock-out by Ann: <b>new bearing</b>")
        for barred in ("Arm", "Clear"):
            expect(tab.get_by_role("button", name=barred, exact=True)).to_be_disabled()

        edit(tmp_path, '"every_s" = 1', '"every_s" = 7200')
        expect(tab.locator("#notices")).to_contain_text("in sources.sov1.schedule.every_s")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 380
        tab.screenshot(path=tmp_path / "locked.png", full_page=True)
        press(tab, "Reload")
        press(dialog, "Reload")
        expect(tab.locator("#notices")).to_be_empty()
        expect(tab.locator(".item")).to_contain_text("Every2 h")

        press(tab, "Remove lock-out")
        press(dialog, "Remove")
        expect(tab.locator(".item .pill")).to_have_text("stopped")
        assert sov1(site)["lock_outs"] == []
