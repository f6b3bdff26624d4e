"""Which of a stream's channels are monitored, as an array for each well and for the surface."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray, levels_by_position
from sweepwatch.monitor.settings.geometry import Geometry

SURFACE = "(surface)"
_FEWEST_CHANNELS = 3  # a design choice: the fewest that a coincidence trigger asks for
_SENSORS = ("three-component", "vertical", "fibre", "helical")  # in order of preference


@dataclass(frozen=True)
class MonitoredWell:
    """`array` counts rows among `channels`, which are the stream's own numbers."""

    stream: str
    name: str
    channels: Integers
    array: ReceiverArray
    positions_m: Floats  # of each level

    @property
    def tags(self) -> dict[str, str]:
        return {"stream": self.stream, "well": self.name}


def monitored_wells(stream: str, geometry: Geometry) -> list[MonitoredWell]:
    """The placed channels that are in no well come last, as if in one named `SURFACE`."""
    names = sorted(set(geometry.wells.tolist()) - {""})
    return [well for name in (*names, "") if (well := _well(stream, name, geometry))]


def _well(stream: str, name: str, geometry: Geometry) -> MonitoredWell | None:
    for sensor in _SENSORS:
        channels = np.flatnonzero((geometry.wells == name) & (geometry.sensors == sensor))
        if len(channels) < _FEWEST_CHANNELS:
            continue
        if found := levels_by_position(
            channels,
            geometry.positions_m,
            geometry.axes,
            geometry.axial,
            fibre=sensor in ("fibre", "helical"),
            three_component=sensor == "three-component",
            in_well=bool(name),
        ):
            levels, array = found
            positions_m = geometry.positions_m[levels[:, 0]]
            return MonitoredWell(stream, name or SURFACE, levels.ravel(), array, positions_m)
    return None
