"""What `plot()` draws for a gather and for shifts."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweepwatch.monitor.figures.shifts import draw_section, draw_shifts, normalised


def plot(dataset: xr.Dataset, axis: Axes | None) -> Axes:
    if axis is None:
        from matplotlib import pyplot  # only here: it chooses a window system

        axis = pyplot.subplots(layout="constrained")[1]
    if "channel" not in dataset.dims:
        dataset = dataset.expand_dims("channel")
    channels = dataset.channel.values
    if "trace" in dataset:
        traces = normalised(dataset.trace.transpose("channel", "lag").values)
        draw_section(axis, traces, channels, dataset.lag.values)
        axis.set_ylabel("Time after the trigger (s)")
        return axis
    for name, label in (("dt", "Raw"), ("dt_differential", "Less the reference")):
        if f"{name}_s" in dataset:
            values_s, sigmas_s = (np.ravel(dataset[f"{name}{end}"]) for end in ("_s", "_sigma_s"))
            draw_shifts(axis, channels, values_s, sigmas_s, label)
    if "dt_differential_s" in dataset:
        axis.legend()
    return axis
