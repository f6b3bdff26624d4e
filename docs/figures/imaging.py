"""Draw the figures of the imaging methods' pages: `python -m docs.figures.imaging [NAME...]`.

Each is the figure that a command or the daemon's job draws, on synthetic input, made smaller.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from sweepwatch.monitor.store import products
from tests.imaging import emulated
from tests.imaging.crosswell import SLOWED, VP_M_S, svelvik
from tests.imaging.otway import A_2007, A_2010, observe
from tests.imaging.tables import write_picks, write_waves
from tests.support import ROOT, json_rows

WIDTH_PX = 1000


def vsp(folder: Path) -> Path:
    offline = emulated.vsp_site(folder, {"plumes": [emulated.PLUME]}, baseline_shots=6)
    for number, day in enumerate(np.append(0.01 * np.arange(6), [3, 3.01])):
        offline.shoot(float(day), (-1) ** number)
    return _saved(offline, "vsp", {"sensor": "fibre"}, folder)


def tomography(folder: Path) -> Path:
    monitor, baseline = (
        write_picks(folder / name, picks, snr=picks.snr)
        for name, picks in (("monitor", svelvik(SLOWED, 2)), ("baseline", svelvik(VP_M_S, 1)))
    )
    json_rows("tomography", monitor, "--baseline", baseline, "--out", folder)
    return folder / "tomogram.png"


def anisotropy(folder: Path) -> Path:
    monitor = write_waves(folder / "monitor", observe(A_2010, 1))
    baseline = write_waves(folder / "baseline", observe(A_2007, 2))
    json_rows("anisotropy", monitor, "--baseline", baseline, "--out", folder)
    return folder / "anisotropy.png"


def planning(folder: Path) -> Path:
    site = "--reservoir", 298, "--porosity", 0.25, "--receivers", 160, 390
    shift = "--offset", 60, "--shift", 0.0003, 0.00001
    json_rows("plan", ROOT / "config" / "layers.csv", *site, *shift, "--out", folder)
    return folder / "plan.png"


def sweep_design(folder: Path) -> Path:
    return _saved(emulated.sweep_site(folder), "sweep_proposal", {}, folder)


def _saved(offline, kind: str, tags: dict[str, str], folder: Path) -> Path:
    """The figure of the daemon's job."""
    made = emulated.run_jobs(offline, kind)
    product = next(each for each in made if tags.items() <= each.tags.items())
    (folder / "figure.png").write_bytes(products.figure_of(offline.store, product.id))
    return folder / "figure.png"


if __name__ == "__main__":
    for draw in (vsp, tomography, anisotropy, planning, sweep_design):
        name = draw.__name__.replace("_", "-")
        if name in (sys.argv[1:] or [name]):
            with TemporaryDirectory() as scratch, Image.open(draw(Path(scratch))) as drawn:
                picture = drawn.convert("RGB")
            picture.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.BOX)
            picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)
