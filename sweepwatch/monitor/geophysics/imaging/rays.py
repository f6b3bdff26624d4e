"""First-arrival rays through a grid: the shortest path on a graph, then bent to least time."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sweepwatch.arrays import Floats, Integers

_REACH = 4  # cells that one edge of the graph may span
_BENDS = 12
_RAYS_AT_ONCE = 500


@dataclass(frozen=True)
class CellGrid:
    """Cells in a vertical plane, row by row from the top. Values are linear between centres."""

    x_m: Floats
    z_m: Floats
    step_m: tuple[float, float]

    @classmethod
    def around(cls, points_m: Floats, cell_m: float) -> "CellGrid":
        low, high = points_m.min(axis=0), points_m.max(axis=0)
        size = np.maximum(high - low, 2 * cell_m)
        counts = np.round(size / cell_m).astype(int)
        steps, corner = size / counts, (low + high - size) / 2
        x_m, z_m = (corner[axis] + (np.arange(counts[axis]) + 0.5) * steps[axis] for axis in (0, 1))
        return cls(x_m, z_m, (float(steps[0]), float(steps[1])))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.z_m), len(self.x_m)

    @cached_property
    def centres_m(self) -> Floats:
        return np.stack(np.meshgrid(self.x_m, self.z_m), axis=-1).reshape(-1, 2)

    def locate(self, x_m: Floats, z_m: Floats) -> tuple[Integers, Floats, Floats]:
        """The centre above and to the left of each point, and the shares of a step beyond it."""
        rows, columns = self.shape
        across = np.clip((x_m - self.x_m[0]) / self.step_m[0], 0, columns - 1)
        down = np.clip((z_m - self.z_m[0]) / self.step_m[1], 0, rows - 1)
        column = np.minimum(across.astype(np.intp), columns - 2)
        row = np.minimum(down.astype(np.intp), rows - 2)
        return row * columns + column, across - column, down - row

    def sample(self, values: Floats, x_m: Floats, z_m: Floats) -> tuple[Floats, Floats, Floats]:
        """The value at each point, and its slopes along x and z."""
        (cell, across, down), columns = self.locate(x_m, z_m), len(self.x_m)
        first, below = values[cell], values[cell + columns]
        upper, lower = values[cell + 1] - first, values[cell + columns + 1] - below
        top = first + upper * across
        rise = below + lower * across - top
        slope_x = (upper + (lower - upper) * down) * ((across > 0) & (across < 1))
        slope_z = rise * ((down > 0) & (down < 1))
        return top + rise * down, slope_x / self.step_m[0], slope_z / self.step_m[1]

    def nearest(self, points_m: Floats) -> Integers:
        cell, across, down = self.locate(points_m[:, 0], points_m[:, 1])
        nearest: Integers = cell + (across > 0.5) + len(self.x_m) * (down > 0.5)
        return nearest


class BentRays:
    """Each ray is its straight chord and, at even steps along it, a swerve to one side."""

    def __init__(self, grid: CellGrid, sources_m: Floats, receivers_m: Floats) -> None:
        self.grid, self._sources, self._receivers = grid, sources_m, receivers_m
        self._length = np.linalg.norm(receivers_m - sources_m, axis=1)
        self._along = (receivers_m - sources_m) / self._length[:, None]
        steps = int(np.clip(1.2 * self._length.max() / min(grid.step_m), 16, 96))
        self._shares = np.linspace(0, 1, steps + 1)
        self._swerve = np.zeros((len(sources_m), steps + 1))
        # How a taut string yields to a push: nearly the inverse of the time's second derivative.
        inner = self._shares[1:-1]
        self._yield = np.minimum.outer(inner, inner) * (1 - np.maximum.outer(inner, inner))

    def trace(self, slowness: Floats) -> None:
        """Bending finds only the nearest minimum, so the graph offers each ray another start."""
        offered = self._shortest_paths(slowness)
        for first in range(0, len(offered), _RAYS_AT_ONCE):
            rays = slice(first, first + _RAYS_AT_ONCE)
            new, new_s = self._bend(slowness, rays, offered[rays], _BENDS // 3)
            old, old_s = self._bend(slowness, rays, self._swerve[rays], 1)
            best = np.where((new_s < old_s)[:, None], new, old)
            self._swerve[rays] = self._bend(slowness, rays, best, _BENDS // 2)[0]

    def lengths(self) -> sparse.csr_array:
        """Ray × cell, in metres: times slowness, it gives the travel times."""
        x_m, z_m, length = self._segments(slice(None), self._swerve)
        (cell, across, down), columns = self.grid.locate(x_m, z_m), len(self.grid.x_m)
        cells = np.hstack([cell, cell + 1, cell + columns, cell + columns + 1])
        shares = [a * b * length for b in (1 - down, down) for a in (1 - across, across)]
        starts = np.arange(len(cells) + 1) * cells.shape[1]
        matrix = sparse.csr_array(
            (np.hstack(shares).ravel(), cells.ravel(), starts),
            (len(cells), len(self.grid.centres_m)),
        )
        matrix.sum_duplicates()
        return matrix

    def _segments(self, rays: slice, swerve: Floats) -> tuple[Floats, Floats, Floats]:
        """The middle of each segment, and its length."""
        chord, (east, down) = self._length[rays, None], self._along[rays].T[..., None]
        on = chord * (self._shares[1:] + self._shares[:-1]) / 2
        off = (swerve[:, 1:] + swerve[:, :-1]) / 2
        return (
            self._sources[rays, :1] + on * east - off * down,
            self._sources[rays, 1:] + on * down + off * east,
            np.sqrt((chord * self._shares[1]) ** 2 + np.diff(swerve) ** 2),
        )

    def _time(self, slowness: Floats, rays: slice, swerve: Floats) -> tuple[Floats, Floats]:
        """Each ray's time, and its slope with respect to each inner point's swerve."""
        x_m, z_m, length = self._segments(rays, swerve)
        value, slope_x, slope_z = self.grid.sample(slowness, x_m, z_m)
        east, down = self._along[rays].T[..., None]
        push, pull = (
            (slope_z * east - slope_x * down) * length / 2,
            value * np.diff(swerve) / length,
        )
        return (value * length).sum(axis=1), (push + pull)[:, :-1] + (push - pull)[:, 1:]

    def _bend(
        self, slowness: Floats, rays: slice, swerve: Floats, rounds: int
    ) -> tuple[Floats, Floats]:
        time_s, slope = self._time(slowness, rays, swerve)
        stride, swerve = 0.7 * self._length[rays] ** 2 / time_s, swerve.copy()
        for _ in range(rounds):
            trial = swerve.copy()
            trial[:, 1:-1] -= stride[:, None] * (slope @ self._yield)
            trial_s, trial_slope = self._time(slowness, rays, trial)
            better = trial_s < time_s
            swerve[better], slope[better] = trial[better], trial_slope[better]
            time_s, stride = np.minimum(time_s, trial_s), stride * np.where(better, 1.1, 0.3)
        return swerve, time_s

    def _shortest_paths(self, slowness: Floats) -> Floats:
        grid = self.grid
        starts, which = np.unique(grid.nearest(self._sources), return_inverse=True)
        _, before = dijkstra(_graph(grid, slowness), False, starts, return_predecessors=True)
        nodes = [grid.nearest(self._receivers)]
        while ((previous := before[which, nodes[-1]]) >= 0).any():
            nodes.append(np.where(previous >= 0, previous, nodes[-1]))
        paths = grid.centres_m[np.array(nodes[::-1]).T]
        paths -= paths[:, :1]
        east, down = self._along.T[..., None]
        on = np.maximum.accumulate(paths[..., 0] * east + paths[..., 1] * down, axis=1)
        off = paths[..., 1] * east - paths[..., 0] * down
        swerve = np.array(
            [np.interp(self._shares * a[-1], a, b) for a, b in zip(on, off, strict=True)]
        )
        # The graph joins centres, and the sensors are a little off them.
        pinned: Floats = swerve - swerve[:, :1] * (1 - self._shares) - swerve[:, -1:] * self._shares
        return pinned


def _graph(grid: CellGrid, slowness: Floats) -> sparse.csr_array:
    rows, columns = grid.shape
    row, column = np.divmod(np.arange(rows * columns), columns)
    shares, edges = (np.arange(2 * _REACH) + 0.5) / (2 * _REACH), []
    for right in range(_REACH + 1):
        for down in range(-_REACH if right else 1, _REACH + 1):
            if gcd(right, down) != 1:
                continue
            first = np.flatnonzero(
                (column + right < columns) & (row + down >= 0) & (row + down < rows)
            )
            step = np.multiply((right, down), grid.step_m)
            points = grid.centres_m[first, None] + shares[:, None] * step
            mean = grid.sample(slowness, points[..., 0], points[..., 1])[0].mean(axis=1)
            edges.append((mean * np.hypot(*step), first, first + down * columns + right))
    costs, *ends = map(np.concatenate, zip(*edges, strict=True))
    tails, heads = (each.astype(np.int32) for each in ends)
    return sparse.csr_array((costs / costs.mean(), (tails, heads)), (rows * columns,) * 2)
