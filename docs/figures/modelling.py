"""Draw the figure of the modelling page: `python -m docs.figures.modelling`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.support import ROOT, sweepwatch

WIDTH_PX = 1000
EXAMPLE = (
    "--well 60 --depths 100 400 --q 80 --source orbital --sweep 16 "
    "--plume top=295,base=302,vp=-10% --noise 0.1"
)

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        out = Path(scratch)
        sweepwatch("model", ROOT / "config/layers.csv", *EXAMPLE.split(), "--out", out, check=True)
        with Image.open(out / "well-60" / "gather.png") as drawn:
            picture = drawn.convert("RGB")
    picture.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.BOX)
    picture.quantize(128).save(Path(__file__).with_name("modelling.png"), optimize=True)
