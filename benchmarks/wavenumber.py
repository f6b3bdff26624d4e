"""The whole wavefield of a moment tensor in flat layers under a free surface.

It has the near field, head waves, conversions and multiples, and uses no rays. At each frequency
and wavenumber, all the layers' plane waves come from one linear system, in which the source is a
jump in displacement and traction. Time goes as exp(iωt), and a plane wave as exp(ikL).
"""

import numpy as np
from scipy import special

LENGTH_S, TOP_HZ = 0.8, 220.0
_PERIOD_M = 4500.0  # of the sum over wavenumbers: its nearest false source arrives after the end
_DAMPING = 4 / LENGTH_S  # of what would wrap round in time
_ANGLES = np.arange(8) * np.pi / 4
_ORDERS = np.fft.fftfreq(8, 1 / 8)


class Wavefield:
    """From sources at one depth to receivers at several."""

    def __init__(self, rock, source_m, depths_m):
        self.depths_m, at = np.unique(depths_m), np.searchsorted(rock.tops, source_m)
        self._tops = np.insert(rock.tops, at, source_m)
        vp, vs, density, q = (
            np.insert(each, at, each[at - 1]) for each in (rock.vp, rock.vs, rock.density, rock.q)
        )
        self._omega = 2 * np.pi * np.arange(TOP_HZ * LENGTH_S) / LENGTH_S - 1j * _DAMPING
        reach = 1.15 * self._omega.real / vs.min() + 0.15
        self._k = np.arange(0.5, reach[-1] * _PERIOD_M / 2 / np.pi) * 2 * np.pi / _PERIOD_M
        shape = len(self.depths_m), 8, len(self._omega), len(self._k)
        self._kernels = np.zeros(shape, np.complex64)
        for n, omega in enumerate(self._omega):
            k = self._k[self._k < reach[n]]
            lossy = (1j * omega / (200 * np.pi)) ** (1 / np.pi / q)  # constant Q, about 100 Hz
            weights = k / _PERIOD_M * np.sin(np.pi / 2 * np.minimum((reach[n] - k) / 0.1, 1)) ** 2
            found = self._plane_waves(omega, k[:, None], vp * lossy, vs * lossy, density, at)
            self._kernels[:, :, n, : len(k)] = found * weights

    def _plane_waves(self, omega, k, vp, vs, density, at):
        """Depth × kernel × k, for the five parts of the tensor that `velocity_m_s` lists."""
        mu, stiff = density * vs**2 / 1e9, density * vp**2 / 1e9
        a, b = (np.sqrt(k**2 - (omega / v) ** 2) for v in (vp, vs))
        ik, g = 1j * k + 0 * a, mu * (k**2 + b**2)
        # Rows are u_L, u_z, τ_L and τ_z; columns are P and SV going down, and then up.
        psv = np.array(
            [
                [ik, b, ik, -b],
                [-a, ik, a, ik],
                [-2 * mu * ik * a, -g, 2 * mu * ik * a, -g],
                [g, -2 * mu * ik * b, g, 2 * mu * ik * b],
            ]
        )
        sh = np.array([[1 + 0 * b, 1 + 0 * b], [-mu * b, mu * b]])
        k, mu, stiff = k[:, 0], mu[at], stiff[at]
        jumps = np.zeros((len(k), 4, 3), complex), np.zeros((len(k), 2, 2), complex)
        jumps[0][:, 0, 0] = jumps[1][:, 0, 0] = 1 / mu
        jumps[0][:, 1, 1], jumps[0][:, 2, 1] = 1 / stiff, -1j * k * (1 - 2 * mu / stiff)
        jumps[0][:, 2, 2] = jumps[1][:, 1, 1] = 1j * k
        parts = (
            self._solve(psv, np.array([a, b]), jumps[0], at),
            self._solve(sh, b[None], jumps[1], at),
        )
        joined = np.concatenate([each.reshape(*each.shape[:2], -1) for each in parts], axis=2)
        return joined.transpose(0, 2, 1) / 1e9

    def _solve(self, waves, decays, jumps, at):
        tops, half, count = self._tops, len(decays), len(self._tops)
        size, bottoms = 2 * half, np.append(tops[1:], 1e7)

        def state(layer, depth_m):
            apart_m = np.repeat([depth_m - tops[layer], bottoms[layer] - depth_m], half)
            fade = np.exp(-np.tile(decays[:, :, layer].T, 2) * apart_m)
            return np.moveaxis(waves[..., layer], -1, 0) * fade[:, None]

        system = np.zeros((len(jumps), size * count, size * count), complex)
        forcing = np.zeros((len(jumps), size * count, jumps.shape[2]), complex)
        system[:, :half, :size] = state(0, tops[0])[:, half:]  # no traction at the surface
        system[:, -half:, -half:] = np.eye(half)  # and nothing comes up from below
        for layer in range(1, count):
            rows = slice(size * layer - half, size * layer + half)
            both = -state(layer - 1, tops[layer]), state(layer, tops[layer])
            system[:, rows, size * (layer - 1) : size * (layer + 1)] = np.concatenate(both, axis=2)
            forcing[:, rows] = jumps * (layer == at)
        sizes = np.linalg.solve(system, forcing).reshape(len(jumps), count, size, -1)
        layers = np.searchsorted(tops, self.depths_m, "right") - 1
        pairs = zip(layers, self.depths_m, strict=True)
        return np.array([state(n, depth_m)[:, :half] @ sizes[:, n] for n, depth_m in pairs])

    def velocity_m_s(self, slip, places, axes, rate_hz):
        """For `LENGTH_S` from the origin time, with Brune's source and a causal low-pass."""
        along = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
        across, down = np.cross([0, 0, 1], along), np.tile([0, 0, 1.0], (8, 1))
        lz, zz, ll, tz, lt = (
            ((one @ slip.tensor) * other).sum(axis=1)
            for one, other in (
                (along, down),
                (down, down),
                (along, along),
                (across, down),
                (along, across),
            )
        )
        patterns = np.array(
            [part[:, None] * way for way in (along, down) for part in (lz, zz, ll)]
            + [part[:, None] * across for part in (tz, lt)]
        )
        harmonics = np.fft.fft(patterns, axis=1) / 8
        stations, rows = np.unique(places, axis=0, return_inverse=True)
        motion = []
        for east, north, depth_m in stations - [*slip.place[:2], 0]:
            bessel = special.jv(np.arange(5), self._k[:, None] * np.hypot(east, north))
            sums = self._kernels[np.searchsorted(self.depths_m, depth_m)] @ bessel.astype("c8")
            turns = 1j ** np.abs(_ORDERS) * np.exp(1j * _ORDERS * np.arctan2(north, east))
            motion.append(
                np.einsum("gwn,gnc->cw", sums[..., np.abs(_ORDERS).astype(int)] * turns, harmonics)
            )
        s = 1j * self._omega / (2 * np.pi)
        poles = 0.7 * TOP_HZ * np.exp(1j * np.pi * (np.arange(4) + 2.5) / 4)
        source = (1 + s / slip.corner_hz) ** -2 * np.prod(poles / (poles - s[:, None]), axis=1)
        source *= np.sin(np.pi / 2 * np.minimum(4 - 4 * s.imag / TOP_HZ, 1)) ** 2
        spectra = np.einsum("ncw,nc->nw", np.array(motion)[rows], axes) * source
        count = round(LENGTH_S * rate_hz)
        return (
            np.fft.irfft(spectra, count) * rate_hz * np.exp(_DAMPING * np.arange(count) / rate_hz)
        )
