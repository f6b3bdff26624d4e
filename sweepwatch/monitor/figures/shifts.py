"""A gather, and time shifts by channel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.spectra import TINY

_MOST_WIGGLES = 48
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
