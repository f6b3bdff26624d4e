"""The gather and the shifts of `process`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.active.gather import equalise
from sweepwatch.monitor.geophysics.spectra import TINY
from sweepwatch.monitor.workers.comparing import Stack, read_stack
from sweepwatch.monitor.workers.survey import StackResult

_MOST_TRACES = 600
_MOST_WIGGLES = 48


def draw_survey(baseline: Stack, results: Sequence[StackResult], folder: Path) -> None:
    _draw_gathers(baseline, results, folder / "gather.png")
    _draw_shifts(results, folder / "shifts.png")


def _draw_gathers(baseline: Stack, results: Sequence[StackResult], path: Path) -> None:
    count = len(results[0].comparison.flags)
    channels = np.arange(0, count, -(-count // _MOST_TRACES))
    last = next(result for result in reversed(results) if result.gathers)
    pair = equalise(read_stack(baseline, channels), read_stack(last.gathers, channels))
    scale = np.abs(pair.old).max(axis=1, keepdims=True) + TINY
    panels = {"Baseline": pair.old}
    if len(results) > 1:
        panels |= {
            f"Last stack ({last.shots[0].path.name})": pair.new,
            "Difference": pair.new - pair.old,
        }
    shown = pair.grid.lags_s >= -0.05 * pair.grid.lags_s[-1]
    with figure(path) as drawing:
        axes = drawing.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axis, (title, traces) in zip(axes, panels.items(), strict=True):
            _section(
                axis, np.clip(traces / scale, -1, 1)[:, shown], channels, pair.grid.lags_s[shown]
            )
            axis.set_title(title, parse_math=False)
        axes[0].set_ylabel("Time after the trigger (s)")


def _section(
    axis: Axes, traces: Floats, channels: Sequence[int] | np.ndarray, lags_s: Floats
) -> None:
    if len(traces) <= _MOST_WIGGLES:
        for channel, trace in zip(channels, traces, strict=True):
            axis.plot(channel + 0.7 * trace, lags_s, "k", linewidth=0.5)
        axis.locator_params("x", integer=True)
    else:
        extent = (-0.5, channels[-1] + 0.5, lags_s[-1], lags_s[0])
        axis.imshow(traces.T, cmap="RdBu_r", vmin=-0.7, vmax=0.7, extent=extent, aspect="auto")
    axis.set(xlabel="Channel", ylim=(lags_s[-1], lags_s[0]))


def _draw_shifts(results: Sequence[StackResult], path: Path) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(results)))
    with figure(path, height=5) as drawing:
        axis = drawing.subplots()
        for result, colour in zip(results, colours, strict=True):
            dt_ms, margin_ms = 1e3 * result.comparison.dt_s, 1960 * result.comparison.dt_sigma_s
            channels = np.arange(len(dt_ms))
            axis.plot(
                channels,
                dt_ms,
                ".-",
                color=colour,
                label=result.shots[0].path.name.replace("$", r"\$"),
            )
            axis.fill_between(
                channels, dt_ms - margin_ms, dt_ms + margin_ms, color=colour, alpha=0.2
            )
        axis.set(xlabel="Channel", ylabel="Time shift (ms), with 95% interval")
        axis.set_title("Positive is later than the baseline; flagged channels are left out")
        axis.grid(alpha=0.3)
        if len(results) <= 12:
            drawing.legend(loc="outside right upper")
