"""A gather, and time shifts by channel and against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.spectra import TINY

_MOST_WIGGLES = 48
_MOST_LINES = 10  # as many as there are colours
_COLOURED_QUANTILE = 0.98  # a few wild values do not set the scale
_LEAD_SHOWN = 0.05  # of the lags after the trigger
_SIGMAS_95 = 1.96


def normalised(traces: Floats, by: Floats | None = None) -> Floats:
    """Each over its own peak, or over that of its row in `by`."""
    peaks = np.abs(traces if by is None else by).max(axis=1, keepdims=True)
    scaled: Floats = np.clip(traces / (peaks + TINY), -1, 1)
    return scaled


def draw_section(axis: Axes, traces: Floats, channels: Integers, lags_s: Floats) -> None:
    """Wiggles for a few channels and an image for many, with time running down."""
    shown = lags_s >= -_LEAD_SHOWN * lags_s[-1]
    traces, lags_s = traces[:, shown], lags_s[shown]
    if len(traces) <= _MOST_WIGGLES:
        for channel, trace in zip(channels, traces, strict=True):
            axis.plot(channel + 0.7 * trace, lags_s, "k", linewidth=0.5)
        axis.locator_params("x", integer=True)
    else:
        extent = (channels[0] - 0.5, channels[-1] + 0.5, lags_s[-1], lags_s[0])
        axis.imshow(traces.T, cmap="RdBu_r", vmin=-0.7, vmax=0.7, extent=extent, aspect="auto")
    axis.set(xlabel="Channel", ylim=(lags_s[-1], lags_s[0]))


def draw_windows(axis: Axes, channels: Integers, start_s: Floats, stop_s: Floats) -> None:
    """Shade what was timed on each trace of a section."""
    half = np.diff(channels).min() / 2 if len(channels) > 1 else 0.5
    edges = np.column_stack([channels - half, channels + half]).ravel()
    start_s, stop_s = np.repeat(start_s, 2), np.repeat(stop_s, 2)
    axis.fill_between(edges, start_s, stop_s, color="tab:green", alpha=0.2, label="Timed window")


def draw_shifts(
    axis: Axes,
    channels: Integers,
    dt_s: Floats,
    sigma_s: Floats,
    label: str,
    colour: ColorType | None = None,
) -> None:
    dt_ms, margin_ms = 1e3 * dt_s, 1e3 * _SIGMAS_95 * sigma_s
    [line] = axis.plot(channels, dt_ms, ".-", color=colour, label=label.replace("$", r"\$"))
    axis.fill_between(
        channels, dt_ms - margin_ms, dt_ms + margin_ms, color=line.get_color(), alpha=0.2
    )
    axis.set(xlabel="Channel", ylabel="Time shift (ms), with 95% interval")
    axis.grid(visible=True, alpha=0.3)


def draw_history(axis: Axes, times: Any, dt_s: Floats, sigma_s: Floats, label: str) -> None:
    """Stack × channel shifts against `times`: a line for each of a few channels, else an image."""
    dt_ms, channels = 1e3 * dt_s, np.arange(dt_s.shape[1])
    if len(channels) <= _MOST_LINES:
        for channel, margin_ms in zip(channels, 1e3 * _SIGMAS_95 * sigma_s.T, strict=True):
            axis.errorbar(times, dt_ms[:, channel], margin_ms, fmt=".-", label=str(channel))
        axis.set_ylabel(f"{label}, with 95% interval")
        axis.legend(title="Channel", loc="upper left", bbox_to_anchor=(1, 1))
        axis.grid(visible=True, alpha=0.3)
        return
    limit_ms = np.nanquantile(np.abs(dt_ms), _COLOURED_QUANTILE) + TINY
    image = axis.pcolormesh(times, channels, dt_ms.T, cmap="RdBu_r", vmin=-limit_ms, vmax=limit_ms)
    axis.set(
        ylabel="Channel (grey where flagged)", facecolor="0.6", ylim=(channels[-1] + 0.5, -0.5)
    )
    axis.figure.colorbar(image, ax=axis, label=label)
