"""The README's picture. Start `sweepwatch demo`, and once each source has swept live:

python -m docs.figures.dashboard ADDRESS
"""

import io
import sys
from pathlib import Path

from PIL import Image

from tests.operations.browser import chromium, open_page

WIDTH_PX = 1280

if __name__ == "__main__":
    with chromium() as browser:
        tab = browser.new_page(locale="en-GB", viewport={"width": WIDTH_PX, "height": 900})
        open_page(tab, sys.argv[1], "overview")
        tab.wait_for_selector(".field svg")
        field = tab.locator(".field").bounding_box()
        whole = Image.open(io.BytesIO(tab.screenshot(full_page=True))).convert("RGB")
    top = whole.crop((0, 0, WIDTH_PX, round(field["y"] + field["height"]) + 8))
    top.quantize(256, Image.Quantize.FASTOCTREE).save(
        Path(__file__).with_suffix(".png"), optimize=True
    )
