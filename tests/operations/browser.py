"""The Chromium on PATH, kept off the network."""

import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import need

expect.set_options(timeout=60_000)
PAGES = (
    "overview", "shifts", "source", "pressure", "cement", "events", "imaging", "series", "alerts",
    "schedule",
)  # fmt: skip
_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    need(path, "chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS.split())


@contextmanager
def watched_tab(browser, **options):
    """A console error, or a request that leaves this machine, fails the test."""
    page, problems = browser.new_page(locale="en-GB", **options), []
    page.set_default_timeout(60_000)
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda r: re.match(r"http(?!://127\.0\.0\.1)", r.url) and problems.append(r))
    page.problems = problems
    yield page
    page.close()
    assert problems == []


def card(tab, title):
    return tab.locator(".card", has=tab.get_by_role("heading", name=title, exact=True))


def open_page(tab, address, page):
    tab.goto(f"{address}/#{page}")
    tab.wait_for_selector(f"main[data-page='{page}']", state="attached", timeout=60_000)
