"""The Chromium on PATH, kept off the network."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import need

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


def open_page(tab, address, page):
    tab.goto(f"{address}/#{page}")
    tab.wait_for_selector(f"main[data-page='{page}']", state="attached", timeout=60_000)
