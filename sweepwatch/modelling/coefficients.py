"""What the equations multiply by, for one medium and time step."""

import math

import numpy as np
from scipy import sparse

from sweepwatch.arrays import Floats
from sweepwatch.modelling.acquisition import Weights
from sweepwatch.modelling.grid import ABSORBING, Mesh
from sweepwatch.modelling.medium import REFERENCE, RELAXATIONS, Medium

Groups = dict[str, dict[str, np.ndarray]]  # by their indices, and then by name
# Some waves in a slow layer have their phase and energy going opposite ways, and a matched layer
# amplifies them. Plain damping stops that, but reflects grazing waves, so it is kept to such rows,
# and begins only when the direct waves have left the source. Growth shows after 30 periods.
SPONGE_AFTER = 15  # periods of the top frequency
_SPONGE = 0.03  # of the matched layer's damping
_REFLECTION = 1e-6  # of the absorbing layer at normal incidence, in theory


def of_medium(
    grid: Mesh, medium: Medium, step_s: float, fastest_m_s: float, trapping: Floats
) -> tuple[Groups, dict[str, float]]:
    """The arrays, and the scalars. The absorbing layer is tuned by the last two arguments."""
    rows = {
        f"dz_{name}{n}": weights
        for name, onto_edges in (("vx", True), ("vz", False), ("szz", True), ("sxz", False))
        for n, weights in enumerate(grid.depth_weights(onto_edges, stress=name[0] == "s"))
    }
    # The memories step by the trapezoidal rule. The part of them that acts within the step is
    # taken off the stiffness, and the rest is kept as what the next step's stress loses.
    half = np.pi * grid.top_hz * RELAXATIONS[:, None] * step_s
    decay, now = (1 - half) / (1 + half), half / (1 + half)
    later = now * (1 + decay)
    p_left, s_left = (1 - (now * each).sum(axis=0) for each in (medium.p_shares, medium.s_shares))
    beyond_now = (now * medium.c13_beyond_pa).sum(axis=0)
    share_p, share_s = later * medium.p_shares / p_left, later * medium.s_shares / s_left
    beyond = step_s * (later * medium.c13_beyond_pa + share_p * beyond_now)
    for n in (0, 1):
        rows |= {f"share_p{n}": share_p[n], f"share_s{n}": share_s[n], f"beyond{n}": beyond[n]}
    cells = {
        "c11": step_s * medium.c11 * p_left,
        "c13": step_s * (medium.c13 * p_left - beyond_now),
        "c33": step_s * medium.c33 * p_left,
        "c55": step_s * medium.c55 * s_left,
        "bx": step_s / medium.density_x,
        "bz": step_s / medium.density_z,
    }

    losses = {}

    def absorbing(name: str, cells_in: Floats, cell_m: float) -> dict[str, Floats]:
        """What a derivative's memory keeps and takes each step."""
        depth = np.maximum(cells_in, 0) / ABSORBING
        damping = -1.5 * fastest_m_s * math.log(_REFLECTION) / (ABSORBING * cell_m) * depth**2
        shift = np.pi * REFERENCE * grid.top_hz * (1 - depth) / 2
        keep = np.exp(-(damping + shift) * step_s)
        losses[name] = damping * step_s
        return {f"keep_{name}": keep, f"take_{name}": damping / (damping + shift) * (keep - 1)}

    columns: dict[str, Floats] = {}
    for half_on in (0, 1):
        x, z = (np.arange(count) + half_on / 2 for count in grid.shape)
        cells_in = np.maximum(ABSORBING - 0.5 - x, x - (len(x) - ABSORBING))
        columns |= absorbing(f"x{half_on}", cells_in, grid.spacing_m)
        rows |= absorbing(f"z{half_on}", z - (len(z) - ABSORBING), grid.centre_heights_m[-1])
    cells["sponge"] = _SPONGE * np.outer(losses["x0"], trapping)
    scalars = {"per_dx": 1 / grid.spacing_m, "decay0": decay[0, 0], "decay1": decay[1, 0]}
    return {"x z": cells, "z": rows, "x": columns}, scalars


def of_source(grid: Mesh, medium: Medium, step_s: float, weights: Weights) -> Groups:
    """The velocity that a unit of the source gives each cell in a step."""
    heights_m = grid.edge_heights_m.copy()
    heights_m[0] /= 2
    masses = medium.density_x * grid.centre_heights_m, medium.density_z * heights_m
    on_vx, on_vz = (
        each * (step_s / (grid.spacing_m * mass.ravel()))
        for each, mass in zip(weights, masses, strict=True)
    )
    return _listed("push_vx", on_vx, grid) | _listed("push_vz", on_vz, grid)


def of_receivers(grid: Mesh, weights: Weights) -> Groups:
    return _listed("read_vx", weights[0], grid) | _listed("read_vz", weights[1], grid)


def _listed(name: str, weights: sparse.sparray, grid: Mesh) -> Groups:
    entries = weights.tocoo()
    i, k = np.unravel_index(entries.col, grid.shape)
    parts = {"i": i, "k": k, "weight": entries.data, "row": entries.row}
    # With one more entry, of no weight, since a list cannot be empty.
    used = entries.data != 0
    return {name: {f"{name}_{part}": np.pad(each[used], (0, 1)) for part, each in parts.items()}}
