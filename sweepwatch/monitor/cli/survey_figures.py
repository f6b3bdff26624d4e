"""The gather and the shifts of `process`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.figures.shifts import draw_section, draw_shifts, normalised
from sweepwatch.monitor.geophysics.active.gather import equalise
from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.survey import StackResult

_MOST_TRACES = 600


def draw_survey(baseline: Stack, results: Sequence[StackResult], folder: Path) -> None:
    _draw_gathers(baseline, results, folder / "gather.png")
    _draw_shifts(results, folder / "shifts.png")


def _draw_gathers(baseline: Stack, results: Sequence[StackResult], path: Path) -> None:
    count = len(results[0].comparison.flags)
    channels = np.arange(0, count, -(-count // _MOST_TRACES))
    last = next(result for result in reversed(results) if result.gathers)
    pair = equalise(stack_senses(baseline, channels), stack_senses(last.gathers, channels))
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
            axis.set_title(title, parse_math=False)
        axes[0].set_ylabel("Time after the trigger (s)")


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
