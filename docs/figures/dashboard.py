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
        field = Image.open(io.BytesIO(tab.locator(".field").screenshot())).convert("RGB")
    field.quantize(256, Image.Quantize.FASTOCTREE).save(
        Path(__file__).with_suffix(".png"), optimize=True
    )
