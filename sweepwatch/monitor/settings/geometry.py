"""Where each channel of a stream is, and which way it points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.settings.streams import Stream

_COMPONENT_AXES = np.array([(0.0, 0, 1), (0, 1, 0), (1, 0, 0)])


@dataclass(frozen=True)
class Geometry:
    """One row per channel. An unplaced channel has NaN for a position and "" for a sensor."""

    positions_m: Floats  # x east, y north, z depth
    axes: Floats
    sensors: NDArray[np.str_]
    wells: NDArray[np.str_]

    @property
    def depths_m(self) -> Floats:
        return self.positions_m[:, 2]

    @property
    def axial(self) -> Mask:
        """Fibre and vertical geophones: the channels on which direct P is measured."""
        across = (self.sensors == "three-component") & (np.abs(self.axes[:, 2]) < 0.7)
        mask: Mask = ~across & ~np.isin(self.sensors, ("", "accelerometer"))
        return mask

    def between(self, top_m: float, bottom_m: float) -> Mask:
        return (self.depths_m >= top_m) & (self.depths_m < bottom_m)


def geometry_of(stream: Stream, channels: int | None = None) -> Geometry:
    """For `channels` channels, or as many as the site file places."""
    placed = max((run.channels[1] for run in stream.runs), default=0)
    if channels is None:
        channels = len(stream.channels) if stream.driver == "seedlink" else placed
    size = max(channels, placed)
    positions, axes = np.full((size, 3), np.nan), np.tile(_COMPONENT_AXES[0], (size, 1))
    sensors, wells = [""] * size, [""] * size
    for run in stream.runs:
        rows, count = slice(*run.channels), run.channels[1] - run.channels[0]
        each = 3 if run.sensor == "three-component" else 1
        levels = np.linspace(run.from_m, run.to_m or run.from_m, count // each)
        positions[rows] = np.repeat(levels, each, axis=0)
        along = levels[-1] - levels[0]
        if each == 3:
            axes[rows] = np.tile(_COMPONENT_AXES, (len(levels), 1))
        elif run.sensor in ("fibre", "helical") and along.any():
            axes[rows] = along / np.linalg.norm(along)
        sensors[rows], wells[rows] = [run.sensor] * count, [run.well or ""] * count
    return Geometry(
        positions[:channels],
        axes[:channels],
        np.array(sensors[:channels], str),
        np.array(wells[:channels], str),
    )
