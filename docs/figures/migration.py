"""Draw the figure of the migration page: `python -m docs.figures.migration`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from benchmarks import earths, reflections
from benchmarks.shots import Shots

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        out, shots = Path(scratch), Shots(earths.cached(101), "far", 101)
        reflections.write_shots(out, shots, "dry", range(8))
        reflections.write_shots(out, shots, "offwell+rain", range(8, 16))
        reflections.migrated(out, "--out", scratch)
        drawn = (
            Image.open(out / "section.png").convert("RGB").resize((1000, 542), Image.Resampling.BOX)
        )
    drawn.quantize(256, Image.Quantize.FASTOCTREE).save(
        Path(__file__).with_name("migration.png"), optimize=True
    )
