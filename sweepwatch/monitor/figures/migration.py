"""A migrated section: the baseline, its change, and what could have been seen."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.ticker import MaxNLocator

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.migration.images import CHANGED_SIGMAS, MigratedSection


def draw_section(section: MigratedSection, target: Path | BinaryIO) -> None:
    seen = section.seen
    usual = float(np.percentile(np.abs(section.baseline[seen]), 98))
    # Never so tight that noise looks like news.
    most = max(np.abs(section.change[seen]).max(), CHANGED_SIGMAS * np.median(section.noise[seen]))
    panels = (
        ("Baseline", section.baseline, "Greys", (-usual, usual)),
        ("Change", section.change, "RdBu", (-most, most)),
        ("Noise of the change (1 σ)", section.noise, "viridis", (0, most / CHANGED_SIGMAS)),
        ("Illumination", section.illumination, "cividis", (0, 1)),
    )
    with figure(target, 12, 6.5) as drawing:
        every = drawing.subplots(1, len(panels), sharey=True)
        for axes, (title, image, colours, (low, high)) in zip(every, panels, strict=True):
            mesh = axes.pcolormesh(
                section.x_m, section.z_m, image, cmap=colours, vmin=low, vmax=high
            )
            axes.set(title=title, xlabel="From the source (m)", facecolor="#e8dfcf")
            drawing.colorbar(mesh, location="bottom").locator = MaxNLocator(4)
        every[0].set(ylabel="Depth (m)")
        every[0].invert_yaxis()
        drawing.supxlabel("Reflections over the direct wave. Buff is not seen.", fontsize="medium")
