"""Draw the figures of the imaging methods' pages: `python -m docs.figures.imaging [NAME...]`.

Each is the figure that a command or the daemon's job draws, on synthetic input, made smaller.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from sweepwatch.monitor.figures.surface_line import draw_line
from sweepwatch.monitor.geophysics.imaging.surface.flow import LineOptions, process
from sweepwatch.monitor.store import products
from tests.imaging import emulated, lines
from tests.imaging.crosswell import SLOWED, VP_M_S, svelvik
from tests.imaging.otway import A_2007, A_2010, observe
from tests.imaging.tables import write_picks, write_waves
from tests.sites import write_site
from tests.support import ROOT, json_rows

WIDTH_PX = 1000
_PLAN = "plan", ROOT / "config" / "layers.csv", "--reservoir", 298, "--porosity", 0.25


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
    shift = "--offset", 60, "--shift", 0.0003, 0.00001
    json_rows(*_PLAN, "--receivers", 160, 390, *shift, "--out", folder)
    return folder / "plan.png"


def synthetics(folder: Path) -> Path:
    json_rows(*_PLAN, "--receivers", 160, 300, "--out", folder)
    return folder / "synthetics.png"


def layout(folder: Path) -> Path:
    wells = {"obs1": (0, 0), "obs2": (420, 60), "obs3": (160, 380)}
    sources = {"sov1": (260, -160), "sov2": (-120, 240), "sov3": (480, 340)}
    runs = [
        {"channels": f"{100 * n}:{100 * n + 100}", "sensor": "fibre", "well": name}
        | {"from_m": [x, y, 4], "to_m": [x, y, 400]}
        for n, (name, (x, y)) in enumerate(wells.items())
    ]
    listen = {
        name: {"x_m": x, "y_m": y, "pilot": f"das:{300 + n}", "sweep_s": 20}
        for n, (name, (x, y)) in enumerate(sources.items())
    }
    write_site(
        folder, sources=None, listen=listen, streams={"das": {"runs": runs}, "surface": None}
    )
    json_rows(*_PLAN, "--site", folder, "--out", folder)
    return folder / "layout.png"


def surface_line(folder: Path) -> Path:
    dry_s = lines.ground_delays_s(1, 0.003)
    wet_s = dry_s + 0.002 + lines.ground_delays_s(2, 0.0005)
    shots = lines.line(1, dry_s), lines.line(2, wet_s, (260, 275))
    draw_line(process(lines.record(*shots), LineOptions()), folder / "figure.png")
    return folder / "figure.png"


def sweep_design(folder: Path) -> Path:
    return _saved(emulated.sweep_site(folder), "sweep_proposal", {}, folder)


def _saved(offline, kind: str, tags: dict[str, str], folder: Path) -> Path:
    """The figure of the daemon's job."""
    made = emulated.run_jobs(offline, kind)
    product = next(each for each in made if tags.items() <= each.tags.items())
    (folder / "figure.png").write_bytes(products.figure_of(offline.store, product.id))
    return folder / "figure.png"


if __name__ == "__main__":
    for draw in (
        vsp,
        surface_line,
        tomography,
        anisotropy,
        planning,
        synthetics,
        layout,
        sweep_design,
    ):
        name = draw.__name__.replace("_", "-")
        if name in (sys.argv[1:] or [name]):
            with TemporaryDirectory() as scratch, Image.open(draw(Path(scratch))) as drawn:
                picture = drawn.convert("RGB")
            picture.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.BOX)
            picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)
