"""Which of a stream's channels are listened to, as one string of sensors for each well."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.monitor.settings.geometry import Geometry

MOST_LEVELS = 48
_FEWEST_CHANNELS = 3
_SENSORS = ("three-component", "vertical", "fibre", "helical")  # in order of preference


@dataclass(frozen=True)
class Well:
    """`string` counts rows among `channels`, which are the stream's own numbers."""

    stream: str
    name: str
    channels: Integers
    string: String
    positions_m: Floats  # of each level

    @property
    def tags(self) -> dict[str, str]:
        return {"stream": self.stream, "well": self.name}

    @property
    def clamp_spacing_m(self) -> float | None:
        """Only geophones at one spacing make a comb."""
        spacing_m, along_m = self.string.spacing_m, self.string.along_m
        if self.string.fibre or not spacing_m or along_m is None:
            return None
        return spacing_m if np.mean(np.abs(np.diff(along_m) / spacing_m - 1) < 0.02) > 0.6 else None


def wells_of(stream: str, geometry: Geometry) -> list[Well]:
    wells = []
    for name in sorted(set(geometry.wells.tolist()) - {""}):
        for sensor in _SENSORS:
            chosen = (geometry.wells == name) & (geometry.sensors == sensor)
            if chosen.sum() >= _FEWEST_CHANNELS and (
                well := _well(stream, name, geometry, np.flatnonzero(chosen), sensor)
            ):
                wells.append(well)
                break
    return wells


def _well(stream: str, name: str, geometry: Geometry, rows: Integers, sensor: str) -> Well | None:
    positions_m, fibre = geometry.positions_m, sensor in ("fibre", "helical")
    axial = rows[geometry.axial[rows] & np.isfinite(positions_m[rows]).all(axis=1)]
    if not len(axial):
        return None
    depths_m = positions_m[axial, 2]
    if fibre:  # of a loop, one leg
        bottom = len(axial) - 1 - int(depths_m[::-1].argmax())
        axial = axial[: bottom + 1] if 2 * bottom >= len(axial) - 2 else axial[bottom:][::-1]
        axial = axial[:: -(-len(axial) // MOST_LEVELS)]
    else:
        axial = axial[np.argsort(depths_m, kind="stable")]
    levels = axial[:, None]
    if sensor == "three-component":
        across = np.setdiff1d(rows, axial)
        pairs = [across[(positions_m[across] == positions_m[row]).all(axis=1)] for row in axial]
        if all(len(pair) == 2 for pair in pairs):
            levels = np.column_stack([axial, [_north_first(geometry, pair) for pair in pairs]])
    steps_m = np.linalg.norm(np.diff(positions_m[axial], axis=0), axis=1)
    along_m = positions_m[axial[0], 2] + np.append(0, np.cumsum(steps_m))
    string = String(np.arange(levels.size).reshape(levels.shape), along_m, fibre)
    return Well(stream, name, levels.ravel(), string, positions_m[axial])


def _north_first(geometry: Geometry, pair: Integers) -> Integers:
    """So that the second is a quarter turn clockwise of the first."""
    (east, north, _), (next_east, next_north, _) = geometry.axes[pair]
    return pair if north * next_east >= east * next_north else pair[::-1]
