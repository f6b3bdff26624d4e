"""The gather and the shifts of `process`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from sweepwatch.arrays import Floats
from sweepwatch.monitor.cli.output import Row
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.figures.shifts import (
    draw_history,
    draw_section,
    draw_shifts,
    draw_windows,
    normalised,
)
from sweepwatch.monitor.geophysics.active.gather import equalise
from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.survey import StackResult

_MOST_TRACES = 600
_SERIES = {
    ("dt_s", "dt_sigma_s"): "Time shift (ms)",
    ("dt_differential_s", "dt_differential_sigma_s"): "Less the reference (ms)",
}


def draw_survey(
    baseline: Stack, results: Sequence[StackResult], rows: Sequence[Row], folder: Path
) -> None:
    _draw_gathers(baseline, results, folder / "gather.png")
    _draw_shifts(results, folder / "shifts.png")
    if len(results) > 1:
        _draw_history(results, rows, folder / "history.png")


def _draw_gathers(baseline: Stack, results: Sequence[StackResult], path: Path) -> None:
    count = len(results[0].comparison.flags)
    channels = np.arange(0, count, -(-count // _MOST_TRACES))
    last = next(result for result in reversed(results) if result.gathers)
    pair = equalise(stack_senses(baseline, channels), stack_senses(last.gathers, channels))
    window_s = last.comparison.window_start_s, last.comparison.window_stop_s
    panels = {"Baseline": pair.baseline_traces}
    if len(results) > 1:
        panels |= {
            f"Last stack ({last.shots[0].name})": pair.monitor_traces,
            "Difference": pair.monitor_traces - pair.baseline_traces,
        }
    with figure(path) as drawing:
        axes = drawing.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axis, (title, traces) in zip(axes, panels.items(), strict=True):
            scaled = normalised(traces, pair.baseline_traces)
            draw_section(axis, scaled, channels, pair.grid.lags_s)
            draw_windows(axis, channels, *(each[channels] for each in window_s))
            axis.set_title(title, parse_math=False)
        axes[0].set_ylabel("Time after the trigger (s)")
        drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center")


def _draw_shifts(results: Sequence[StackResult], path: Path) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(results)))
    with figure(path, height=5) as drawing:
        axis = drawing.subplots()
        for result, colour in zip(results, colours, strict=True):
            found, label = result.comparison, result.shots[0].name
            channels = np.arange(len(found.dt_s))
            draw_shifts(axis, channels, found.dt_s, found.dt_sigma_s, label, colour)
        axis.set_title("Positive is later than the baseline; flagged channels are left out")
        if len(results) <= 12:
            drawing.legend(loc="outside right upper")


def _draw_history(results: Sequence[StackResult], rows: Sequence[Row], path: Path) -> None:
    def column(key: str) -> Floats:
        return np.array([row[key] for row in rows], float).reshape(len(results), -1)

    times_ns = [result.shots[0].trigger_ns for result in results]
    dated = None not in times_ns and len(set(times_ns)) == len(times_ns)
    times = np.array(times_ns, "datetime64[ns]") if dated else np.arange(1, len(results) + 1)
    series = {label: (column(dt), column(sigma)) for (dt, sigma), label in _SERIES.items()}
    shown = [label for label, (dt_s, _) in series.items() if np.isfinite(dt_s).any()]
    with figure(path) as drawing:
        axes = drawing.subplots(max(len(shown), 1), sharex=True, squeeze=False)[:, 0]
        for axis, label in zip(axes, shown, strict=False):
            draw_history(axis, times, *series[label], label)
        axes[-1].set_xlabel("Time (UTC)" if dated else "Stack")
        if not dated:
            axes[-1].locator_params("x", integer=True)
