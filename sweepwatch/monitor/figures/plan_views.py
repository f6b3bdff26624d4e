"""plan's offset synthetics, and its map of what a layout would see."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.coverage import CoverageMap, Footprint, PlannedSensors
from sweepwatch.monitor.geophysics.imaging.offset_synthetics import OffsetSynthetics
from sweepwatch.monitor.geophysics.spectra import TINY


def draw_synthetics(
    by_saturation: Mapping[float, OffsetSynthetics],
    offsets_m: Sequence[float],
    reservoir_s: Floats,
    target: Path,
) -> None:
    first = next(iter(by_saturation.values()))
    above = {"Brine": first.brine} | {f"{s:.0%} CO₂": g.co2 for s, g in by_saturation.items()}
    below = {f"{s:.0%} CO₂ less brine": g.difference for s, g in by_saturation.items()}
    shown = [*above.items(), *below.items()]
    scale = max(float(np.abs(gather).max()) for _, gather in shown) + TINY
    with figure(target, 13, 8) as drawing:
        panels = list(drawing.subplots(2, len(above), sharey=True).flat)
        panels.pop(len(above)).remove()
        for axes, (title, gather) in zip(panels, shown, strict=True):
            for place, trace in enumerate(np.vstack([gather, gather.mean(axis=0)]) / scale):
                axes.plot(place + trace, first.times_s, "k", linewidth=0.7)
                axes.fill_betweenx(first.times_s, place, place + np.maximum(trace, 0), color="k")
            axes.axhspan(*reservoir_s, color="tab:orange", alpha=0.3)
            labels = [*(f"{each:.0f}" for each in offsets_m), "Stack"]
            axes.set_xticks(range(len(labels)), labels, fontsize=8)
            axes.set(title=title, xlabel="Offset (m)", xlim=(-1, len(labels)))
        panels[0].set(ylabel="Two-way time (s)", ylim=first.times_s[[-1, 0]])
        drawing.suptitle(f"Reuss mixing. One trace's spacing is a reflectivity of {scale:.2f}.")


def draw_layout(
    sources_m: Mapping[str, Floats],
    wells: Mapping[str, PlannedSensors],
    footprints: Sequence[Footprint],
    seen: CoverageMap,
    target: Path,
) -> None:
    with figure(target, 10, 8) as drawing:
        axes, most = drawing.subplots(), max(int(seen.pairs.max()), 1)
        colours = colormaps["YlGnBu"](np.linspace(0.25, 0.8, most))
        mesh = axes.contourf(
            seen.x_m, seen.y_m, seen.pairs, np.arange(most + 1) + 0.5, colors=colours
        )
        drawing.colorbar(mesh, ticks=range(1, most + 1), label="Pairs that see it by reflection")
        crossings_m = np.vstack([each.crossings_m for each in footprints])
        axes.plot(*crossings_m.T, ".", color="tab:orange", markersize=4, label="Direct rays cross")
        for name, place_m in sources_m.items():
            axes.plot(*place_m[:2], "*", color="tab:red", markersize=13)
            axes.annotate(name, tuple(place_m[:2]), (6, 6), textcoords="offset points")
        for name, sensors in wells.items():
            axes.plot(*sensors.positions_m[:, :2].T, "k.", markersize=6 if name else 2)
            head_m = tuple(sensors.positions_m[0, :2])
            axes.annotate(name, head_m, (6, -12), textcoords="offset points")
        axes.set(title="What the layout sees of the reservoir", aspect="equal")
        axes.set(xlabel="East (m)", ylabel="North (m)")
        axes.legend(loc="upper left")
