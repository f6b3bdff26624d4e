"""An earth's properties on the grid, and the time step that they allow."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats
from sweepwatch.modelling.earth import Beds, CrossSection
from sweepwatch.modelling.grid import STENCIL, Mesh

# As fractions of the top frequency. Two mechanisms hold Q within 3% from 0.1 to 1 of it.
RELAXATIONS = np.array([0.11, 0.987])
REFERENCE = 0.5  # the layers' velocities are phase velocities at this frequency
_EXACT_AT = np.array([0.11, 0.9])
_COURANT = 0.9  # of the limit for uniform rock, which a strong contrast lowers a little
# Chosen: a weathered layer counts in full, and a compaction trend or ordinary bedding not at all.
_TRAP_RATIOS, _TRAP_WAVELENGTHS = (0.6, 0.75), 3
_LEAST_SHEAR_PA = 1.0  # keeps a fluid's harmonic mean finite


@dataclass(frozen=True)
class Medium:
    """Unrelaxed stiffnesses and densities, x × z; and each mechanism's share of the stiffness."""

    c11: Floats
    c13: Floats
    c33: Floats
    c55: Floats
    density_x: Floats
    density_z: Floats
    p_shares: Floats  # mechanism × z, of c11, c13 and c33
    s_shares: Floats  # of c55
    c13_beyond_pa: Floats  # what relaxes of c13 beyond its share, where Qp is not Qs

    @property
    def vp_m_s(self) -> Floats:
        return np.sqrt(self.c11 / self.density_x)

    def trapping(self, grid: Mesh) -> Floats:
        """For each row, from 0 to 1: whether it is much slower in shear than the rock near it."""
        speeds = np.sqrt(self.c55[[0, -1]].min(axis=0) / self.density_z[0])
        speeds[0] = speeds[1]
        reach_m = _TRAP_WAVELENGTHS * self.vp_m_s.max() / grid.top_hz
        firsts, lasts = np.searchsorted(
            grid.edges_m, np.add.outer((-reach_m, reach_m), grid.edges_m)
        )
        nearby = [speeds[first:last].max() for first, last in zip(firsts, lasts, strict=True)]
        slow = np.interp(speeds / nearby, _TRAP_RATIOS, (1, 0))
        return np.asarray(ndimage.gaussian_filter1d(ndimage.maximum_filter1d(slow, 5), 2))

    def longest_step_s(self, grid: Mesh) -> float:
        """Courant's condition, row by row."""
        wavenumber = np.hypot(1 / grid.spacing_m, 1 / grid.centre_heights_m)
        fastest = (self.vp_m_s.max(axis=0) * wavenumber).max()
        return float(2 * _COURANT / (np.abs(STENCIL).sum() * fastest))


def on_grid(earth: CrossSection, grid: Mesh) -> Medium:
    """Each cell is the Backus average of its layers, so that a bed thinner than a cell counts."""
    end_m = 2 * grid.centres_m[-1] - grid.edges_m[-1]
    centres, edges = np.append(grid.edges_m, end_m), np.append(0, grid.centres_m)
    columns = earth.columns()
    sides = np.array([(left, right) for left, right, _ in columns]).T
    profiles = np.array([_backus(layers, centres, edges) for _, _, layers in columns])

    def across(x_m: Floats, which: int) -> Floats:
        begin, end = np.clip((sides[:, None] - x_m[:, None]) / grid.spacing_m, -0.5, 0.5)
        values: Floats = (end - begin) @ profiles[:, which]
        return values

    layers = columns[0][2]
    p_shares, p_stiffer = _mechanisms(layers.mean(1 / layers.qp, centres))
    s_shares, s_stiffer = _mechanisms(layers.mean(1 / layers.qs, centres))
    edge_shares, edge_stiffer = _mechanisms(layers.mean(1 / layers.qs, edges))
    # c13 is c33 − 2μ, whose parts relax differently. No plume changes μ, so one column gives it.
    twice_shear = profiles[0, 2] - profiles[0, 1]
    c11, c13, c33 = (across(grid.nodes_m, which) * p_stiffer for which in range(3))
    c13 += twice_shear * (p_stiffer - s_stiffer)
    c55 = across(grid.halves_m, 3) * edge_stiffer
    c55[:, 0] = 0  # the surface bears no shear
    densities = across(grid.halves_m, 4), across(grid.nodes_m, 5)
    beyond = twice_shear * s_stiffer * (p_shares - s_shares)
    return Medium(c11, c13, c33, c55, *densities, p_shares, edge_shares, beyond)


def _backus(layers: Beds, centres_m: Floats, edges_m: Floats) -> list[Floats]:
    """c11, c13, c33, c55, and the density at centres and at edges."""
    density = layers.density_kg_m3
    p, shear = density * layers.vp_m_s**2, density * layers.vs_m_s**2
    c33 = 1 / layers.mean(1 / p, centres_m)
    ratio = layers.mean(1 - 2 * shear / p, centres_m)
    c11 = layers.mean(4 * shear * (1 - shear / p), centres_m) + c33 * ratio**2
    c55 = 1 / layers.mean(1 / np.maximum(shear, _LEAST_SHEAR_PA), edges_m)
    densities = layers.mean(density, centres_m), layers.mean(density, edges_m)
    return [c11, c33 * ratio, c33, c55, *densities]


def _mechanisms(loss: Floats) -> tuple[Floats, Floats]:
    """For each 1/Q, the shares y and the unrelaxed stiffness M over ρv² (generalised Maxwell body).

    M(ω) = M · (1 − Σ y ωₗ / (ωₗ + iω)), and y is solved so that Q is exact at two frequencies.
    """
    response = RELAXATIONS / (RELAXATIONS + 1j * _EXACT_AT[:, None])
    system = loss[:, None, None] * response.real - response.imag
    shares = np.linalg.solve(system, np.repeat(loss[:, None, None], 2, axis=1))[..., 0]
    modulus = 1 - shares @ (RELAXATIONS / (RELAXATIONS + 1j * REFERENCE))
    return shares.T, (modulus**-0.5).real ** 2
