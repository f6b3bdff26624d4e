"""The directions that were shot, the stiffnesses, and their change."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.axes import Axes

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.anisotropy import (
    PlaneWaves,
    StiffnessEstimate,
    compliance_change,
)


def draw_stiffness(
    waves: PlaneWaves,
    estimate: StiffnessEstimate,
    baseline: StiffnessEstimate | None,
    target: Path | BinaryIO,
) -> None:
    matrices = [("Stiffness ÷ density (km²/s²)", estimate.voigt, estimate.sigma, 2)]
    if baseline:
        matrices.append(
            ("Change in compliance (s²/km²)", *compliance_change(baseline, estimate), 4)
        )
    with figure(target, 5.5 * (1 + len(matrices)), 5.5) as drawing:
        compass, *panels = drawing.subplots(1, 1 + len(matrices))
        east, south, _ = waves.slowness_s_km.T
        speeds = 1 / np.linalg.norm(waves.slowness_s_km, axis=1)
        kept = ~estimate.outliers
        dots = compass.scatter(east[kept], -south[kept], 8, speeds[kept])
        compass.plot(east[~kept], -south[~kept], "x", color="0.6", markersize=4)
        drawing.colorbar(dots, label="Phase velocity (km/s)", location="bottom")
        azimuth, sigma = estimate.fast_azimuth_deg
        title = "No fast azimuth is resolved"
        if np.isfinite(azimuth):
            heading = float(np.sin(np.radians(azimuth))), float(np.cos(np.radians(azimuth)))
            compass.axline((0, 0), (1e-3 * heading[0], 1e-3 * heading[1]), color="tab:red")
            title = f"Fast shear wave {azimuth:.0f}° ± {sigma:.1f}° east of north"
        compass.set(title=title, xlabel="Slowness east (s/km)", ylabel="Slowness north (s/km)")
        compass.set_aspect("equal", "datalim")
        for axes, matrix in zip(panels, matrices, strict=True):
            _matrix(axes, *matrix)


def _matrix(axes: Axes, title: str, values: Floats, sigmas: Floats, digits: int) -> None:
    limit = 1.6 * float(np.abs(np.nan_to_num(values)).max()) or 1
    axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, extent=(0.5, 6.5, 6.5, 0.5))
    for (row, column), value in np.ndenumerate(values):
        text = f"{value:.{digits}f}\n±{sigmas[row, column]:.{digits}f}"
        label = text if np.isfinite(value) else "not\nresolved"
        axes.text(column + 1, row + 1, label, ha="center", va="center", size=8)
    axes.set(title=title, facecolor="0.85")
