"""First-arrival rays through a grid: the shortest path on a graph, then bent to least time."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from sweepwatch.arrays import Floats, Integers, Mask

# Chosen, and tried on synthetic records only.
_EDGE_CELLS = 4  # the most that one edge of the graph spans
_SEGMENTS_PER_CELL, _MIN_SEGMENTS, _MAX_SEGMENTS = 1.2, 16, 96  # along a ray
_TRIAL_BENDS, _FINAL_BENDS = 4, 6  # iterations on the graph's path, and then on the better path
_FIRST_STEP = 0.7  # of the step that would be exact in uniform rock
_STEP_GROWTH, _STEP_CUT = 1.1, 0.3  # after a step that shortened the time, and one that did not
_DIRECTION_WEIGHT, _WITNESS_SEARCH = 2, 32

_RAYS_AT_ONCE = 500  # chosen to bound memory


@dataclass(frozen=True)
class CellGrid:
    """Cells in a vertical plane, row by row from the top. Values are linear between centres."""

    x_m: Floats
    z_m: Floats
    step_m: tuple[float, float]

    @classmethod
    def around(cls, points_m: Floats, cell_m: float) -> "CellGrid":
        """The grid of cells about `cell_m` wide that covers these (x, z) points."""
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

    def holds_depths(self, top_m: float, bottom_m: float) -> Mask:
        """Which rows have their centres in a zone."""
        return np.asarray((self.z_m >= top_m) & (self.z_m < bottom_m))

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
    """Two-point rays of least time, t = min ∫ s dl, through a grid of slowness s.

    Each ray is its straight chord plus a sideways deflection at even steps along it. They are
    straight until `trace` is called.

    Parameters
    ----------
    grid
        The cells that slowness is given in.
    sources_m, receivers_m
        Ray × (x, z).

    References
    ----------
    Moser (1991), Shortest path calculation of seismic rays, Geophysics 56.
    """

    def __init__(self, grid: CellGrid, sources_m: Floats, receivers_m: Floats) -> None:
        self.grid, self._sources, self._receivers = grid, sources_m, receivers_m
        self._length = np.linalg.norm(receivers_m - sources_m, axis=1)
        self._along = (receivers_m - sources_m) / self._length[:, None]
        wanted = _SEGMENTS_PER_CELL * self._length.max() / min(grid.step_m)
        steps = int(np.clip(wanted, _MIN_SEGMENTS, _MAX_SEGMENTS))
        self._fractions = np.linspace(0, 1, steps + 1)
        self._deflection = np.zeros((len(sources_m), steps + 1))
        # The Green's function of a taut string is nearly the inverse Hessian of the time.
        inner = self._fractions[1:-1]
        self._inverse_hessian = np.minimum.outer(inner, inner) * (
            1 - np.maximum.outer(inner, inner)
        )

    def witnesses(self, count: int) -> Integers:
        """Ray × `count`: the nearest rays with another source and another receiver, or -1.

        Nearest is in midpoint and, with more weight, in direction.
        """
        middles, spans = (self._sources + self._receivers) / 2, self._receivers - self._sources
        places = np.hstack([middles, _DIRECTION_WEIGHT * spans])
        near = KDTree(places).query(places, min(_WITNESS_SEARCH, len(places)))[1]
        apart = np.all(
            [(end[near] != end[:, None]).any(axis=2) for end in (self._sources, self._receivers)], 0
        )
        first = np.argsort(~apart, axis=1, kind="stable")[:, :count]
        return np.asarray(np.take_along_axis(np.where(apart, near, -1), first, axis=1))

    def trace(self, slowness: Floats) -> None:
        """Bend the rays. That finds only the nearest minimum, so the graph gives another start."""
        graph_paths = self._shortest_paths(slowness)
        for first in range(0, len(graph_paths), _RAYS_AT_ONCE):
            rays = slice(first, first + _RAYS_AT_ONCE)
            fresh, fresh_s = self._bend(slowness, rays, graph_paths[rays], _TRIAL_BENDS)
            kept, kept_s = self._bend(slowness, rays, self._deflection[rays], 1)
            best = np.where((fresh_s < kept_s)[:, None], fresh, kept)
            self._deflection[rays] = self._bend(slowness, rays, best, _FINAL_BENDS)[0]

    def lengths(self) -> sparse.csr_array:
        """Ray × cell, in metres: times slowness, it gives the travel times."""
        x_m, z_m, length = self._segments(slice(None), self._deflection)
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

    def _segments(self, rays: slice, deflection: Floats) -> tuple[Floats, Floats, Floats]:
        """The middle of each segment, and its length."""
        chord, (east, down) = self._length[rays, None], self._along[rays].T[..., None]
        on = chord * (self._fractions[1:] + self._fractions[:-1]) / 2
        off = (deflection[:, 1:] + deflection[:, :-1]) / 2
        return (
            self._sources[rays, :1] + on * east - off * down,
            self._sources[rays, 1:] + on * down + off * east,
            np.sqrt((chord * self._fractions[1]) ** 2 + np.diff(deflection) ** 2),
        )

    def _time(self, slowness: Floats, rays: slice, deflection: Floats) -> tuple[Floats, Floats]:
        """Each ray's time, and its slope with respect to each inner point's deflection."""
        x_m, z_m, length = self._segments(rays, deflection)
        value, slope_x, slope_z = self.grid.sample(slowness, x_m, z_m)
        east, down = self._along[rays].T[..., None]
        refraction = (slope_z * east - slope_x * down) * length / 2
        tension = value * np.diff(deflection) / length
        return (value * length).sum(axis=1), (refraction + tension)[:, :-1] + (
            refraction - tension
        )[:, 1:]

    def _bend(
        self, slowness: Floats, rays: slice, deflection: Floats, rounds: int
    ) -> tuple[Floats, Floats]:
        time_s, slope = self._time(slowness, rays, deflection)
        step_size, deflection = _FIRST_STEP * self._length[rays] ** 2 / time_s, deflection.copy()
        for _ in range(rounds):
            trial = deflection.copy()
            trial[:, 1:-1] -= step_size[:, None] * (slope @ self._inverse_hessian)
            trial_s, trial_slope = self._time(slowness, rays, trial)
            better = trial_s < time_s
            deflection[better], slope[better] = trial[better], trial_slope[better]
            time_s = np.minimum(time_s, trial_s)
            step_size = step_size * np.where(better, _STEP_GROWTH, _STEP_CUT)
        return deflection, time_s

    def _shortest_paths(self, slowness: Floats) -> Floats:
        grid = self.grid
        starts, which = np.unique(grid.nearest(self._sources), return_inverse=True)
        _, predecessors = dijkstra(_graph(grid, slowness), False, starts, return_predecessors=True)
        nodes = [grid.nearest(self._receivers)]
        while ((previous := predecessors[which, nodes[-1]]) >= 0).any():
            nodes.append(np.where(previous >= 0, previous, nodes[-1]))
        paths = grid.centres_m[np.array(nodes[::-1]).T]
        paths -= paths[:, :1]
        east, down = self._along.T[..., None]
        on = np.maximum.accumulate(paths[..., 0] * east + paths[..., 1] * down, axis=1)
        off = paths[..., 1] * east - paths[..., 0] * down
        deflection = np.array(
            [np.interp(self._fractions * a[-1], a, b) for a, b in zip(on, off, strict=True)]
        )
        # The graph joins centres, and the sensors are a little off them.
        pinned: Floats = (
            deflection
            - deflection[:, :1] * (1 - self._fractions)
            - deflection[:, -1:] * self._fractions
        )
        return pinned


def _graph(grid: CellGrid, slowness: Floats) -> sparse.csr_array:
    rows, columns = grid.shape
    row, column = np.divmod(np.arange(rows * columns), columns)
    shares, edges = (np.arange(2 * _EDGE_CELLS) + 0.5) / (2 * _EDGE_CELLS), []
    for right in range(_EDGE_CELLS + 1):
        for down in range(-_EDGE_CELLS if right else 1, _EDGE_CELLS + 1):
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
