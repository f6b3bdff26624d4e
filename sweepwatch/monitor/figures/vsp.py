"""A VSP: the record, interval velocities, the upgoing waves and the corridor stack."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.synthetic import WellTie
from sweepwatch.monitor.geophysics.imaging.vsp import VspChange, VspProfile


def draw_vsp(
    profile: VspProfile, change: VspChange | None, tie: WellTie | None, target: Path | BinaryIO
) -> None:
    record, model, times_s = profile.record, profile.model.intervals, profile.times_s
    with figure(target, 14, 7) as drawing:
        panels = list(
            drawing.subplots(
                1, 5 if change else 4, width_ratios=[2, 2, 1, 1, 1][: 4 + bool(change)]
            )
        )
        raw, section, corridor, speeds = panels[:4]
        lags_s = record.grid.lags_s
        shown = (lags_s >= 0) & (lags_s < np.nanmax(profile.first_breaks_s) + 0.3)
        traces = record.traces[:, shown]
        traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30)
        raw.pcolormesh(record.depths_m, lags_s[shown], traces.T, cmap="Greys", vmin=-0.4, vmax=0.4)
        raw.plot(record.depths_m, profile.first_breaks_s, ".", color="tab:red", markersize=3)
        raw.set(title="Record and first breaks", xlabel="Depth (m)", ylabel="Time (s)")
        limit = float(np.abs(profile.corridor).max()) or 1
        section.pcolormesh(
            profile.depths_m, times_s, profile.upgoing.T, cmap="RdBu", vmin=-limit, vmax=limit
        )
        section.set(title="Upgoing P", xlabel="Depth (m)", ylabel="Two-way time (s)")
        corridor.sharey(section)
        corridor.plot(profile.corridor, times_s, "k", linewidth=1, label="Baseline")
        corridor.fill_betweenx(times_s, np.maximum(profile.corridor, 0), color="k")
        if tie:
            corridor.plot(tie.trace, times_s, "tab:green", label=f"Log, r = {tie.correlation:.2f}")
        if change:
            corridor.plot(change.difference, times_s, "tab:red", label="Change")
        corridor.set(title="Corridor stack", xlabel="Share of the direct wave")
        corridor.legend(loc="lower center", fontsize=8)
        middles_m = (model.edges_m[1:] + model.edges_m[:-1]) / 2
        intervals = [(speeds, model.values, model.sigmas, "Velocity (m/s)")]
        if change:
            intervals.append(
                (panels[4], 100 * change.dvv.values, 100 * change.dvv.sigmas, "Change (%)")
            )
        for axes, values, sigmas, title in intervals:
            axes.stairs(values, model.edges_m, orientation="horizontal", baseline=None)
            axes.errorbar(values, middles_m, xerr=sigmas, fmt="none")
            axes.set(title=title, ylabel="Depth (m)")
        for axes in (raw, section, *panels[3:]):
            axes.invert_yaxis()
