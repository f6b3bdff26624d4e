"""The maps of a crosswell inversion, its residuals against angle, and equal-depth logs."""

from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.equal_depth import EqualDepthLog
from sweepwatch.monitor.geophysics.imaging.tomography import Tomogram


def draw_tomogram(tomogram: Tomogram, target: Path | BinaryIO) -> None:
    def about_zero(values: object) -> tuple[float, float]:
        limit = max(float(np.abs(np.nan_to_num(np.asarray(values))).max()), 0.1)
        return -limit, limit

    maps = [
        ("Velocity (m/s)", tomogram.velocity_m_s, "viridis", (None, None)),
        ("Change (%)", tomogram.change_percent, "RdBu", about_zero(tomogram.change_percent)),
        ("Reliability", tomogram.reliability, "cividis", (0, 1)),
        ("Residual (%)", tomogram.residual_percent, "PuOr", about_zero(tomogram.residual_percent)),
        ("Ray coverage (m)", tomogram.coverage_m, "Greys", (0, None)),
    ]
    maps = [each for each in maps if np.isfinite(each[1]).any()]
    with figure(target, 13, 8) as drawing:
        above, below = drawing.subfigures(2, 1, squeeze=False, height_ratios=(3, 1))[:, 0]
        panels = above.subplots(1, len(maps), sharey=True)
        for axes, (title, values, colours, (low, high)) in zip(panels, maps, strict=True):
            mesh = axes.pcolormesh(
                tomogram.grid.x_m, tomogram.grid.z_m, values, cmap=colours, vmin=low, vmax=high
            )
            axes.set(title=title, xlabel="Distance (m)", facecolor="0.85")
            above.colorbar(mesh, location="bottom")
        panels[0].set(ylabel="Depth (m)")
        panels[0].invert_yaxis()
        axes, picks = below.subplots(), tomogram.picks
        residual = 100 * tomogram.residuals_s / picks.times_s
        dots = axes.scatter(
            picks.angles_deg, residual, 5, picks.quality, cmap="copper_r", vmin=0, vmax=1
        )
        limit = max(2 * float(np.percentile(np.abs(residual), 98)), 0.01)
        axes.set(
            xlabel="Ray angle below horizontal (°)", ylabel="Residual (%)", ylim=(-limit, limit)
        )
        below.colorbar(dots, label="Pick quality")


def draw_logs(logs: Mapping[str, EqualDepthLog], target: Path) -> None:
    changed = any(np.isfinite(each.change_percent).any() for each in logs.values())
    with figure(target, 4 + 3 * len(logs), 8) as drawing:
        panels = drawing.subplots(1 + changed, len(logs), sharey=True, squeeze=False)
        for column, (wave, log) in zip(panels.T, logs.items(), strict=True):
            column[0].plot(log.velocity_m_s, log.depths_m, ".-")
            column[0].set(title=wave, xlabel="Velocity (m/s)", ylabel="Depth (m)")
            for axes in column[1:]:
                margin = np.nan_to_num(2 * log.change_sigma_percent)
                axes.axvspan(-margin, margin, color="0.85")
                axes.plot(log.change_percent, log.depths_m, ".-", color="tab:red")
                axes.set(xlabel="Change (%), and twice its scatter", ylabel="Depth (m)")
        panels[0, 0].invert_yaxis()
