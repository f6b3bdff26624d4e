"""A source and its receivers in one or more earths: the grid they need, and what they record."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.modelling import grid, signals, spreading
from sweepwatch.modelling.acquisition import LineSource, Receiver
from sweepwatch.modelling.earth import CrossSection
from sweepwatch.modelling.solver import Solver

# The stencil's speeds are 0.9% low at 4 points a wavelength, and at 2 a wave no longer travels.
_FEWEST_FOR_P, _FEWEST_FOR_ANY = 4, 2
UPDATES_PER_S = 1e8  # of a cell by a step, on one core: see docs/validation.md
_MOST_HOURS, _LONG_S = 6, 120
_MOST_SAMPLES = 10**8  # of all the responses together: 400 MB, and several times that in use
_BELOW = 1.25  # how far the model goes, over the depth of the deepest thing in it


@dataclass(frozen=True)
class Responses:
    """To the Gaussian pulse, in one earth."""

    traces: Floats  # source × receiver × time
    snapshot: Floats  # vertical velocity from the first source, x × z


class Experiment:
    """Shots from one place, in earths that differ a little.

    Parameters
    ----------
    earths
        By name. The first is the baseline, whose velocities set every earth's spreading gain.
    sources
        One; or the vertical and the horizontal force of an orbital source.
    top_hz
        The highest frequency wanted. The cost grows with its cube.
    rate_hz
        Of the records.
    length_s, bottom_m, spacing_m, snapshot_s
        Where None, they are chosen to suit.
    point
        Whether to correct the records to a point source's spreading.
    """

    def __init__(
        self,
        earths: Mapping[str, CrossSection],
        sources: Sequence[LineSource],
        receivers: Sequence[Receiver],
        top_hz: float,
        rate_hz: float,
        length_s: float | None = None,
        bottom_m: float | None = None,
        spacing_m: float | None = None,
        snapshot_s: float | None = None,
        point: bool = True,
    ) -> None:
        if rate_hz < (least_hz := 2 * signals.HIGHEST * top_hz):
            raise InputError(
                f"--rate must be at least {least_hz:g} Hz for a --top of {top_hz:g} Hz"
            )
        self.earths, self.sources, self.receivers = earths, sources, receivers
        self.top_hz, self.rate_hz, self.point = top_hz, rate_hz, point
        self.notes: list[str] = []
        self._baseline, self._all = next(iter(earths.values())), list(earths.values())
        source = sources[0]
        self._depths_m = np.array([each.z_m for each in receivers])
        self._offsets_m = np.array([each.x_m - source.x_m for each in receivers])
        self._distances_m = np.hypot(self._offsets_m, self._depths_m - source.z_m)
        places = [(source.x_m, source.z_m), *(at[:2] for r in receivers for at in r.points())]
        x_m, z_m = np.transpose(places)
        self.bottom_m = self._bottom_m(z_m.max(), bottom_m)
        self.length_s = self._length_s(length_s)
        self.snapshot_s = self._snapshot_s(snapshot_s)
        sides = [x for earth in self._all for p in earth.plumes for x in (p.from_m, p.to_m)]
        x_m = np.append(x_m, [x for x in sides if math.isfinite(x)])
        span_m = x_m.min(), x_m.max()
        self.mesh = grid.design(
            self._all, span_m, self.bottom_m, top_hz, self._spacing_m(spacing_m)
        )

        self._pulse = signals.GaussianPulse(top_hz)
        self._finer = self._pulse.oversampling(rate_hz)
        pulse_hz = rate_hz * self._finer
        samples = math.ceil((self.length_s + self._pulse.lead_s) * pulse_hz) + 1
        self.runs = len(earths) * len(sources)
        if samples * len(receivers) * self.runs > _MOST_SAMPLES:
            raise InputError(
                f"{len(receivers):,} channels of {self.length_s:.3g} s are too much to hold: "
                "widen --every, shorten --length or lower --rate"
            )
        self._times_s = np.arange(samples) / pulse_hz - self._pulse.lead_s
        self._solver = Solver(self.mesh, self._all, receivers, pulse_hz)
        self.steps = (samples - 1) * self._solver.steps_per_sample
        self.step_s = 1 / (pulse_hz * self._solver.steps_per_sample)
        self._check_cost()

    def _bottom_m(self, deepest_m: float, asked_m: float | None) -> float:
        tops_m = self._baseline.layers.tops_m
        bases_m = [plume.base_m for earth in self._all for plume in earth.plumes]
        if asked_m is not None:
            if asked_m < max(deepest_m, *bases_m, 0):
                raise InputError(f"--bottom {asked_m:g} is above a source, a receiver or a plume")
            return asked_m
        # A surface line is there to see the layers, however deep.
        seen_m = deepest_m if self._depths_m.any() else max(deepest_m, tops_m[-1])
        wavelength_m = self._baseline.layers.vp_m_s[0] / (signals.RICKER_PEAK * self.top_hz)
        bottom_m = float(_BELOW * max(seen_m, *bases_m, wavelength_m))
        if tops_m[-1] > bottom_m:
            self.notes.append(
                f"The model ends at {bottom_m:.0f} m. For deeper echoes, give --bottom."
            )
        return bottom_m

    def _straight_s(self, speeds: Floats, to_m: Floats, distances_m: Floats) -> float:
        """The longest time along straight rays, which is no less than the first arrivals'."""
        slowness = spreading.straight_mean(
            self._baseline.layers, 1 / speeds, self.sources[0].z_m, to_m
        )
        return float((slowness * distances_m).max())

    def _length_s(self, asked_s: float | None) -> float:
        """Long enough for P's echo from the bottom, and for the direct S wave in a well."""
        layers, depths_m = self._baseline.layers, self._depths_m
        if asked_s is not None:
            if (
                asked_s
                < self._distances_m.max() / layers.vp_m_s[layers.tops_m < self.bottom_m].max()
            ):
                self.notes.append(f"No wave reaches the furthest receiver in {asked_s:g} s.")
            return asked_s
        down_and_up_m = 2 * self.bottom_m - depths_m - self.sources[0].z_m
        slowness = layers.mean(1 / layers.vp_m_s, np.array([0, self.bottom_m]))[0]
        echo_s = slowness * np.hypot(self._offsets_m, down_and_up_m).max()
        slower = layers.vp_m_s if self._baseline.acoustic else layers.vs_m_s
        deepest = depths_m == depths_m.max()
        direct_s = self._straight_s(slower, depths_m[deepest], self._distances_m[deepest])
        longest_s = max(echo_s, direct_s if depths_m.any() else 0)
        return math.ceil(110 * (longest_s + 1 / (signals.RICKER_PEAK * self.top_hz))) / 100

    def _snapshot_s(self, asked_s: float | None) -> float:
        if asked_s is None:
            to_m = np.array([self.bottom_m])
            crossing_s = self._straight_s(self._baseline.layers.vp_m_s, to_m, to_m)
            return min(round(0.9 * crossing_s, 3), self.length_s)
        if asked_s > self.length_s:
            raise InputError(f"--snapshot is after the response's end at {self.length_s:g} s")
        return asked_s

    def _spacing_m(self, asked_m: float | None) -> float:
        p_m, any_m = (each / self.top_hz for each in grid.slowest_m_s(self._all, self.bottom_m))
        wanted_m = any_m / grid.POINTS_PER_WAVELENGTH
        if asked_m is None:
            return wanted_m
        if asked_m > (widest_m := min(p_m / _FEWEST_FOR_P, any_m / _FEWEST_FOR_ANY)):
            raise InputError(
                f"--spacing {asked_m:g} is too coarse: the shortest wave at {self.top_hz:g} Hz is "
                f"{any_m:.3g} m long. It needs {wanted_m:.3g} m, or at most {widest_m:.3g} m"
            )
        if asked_m > wanted_m:
            self.notes.append(
                f"At --spacing {asked_m:g}, the slowest waves run late and ring above "
                f"{self.top_hz * wanted_m / asked_m:.0f} Hz. {wanted_m:.3g} m would carry them all."
            )
        return asked_m

    def _check_cost(self) -> None:
        across, down = self.mesh.shape
        cost_s = across * down * self.steps * self.runs / UPDATES_PER_S
        work = f"{self.runs} × {self.steps:,} steps of {across:,} × {down:,} cells will take about"
        if cost_s > 3600 * _MOST_HOURS:
            raise InputError(
                f"{work} {cost_s / 3600:,.0f} hours, which is too long. {grid.CHEAPER}"
            )
        if cost_s > _LONG_S:
            self.notes.append(f"{work} {cost_s / 60:.0f} minutes on one core.")

    def run(self, earth: str, progress: Callable[[float], None] = lambda share: None) -> Responses:
        pulse, at_s = self._pulse.at(self._times_s), self.snapshot_s + self._pulse.lead_s
        runs = [
            self._solver.run(self.earths[earth], source, pulse, at_s, progress)
            for source in self.sources
        ]
        traces = np.array([each.traces for each in runs])
        if self.point:
            layers, source_z_m = self._baseline.layers, self.sources[0].z_m
            traces *= spreading.point_gain(
                layers, source_z_m, self._depths_m, self._distances_m, self._times_s
            )
        assert runs[0].snapshot is not None
        return Responses(traces, runs[0].snapshot)

    def samples(self, sweep_s: float | None) -> int:
        return round(((sweep_s or 0) + self.length_s) * self.rate_hz)

    def record(
        self,
        responses: Responses,
        channels: slice,
        sense: int = 1,
        sweep_s: float | None = None,
        start_rad: float = 0,
    ) -> tuple[Floats, Floats]:
        """The vertical force, and these channels' traces, from time zero.

        Without `sweep_s` the force is a Ricker wavelet that peaks at time zero. With a `sense` of
        1, an orbital source's force turns from down to +x, a quarter of a turn later.
        """
        count, traces = self.samples(sweep_s), responses.traces[:, channels]
        size = fft.next_fast_len(count + traces.shape[-1], real=True)
        hz = fft.rfftfreq(size, 1 / self.rate_hz)
        spectra = fft.rfft(traces, size * self._finer)[..., : len(hz)] / self._finer
        turning = np.array([1, -1j * sense])[: len(spectra), None, None]
        force = (
            signals.sweep(self.top_hz, sweep_s, start_rad, self.rate_hz, size)
            if sweep_s
            else signals.ricker(hz, self.top_hz)
        )
        shaping = (
            force * self._pulse.inverse(hz) * (spreading.point_filter(hz) if self.point else 1)
        )
        heard = fft.irfft((spectra * turning).sum(axis=0) * shaping, size)
        return fft.irfft(force * self.rate_hz, size)[:count], heard[:, :count]
