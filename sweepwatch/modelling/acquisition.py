"""Sources and receivers, as weights on the grid's two velocities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sweepwatch.arrays import Floats
from sweepwatch.modelling.grid import REACH, STENCIL, Mesh, interpolation

Weights = tuple[sparse.csr_array, sparse.csr_array]  # on vx and on vz, each channel × cell
DOWN, ALONG = (0.0, 1.0), (1.0, 0.0)


@dataclass(frozen=True)
class LineSource:
    """A line force of 1 N/m in `direction` (x, z). With none, an explosion of 1 N·m/m."""

    x_m: float
    z_m: float
    direction: tuple[float, float] | None = DOWN

    def weights(self, grid: Mesh) -> Weights:
        """By reciprocity, those of a geophone, or of a sensor of dilatation."""
        if self.direction is not None:
            return receiver_weights([Receiver(self.x_m, self.z_m, self.direction)], grid)
        # The divergence at each point of normal stress nearby, from the velocities about it.
        columns, across = (each[0] for each in interpolation(grid.nodes_m, np.array([self.x_m])))
        rows, down = (each[0] for each in interpolation(grid.centres_m, np.array([self.z_m])))
        reach = np.arange(-REACH, REACH)[:, None]
        by_x = columns + reach, STENCIL[:, None] / grid.spacing_m * across
        by_z = np.abs(rows + reach + 1), grid.depth_weights(False, False)[:, rows] * down
        on_vx = _products(grid, *(each.reshape(1, -1) for each in (*by_x, rows, down)))
        on_vz = _products(grid, *(each.reshape(1, -1) for each in (columns, across, *by_z)))
        return on_vx, on_vz


@dataclass(frozen=True)
class Receiver:
    """A geophone: velocity in `direction` (x, z). With a gauge length, a straight fibre.

    The fibre gives strain rate, positive in extension: the difference of velocity between the
    gauge's ends, over its length. A gauge stops at the surface.
    """

    x_m: float
    z_m: float
    direction: tuple[float, float] = DOWN
    gauge_m: float = 0.0

    def points(self) -> list[tuple[float, float, float]]:
        """The x, z and weight of each velocity that it sums."""
        if not self.gauge_m:
            return [(self.x_m, self.z_m, 1.0)]
        along, down = self.direction
        ends = [-self.gauge_m / 2, self.gauge_m / 2]
        ends = [end if self.z_m + end * down >= 0 else -self.z_m / down for end in ends]
        return [
            (self.x_m + end * along, self.z_m + end * down, sign / (ends[1] - ends[0]))
            for end, sign in zip(ends, (-1, 1), strict=True)
        ]


def receiver_weights(receivers: Sequence[Receiver], grid: Mesh) -> Weights:
    points = [(n, *point) for n, each in enumerate(receivers) for point in each.points()]
    channel, x_m, z_m, weight = (np.array(column) for column in zip(*points, strict=True))
    directions = np.array([each.direction for each in receivers])[channel]

    def summed(part: int, columns_m: Floats, rows_m: Floats) -> sparse.csr_array:
        at_points = _products(grid, *interpolation(columns_m, x_m), *interpolation(rows_m, z_m))
        shares = weight * directions[:, part]
        return sparse.csr_array((shares, (channel, np.arange(len(channel))))) @ at_points

    return summed(0, grid.halves_m, grid.centres_m), summed(1, grid.nodes_m, grid.edges_m)


def _products(
    grid: Mesh, columns: np.ndarray, across: Floats, rows: np.ndarray, down: Floats
) -> sparse.csr_array:
    """Each place's weight on each cell, from its weights on columns and on rows."""
    cells = columns[:, :, None] * grid.shape[1] + rows[:, None, :]
    weights = across[:, :, None] * down[:, None, :]
    places = np.repeat(np.arange(len(cells)), cells[0].size)
    shape = len(cells), math.prod(grid.shape)
    return sparse.csr_array((weights.ravel(), (places, cells.ravel())), shape)
