"""Axisymmetric waves along a layered cylinder, by finite elements across its radius.

Solids are bonded and have radial and axial displacement; a fluid core has pressure. The outside is
free, so a finite rock has a bar mode of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError

# Design choices, which catch a table in millimetres or km/s.
_WIDEST_BORE_M, _SLOWEST_M_S = 1.0, 100.0
# Derived: the bulk modulus is positive only where Vp/Vs is above √(4/3) = 1.155.
_LEAST_VP_VS = 1.16

# Design choices. The tests hold the result to closed forms within 0.2%.
_ELEMENTS = 4  # quadratic ones, in each layer
_WAVENUMBERS = 40
_SLOWEST_MODE_PARTS = 4  # no mode is sought below a quarter of the slowest body wave
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SHAPES = np.stack([_POINTS * (_POINTS - 1) / 2, 1 - _POINTS**2, _POINTS * (_POINTS + 1) / 2], 1)
_SLOPES = np.stack([_POINTS - 0.5, -2 * _POINTS, _POINTS + 0.5], 1)


@dataclass(frozen=True)
class CylindricalLayer:
    """A fluid has no S velocity, and an empty bore no density."""

    outer_m: float
    vp_m_s: float
    vs_m_s: float
    density_kg_m3: float


def phase_velocities(layers: Sequence[CylindricalLayer], hertz: Floats) -> dict[str, Floats]:
    """The phase velocities of the two axisymmetric modes that reach zero frequency.

    Motion is taken as u(r)·exp(i(kz − ωt)). Finite elements in r turn the wave equation into

        K(k)·u = ω²·M·u,

    which is solved at a range of k. The phase velocity ω/k is then interpolated to `hertz`.

    Parameters
    ----------
    layers
        From the axis outwards, such as fluid to 0.10 m, steel to 0.12, cement to 0.25 and rock to
        2.7. Only the first may be a fluid.
    hertz
        The frequencies, typically 5 to 200.

    Returns
    -------
    Velocities in m/s by mode: `extensional` and, with a fluid, `tube`.

    References
    ----------
    Marzani, Viola, Bartoli, Lanza di Scalea and Rizzo (2008), Journal of Sound and Vibration 318,
    488–505, for the semi-analytical finite-element method. St-Onge (2013), table 2.1, for the well.
    """
    _check(layers)
    wet = layers[0].vs_m_s == 0 and layers[0].density_kg_m3 > 0
    slowest = min(each.vs_m_s or each.vp_m_s for each in layers if each.density_kg_m3)
    fastest = max(each.vp_m_s for each in layers)
    per_metre = hertz.min() / fastest, hertz.max() / (slowest / _SLOWEST_MODE_PARTS)
    wavenumbers = 2 * np.pi * np.geomspace(*per_metre, _WAVENUMBERS)
    omegas = np.array([_lowest(layers, each)[: 1 + wet] for each in wavenumbers])
    names = ("tube", "extensional") if wet else ("extensional",)
    return {
        name: np.interp(2 * np.pi * hertz, omega, omega / wavenumbers)
        for name, omega in zip(names, omegas.T, strict=True)
    }


def bonded_and_free(layers: Sequence[CylindricalLayer], hertz: Floats) -> dict[str, Floats]:
    """`phase_velocities` of the whole well, and of the casing alone with what it holds.

    The keys are such as `bonded_tube_m_s` and `free_extensional_m_s`.
    """
    free = layers[: 2 if layers and layers[0].vs_m_s == 0 else 1]
    return {
        f"{name}_{mode}_m_s": speeds
        for name, model in (("bonded", layers), ("free", free))
        for mode, speeds in phase_velocities(model, hertz).items()
    }


def _check(layers: Sequence[CylindricalLayer]) -> None:
    radii = np.array([0, *(each.outer_m for each in layers)])
    if not layers or (np.diff(radii) <= 0).any():
        raise InputError("the layers must run outwards, each with a larger radius than the last")
    if radii[1] > _WIDEST_BORE_M or max(each.vp_m_s for each in layers) < _SLOWEST_M_S:
        raise InputError("no well is like this: radii are in metres, and velocities in m/s")
    solids = layers[1:] if layers[0].vs_m_s == 0 else layers
    if not solids or not all(
        0 < each.vs_m_s < each.vp_m_s / _LEAST_VP_VS and each.density_kg_m3 > 0 for each in solids
    ):
        raise InputError(
            "only the innermost layer may be a fluid; each of the others needs a density, and an "
            "S velocity above 0 and below 0.86 of its P velocity"
        )
    if layers[0].density_kg_m3 < 0 or (layers[0].density_kg_m3 and layers[0].vp_m_s <= 0):
        raise InputError("the fluid needs a positive P velocity and density")


def _lowest(layers: Sequence[CylindricalLayer], wavenumber: float) -> Floats:
    """Angular frequencies, in order."""
    core = layers[0] if layers[0].vs_m_s == 0 else None
    stiffness, mass = _solid(
        layers[1:] if core else layers, core.outer_m if core else 0, wavenumber
    )
    if core is None:  # nothing moves radially on the axis
        stiffness, mass = stiffness[1:, 1:], mass[1:, 1:]
    elif core.density_kg_m3:
        stiffness, mass = _with_fluid(stiffness, mass, core, wavenumber)
    # Inverted, so that the lowest modes are the largest eigenvalues and keep their precision.
    scale = np.diag(stiffness) ** -0.5
    scaled = (each * np.outer(scale, scale) for each in (stiffness, mass))
    inverse_squares = np.sort(linalg.eigvals(linalg.solve(*scaled)).real)[::-1]
    return np.asarray(inverse_squares[:2] ** -0.5)


def _elements(inner_m: float, outer_m: float) -> list[tuple[Floats, Floats, Floats]]:
    """At each element's Gauss points: radius, weight, and the shape functions' slopes."""
    spread = np.geomspace if inner_m else np.linspace
    edges = spread(inner_m, outer_m, _ELEMENTS + 1)
    found = []
    for start, half in zip(edges, np.diff(edges) / 2, strict=False):
        radius = start + half * (1 + _POINTS)
        found.append((radius, _WEIGHTS * half * radius, _SLOPES / half))
    return found


def _solid(layers: Sequence[CylindricalLayer], inner_m: float, k: float) -> tuple[Floats, Floats]:
    size = 2 * (2 * _ELEMENTS * len(layers) + 1)
    stiffness, mass, first = np.zeros((size, size)), np.zeros((size, size)), 0
    for layer in layers:
        shear = layer.density_kg_m3 * layer.vs_m_s**2
        moduli = np.diag([2.0, 2, 2, 1]) * shear
        moduli[:3, :3] += layer.density_kg_m3 * layer.vp_m_s**2 - 2 * shear
        for radius, weight, slopes in _elements(inner_m, layer.outer_m):
            # Rows are the strains rr, θθ, zz and rz; columns alternate radial and axial motion.
            strain = np.zeros((len(radius), 4, 6))
            strain[:, 0, ::2], strain[:, 1, ::2] = slopes, _SHAPES / radius[:, None]
            strain[:, 2, 1::2] = k * _SHAPES
            strain[:, 3, ::2], strain[:, 3, 1::2] = -k * _SHAPES, slopes
            at = slice(first, first + 6)
            stiffness[at, at] += np.einsum("q,qia,ij,qjb->ab", weight, strain, moduli, strain)
            inertia = layer.density_kg_m3 * (_SHAPES.T * weight) @ _SHAPES
            mass[at, at] += np.kron(inertia, np.eye(2))
            first += 4
        inner_m = layer.outer_m
    return stiffness, mass


def _with_fluid(
    stiffness: Floats, mass: Floats, fluid: CylindricalLayer, k: float
) -> tuple[Floats, Floats]:
    count = 2 * _ELEMENTS + 1
    stiffness, mass = (np.pad(each, (count, 0)) for each in (stiffness, mass))
    for number, (_, weight, slopes) in enumerate(_elements(0, fluid.outer_m)):
        at, overlap = slice(2 * number, 2 * number + 3), (_SHAPES.T * weight) @ _SHAPES
        stiffness[at, at] += ((slopes.T * weight) @ slopes + k**2 * overlap) / fluid.density_kg_m3
        mass[at, at] += overlap / (fluid.density_kg_m3 * fluid.vp_m_s**2)
    stiffness[count, count - 1] -= fluid.outer_m  # the pressure pushes the wall
    mass[count - 1, count] += fluid.outer_m  # and the wall carries the fluid
    return stiffness, mass
