"""The velocity-stress equations, written for Devito.

    ρ ∂v/∂t = ∇·σ + f      ∂σ/∂t = C:ε̇ − Σ rₗ      ∂rₗ/∂t = ωₗ (yₗ C:ε̇ − rₗ)

They step by leapfrog on Virieux's staggered grid. In the absorbing strips each derivative gains a
memory of its own (a convolutional perfectly matched layer). Differences are written out by index,
since their weights vary with depth.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweepwatch.modelling.grid import ABSORBING, REACH, STENCIL

# Which fields lie half a cell on in x, and which on the cells' edges in depth.
_AT_HALVES, _AT_EDGES = ("vx", "sxz"), ("vz", "sxz")
# For each field, the terms of its rate: a coefficient, and a field to differentiate by an axis.
_ELASTIC = {
    "sxx": [("c11", "vx", "x"), ("c13", "vz", "z")],
    "szz": [("c13", "vx", "x"), ("c33", "vz", "z")],
    "sxz": [("c55", "vz", "x"), ("c55", "vx", "z")],
    "vx": [("bx", "sxx", "x"), ("bx", "sxz", "z")],
    "vz": [("bz", "sxz", "x"), ("bz", "szz", "z")],
}
_ACOUSTIC = {
    "szz": [("c33", "vx", "x"), ("c33", "vz", "z")],
    "vx": [("bx", "szz", "x")],
    "vz": [("bz", "szz", "z")],
}


def stepped_fields(acoustic: bool) -> list[str]:
    """Stresses and velocities, the stresses' memories, and the absorbing strips' memories."""
    terms = _ACOUSTIC if acoustic else _ELASTIC
    memories = [f"{name}_r{n}" for name in terms if name[0] == "s" for n in (0, 1)]
    absorbed = {f"{of}_{axis}" for each in terms.values() for _, of, axis in each}
    return [*terms, *memories, *sorted(absorbed)]


class Equations:
    """Those of one time step. `profiles` names the rows of the symbol of that name."""

    def __init__(
        self, devito: Any, acoustic: bool, symbols: Mapping[str, Any], profiles: list[str]
    ) -> None:
        self.devito, self.grid, self.profiles = devito, symbols["vz"].grid, profiles
        self.terms = _ACOUSTIC if acoustic else _ELASTIC
        self.f = dict(symbols) | {
            name: devito.Constant(name) for name in ("per_dx", "decay0", "decay1", "sponging")
        }
        self.t = self.grid.stepping_dim

    def __iter__(self) -> Iterator[Any]:
        x, z = self.grid.dimensions
        strip = self.devito.SubDimension
        strips = [
            ("x", strip.left("left", x, ABSORBING), z),
            ("x", strip.right("right", x, ABSORBING), z),
            ("z", x, strip.right("bottom", z, ABSORBING)),
        ]
        for kind in "sv":
            names = [name for name in self.terms if name[0] == kind]
            yield from self.interior(names, x, z)
            for axis, *place in strips:
                yield from self.absorbing(names, axis, *place)
        yield from self.sources_and_receivers()

    def profile(self, name: str, z: Any) -> Any:
        return self.f["profiles"][self.profiles.index(name), z]

    def derivative(self, of: str, axis: str, x: Any, z: Any) -> Any:
        # Stresses step first, so the velocities see their new values.
        field, t = self.f[of], self.t + int(of[0] == "s")
        if axis == "x":
            first = x - REACH + int(of not in _AT_HALVES)
            pairs = (
                float(STENCIL[-1 - n])
                * (field[t, first + 2 * REACH - 1 - n, z] - field[t, first + n, z])
                for n in range(REACH)
            )
            return self.f["per_dx"] * sum(pairs)
        first = z - REACH + int(of in _AT_EDGES)
        return sum(
            self.profile(f"dz_{of}{n}", z) * field[t, x, first + n] for n in range(2 * REACH)
        )

    def interior(self, names: list[str], x: Any, z: Any) -> Iterator[Any]:
        slopes = {}
        for of, axis in dict.fromkeys(term[1:] for name in names for term in self.terms[name]):
            slopes[of, axis] = self.devito.types.Symbol(name=f"d{of}_d{axis}", dtype=np.float32)
            yield self.devito.Eq(slopes[of, axis], self.derivative(of, axis, x, z))
        for name in names:
            terms = [(by, slopes[of, axis]) for by, of, axis in self.terms[name]]
            yield from self.step(name, terms, x, z, first=True)

    def absorbing(self, names: list[str], axis: str, x: Any, z: Any) -> Iterator[Any]:
        terms = [(name, by, of) for name in names for by, of, a in self.terms[name] if a == axis]
        for of in dict.fromkeys(of for _, _, of in terms):
            if axis == "x":
                keep, take = (self.f[f"{p}_x{of not in _AT_HALVES:d}"][x] for p in ("keep", "take"))
            else:
                keep, take = (
                    self.profile(f"{p}_z{of in _AT_EDGES:d}", z) for p in ("keep", "take")
                )
            memory = self.f[f"{of}_{axis}"]
            value = keep * memory[self.t, x, z] + take * self.derivative(of, axis, x, z)
            yield self.devito.Eq(memory[self.t + 1, x, z], value)
        for name, by, of in terms:
            left = 1 - self.f["sponging"] * self.f["sponge"][x, z] if axis == "x" else 1
            slope = self.f[f"{of}_{axis}"][self.t + 1, x, z]
            yield from self.step(name, [(by, slope)], x, z, False, left)

    def step(
        self, name: str, terms: list[tuple[str, Any]], x: Any, z: Any, first: bool, left: Any = 1
    ) -> Iterator[Any]:
        """A step is linear in the slopes, so a strip adds its part to what the interior left."""
        f, before, after = self.f, (self.t + int(not first), x, z), (self.t + 1, x, z)
        change = sum(f[by][x, z] * slope for by, slope in terms)
        memories = [f[f"{name}_r{n}"] for n in (0, 1)] if name[0] == "s" else []
        relaxed = sum(memory[before] for memory in memories) if first else 0
        yield self.devito.Eq(f[name][after], left * f[name][before] + change - relaxed)
        for n, memory in enumerate(memories):
            gained = self.profile(f"share_{'s' if name == 'sxz' else 'p'}{n}", z) * change
            gained += sum(self.profile(f"beyond{n}", z) * s for by, s in terms if by == "c13")
            kept = f[f"decay{n}"] if first else 1
            yield self.devito.Eq(memory[after], kept * memory[before] + gained)

    def sources_and_receivers(self) -> Iterator[Any]:
        f, time = self.f, self.grid.time_dim
        due = self.devito.ConditionalDimension("due", parent=time, condition=f["slot"] >= 0)
        for name in ("vx", "vz"):
            i, k, weight = (f[f"push_{name}_{part}"] for part in ("i", "k", "weight"))
            yield self.devito.Inc(
                f[name][self.t + 1, i, k], weight * f["force"], implicit_dims=(time, *i.dimensions)
            )
        for name in ("vx", "vz"):
            i, k, weight, row = (f[f"read_{name}_{part}"] for part in ("i", "k", "weight", "row"))
            value = weight * f[name][self.t + 1, i, k]
            yield self.devito.Inc(
                f["record"][f["slot"], row], value, implicit_dims=(time, due, *i.dimensions)
            )
