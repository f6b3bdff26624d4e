"""A surface line: a shot before and after filtering, its velocities and statics, its sections."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.surface.flow import LineImage
from sweepwatch.monitor.geophysics.spectra import TINY

_CLIP = 0.8  # of the largest value
_LEAST_CHANGE = 0.05  # of the baseline: a smaller difference is not drawn at full colour


def draw_line(image: LineImage, target: Path) -> None:
    record, change, times_s = image.record, image.change, image.record.times_s
    midpoints_m = record.spread.midpoints_m
    sections = [("Stack", image.stack, _CLIP), ("Migrated", image.migrated, _CLIP)]
    if change:
        limit = max(_CLIP * float(np.abs(change.migrated).max()), _LEAST_CHANGE)
        sections.append((f"Migrated change, × {_CLIP / limit:.1f}", change.migrated, limit))
    with figure(target, 15, 10) as drawing:
        above, below = drawing.subfigures(2, 1, squeeze=False)[:, 0]
        raw, clean, scan, statics = above.subplots(1, 4)
        shot = record.shots[0, len(record.shots[0]) // 2]
        shot = shot / (np.abs(shot).max(axis=1, keepdims=True) + TINY)
        stations_m = record.spread.along_m[1]
        _draw_traces(raw, "The middle shot", stations_m, times_s, shot, 0.2, "Greys")
        limit = 3 * float(image.conditioned.std())
        _draw_traces(clean, "Filtered", stations_m, times_s, image.conditioned, limit, "Greys")
        scan.pcolormesh(image.scan.velocities_m_s, times_s, image.scan.semblance.T, cmap="Blues")
        scan.plot(image.velocities.rms_at(times_s), times_s, "tab:red", linewidth=1)
        scan.plot(image.velocities.rms_m_s, image.velocities.times_s, ".", color="tab:red")
        scan.set(title="Semblance", xlabel="RMS velocity (m/s)", ylim=(times_s[-1], 0))
        _draw_statics(statics, image)
        for axes, (title, section, limit) in zip(
            below.subplots(1, len(sections), sharey=True), sections, strict=True
        ):
            _draw_traces(axes, title, midpoints_m, times_s, section, limit, "RdBu")


def _draw_traces(
    axes: Axes, title: str, along_m: Floats, times_s: Floats, traces: Floats, limit: float, ink: str
) -> None:
    axes.pcolormesh(along_m, times_s, traces.T, cmap=ink, vmin=-limit, vmax=limit)
    axes.set(title=title, xlabel="Along the line (m)", ylabel="Time (s)", ylim=(times_s[-1], 0))


def _draw_statics(axes: Axes, image: LineImage) -> None:
    shots_m, stations_m = image.record.spread.along_m
    delays = [("Baseline", image.statics, "k")]
    if image.change:
        delays.append(("Repeat, later by", image.change.statics, "tab:red"))
    for name, found, colour in delays:
        axes.plot(stations_m, 1e3 * found.stations_s, color=colour, linewidth=1, label=name)
        axes.plot(shots_m, 1e3 * found.shots_s, "v", color=colour, markersize=4)
    axes.set(title="Statics of stations and shots (▾)", xlabel="Along the line (m)", ylabel="ms")
    axes.legend(fontsize=8)
