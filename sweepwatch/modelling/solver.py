"""One simulation: a source's wavelet in, the receivers' traces out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.errors import SweepwatchError
from sweepwatch.modelling import coefficients
from sweepwatch.modelling.acquisition import LineSource, Receiver, receiver_weights
from sweepwatch.modelling.earth import CrossSection
from sweepwatch.modelling.grid import ABSORBING, Mesh
from sweepwatch.modelling.medium import Medium, on_grid
from sweepwatch.modelling.wavefield import Wavefield

_SCALE = 1e9  # a newton moves rock so little that its wave's front would underflow
_UPDATES_AT_ONCE = 2e8  # about a second, so that progress shows and Ctrl-C is heard
_FADE = 0.05  # the share of the record that is tapered to nothing at its end
_QUIET = 1e-3  # of the wavelet's peak
# Chosen: more than the estimate of energy can be out by; and a share of it that no record shows.
_REGROWTH, _HARMLESS = 10, 1e-6
_BLOCK = 256  # frequencies


@dataclass(frozen=True)
class Simulation:
    traces: Floats  # receiver × time, sampled like the wavelet
    snapshot: Floats | None  # vertical velocity, x × z


class Solver:
    """Acoustic or viscoelastic waves in two dimensions under a free surface, from a line source.

    Give it all the `earths` that will be compared, so that they share a time step.
    """

    def __init__(
        self,
        grid: Mesh,
        earths: Sequence[CrossSection],
        receivers: Sequence[Receiver],
        rate_hz: float,
    ) -> None:
        self.grid, self.rate_hz = grid, rate_hz
        self.steps_per_sample, self._fastest_m_s = 1, 0.0
        self._trapping = np.zeros(grid.shape[1])
        for medium in (on_grid(earth, grid) for earth in earths):
            self.steps_per_sample = max(self.steps_per_sample, self._steps_for(medium))
            self._fastest_m_s = max(self._fastest_m_s, float(medium.vp_m_s.max()))
            if not earths[0].acoustic:
                self._trapping = np.maximum(self._trapping, medium.trapping(grid))
        self._readers = coefficients.of_receivers(grid, receiver_weights(receivers, grid))
        self._channels = len(receivers)

    def _steps_for(self, medium: Medium) -> int:
        return math.ceil(1 / (self.rate_hz * medium.longest_step_s(self.grid)))

    def run(
        self,
        earth: CrossSection,
        source: LineSource,
        wavelet: Floats,
        snapshot_s: float | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Simulation:
        """The traces last as long as `wavelet`, and fade over their last twentieth.

        `progress` is given each share of the work as it is done.
        """
        grid, medium = self.grid, on_grid(earth, self.grid)
        clock = _Clock(
            self.rate_hz, len(wavelet), max(self.steps_per_sample, self._steps_for(medium))
        )
        arrays, scalars = coefficients.of_medium(
            grid, medium, clock.step_s, self._fastest_m_s, self._trapping
        )
        arrays |= coefficients.of_source(grid, medium, clock.step_s, source.weights(grid))
        arrays |= self._readers
        arrays["time"] = {"force": clock.force(wavelet) * _SCALE, "slot": clock.slots()}
        arrays["sample channel"] = {"record": np.zeros((len(wavelet), self._channels))}
        field = Wavefield(earth.acoustic, arrays)

        pictured = 0 if snapshot_s is None else round(snapshot_s / clock.step_s)
        sponged = round(coefficients.SPONGE_AFTER / (grid.top_hz * clock.step_s))
        loud = np.flatnonzero(np.abs(wavelet) > _QUIET * np.abs(wavelet).max())
        quiet = clock.every * (int(loud[-1]) + 1)
        at_once = min(math.ceil(_UPDATES_AT_ONCE / medium.c33.size), sponged)
        stops = {*range(0, clock.steps, at_once), sponged, pictured}
        snapshot, energies = None, []
        for first, stop in pairwise([*sorted(n for n in stops if n < clock.steps), clock.steps]):
            field.advance(first, stop - 1, sponging=float(first >= sponged), **scalars)
            progress((stop - first) / clock.steps)
            if stop == pictured:
                snapshot = field["vz"] / _SCALE
            if stop >= quiet:
                energies.append(_energy(field, medium, grid, earth.acoustic))
                _check_growth(energies, stop * clock.step_s)
        return Simulation(clock.traces(field["record"].T / _SCALE), snapshot)


def _energy(field: Wavefield, medium: Medium, grid: Mesh, acoustic: bool) -> float:
    """Outside the absorbing cells. It is rough, as it leaves out the normal stresses' product."""
    weights = {"vx": medium.density_x, "vz": medium.density_z, "szz": 1 / medium.c33}
    if not acoustic:
        weights |= {"sxx": 1 / medium.c11, "sxz": 1 / np.maximum(medium.c55, 1)}
    cells = sum(weight * field[name].astype(float) ** 2 for name, weight in weights.items())
    return float((cells * grid.centre_heights_m)[ABSORBING:-ABSORBING, :-ABSORBING].sum())


def _check_growth(energies: list[float], time_s: float) -> None:
    """Once the source is quiet, energy can only leave."""
    if not energies[-1] <= max(_REGROWTH * min(energies), _HARMLESS * energies[0]):
        raise SweepwatchError(
            f"waves grew at the model's sides by {time_s:.2f} s, as they can in a very slow layer "
            "with little loss: give it a lower Q, or shorten --length"
        )


class _Clock:
    """Takes the time step's dispersion out of a simulation.

    Leapfrog at frequency ω behaves exactly as the wave equation at (2/Δt) sin(ωΔt/2). So the
    wavelet's spectrum is moved to the first, and the traces' spectra are moved back.
    """

    def __init__(self, rate_hz: float, samples: int, every: int) -> None:
        self.samples, self.every, self.steps = samples, every, (samples - 1) * every
        self.step_s = 1 / (rate_hz * every)
        self._times_s = np.arange(samples) / rate_hz
        self._size = 2 * fft.next_fast_len(samples)
        self._omega = 2 * np.pi * fft.rfftfreq(self._size, 1 / rate_hz)
        self._nyquist = np.pi * rate_hz

    def slots(self) -> Integers:
        """For each step, the sample that its end is, or -1."""
        sample, between = np.divmod(np.arange(1, self.steps + 1), self.every)
        return np.where(between == 0, sample, -1)

    def force(self, wavelet: Floats) -> Floats:
        """Halfway through each step."""
        half = self._omega * self.step_s / 2
        spectrum = self._spectra(wavelet, 2 / self.step_s * np.sin(half)) * np.exp(1j * half)
        force: Floats = fft.irfft(spectrum, self._size * self.every)[: self.steps] * self.every
        return force

    def traces(self, record: Floats) -> Floats:
        left = (self._times_s[-1] - self._times_s) / (_FADE * self._times_s[-1])
        faded = record * np.sin(np.pi / 2 * np.minimum(left, 1)) ** 2
        stepped = 2 / self.step_s * np.arcsin(np.minimum(self._omega * self.step_s / 2, 1))
        spectra = self._spectra(faded, stepped[stepped < self._nyquist])
        traces: Floats = fft.irfft(spectra, self._size)[:, : self.samples].astype(np.float32)
        return traces

    def _spectra(self, signals: Floats, omega: Floats) -> Complexes:
        blocks = np.array_split(omega, math.ceil(len(omega) / _BLOCK))
        return np.concatenate(
            [signals @ np.exp(-1j * np.outer(self._times_s, block)) for block in blocks], axis=-1
        )
