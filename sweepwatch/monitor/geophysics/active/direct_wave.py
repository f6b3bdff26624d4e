"""The shift of the direct wave between matched traces, clear of what follows it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import soft_ends
from sweepwatch.monitor.geophysics.active.sections import Sections, aligned_spectra, gate_of
from sweepwatch.monitor.geophysics.active.upgoing import Neighbours
from sweepwatch.monitor.geophysics.spectra import TINY, advance, dot, power_of

# In periods of the direct wave (all tuned, on other earths than those of docs/validation.md).
CUT_PERIODS = 15  # each way from the arrival: the kernel, its echoes and a taper
_KERNEL_PERIODS = -4.4, 3.6
_ECHO_PERIODS = 0.6, 7.0  # an earlier echo cannot be told from a shift
_LEADING_GATE = -2.0, 0.0, 1.0  # first, last and taper
_NRMS_GATE = -1.5, 1.5, 1.5
_SOIL_GATE = -1.0, 3.0, 2.0
_QUIET_GATE = -11.0, -6.0, 1.0
_NOISE_MARGIN = 1.5  # one standard error above the noise's power, from its eight values there
_LEADING_MARGIN = 3  # times the noise's power, which four values of noise pass once in 60
_ECHO_SIZE = 0.0035  # of the direct wave, RMS in each period of delay (tuned)
_ECHO_SHARE = 0.17  # of an upgoing wave: what its prediction misses (tuned)
_WHITE_NOISE = 0.01  # of the noise's power, so that nothing outside the band gets weight
_LEAST_NOISE = 1e-3  # of the peak: a quieter record is timed with the same kernel
_NEWTON_STEPS = 2  # from the raw shift, which is within a tenth of a period
_UPGOING_ROUNDS = 3
_UPGOING_GAIN = 0.35  # how far the gain of a predicted wave is expected to be from 0
_MISFIT_VALUES = 12  # independent ones in the kernel's span, for a band of an octave
_BLOCK = 512


@dataclass(frozen=True)
class DirectShifts:
    """For each channel. Times are in samples."""

    lag: Floats
    noise: Complexes  # spectra of what `lag` would be at the lags of noise; power sums to variance
    upgoing: Floats  # the size of what an upgoing wave would have added to it
    unexplained: Floats  # the size of the error that the channel's own misfit suggests
    shared_misfit: Floats  # the misfit that travels down with the direct wave, as a share of it
    nrms: Floats


def time_direct_waves(matched: Sections, start: Floats) -> DirectShifts:
    """The delay τ of each direct wave behind the matched baseline p.

    Around the arrival, the monitor is modelled as

        m(t + τ) = (1 + a) p(t) + Σ r(δ) p(t − δ) + Σ βₖ uₖ(t) + noise.

    The gain a is free, so a change of amplitude is no shift. The echoes r, at delays δ > 0, are
    random and small: they stand for all that follows the direct wave. Generalised least squares
    then gives a kernel that leans on the wave's leading edge. The uₖ are the upgoing P and S waves
    that the channels above predict for this one (`upgoing`), with gains β that are fitted too.

    Parameters
    ----------
    matched
        From `matching.cross_equalise`.
    start
        A first estimate of τ in samples, on the right cycle.
    """
    cuts = _Cuts(matched)
    kernels = cuts.plain_kernels()
    lag = start.astype(np.float32)
    monitor = aligned_spectra(matched.monitor, matched.direct + lag, cuts.size)
    gain = np.ones(len(lag), np.float32)
    for _ in range(_NEWTON_STEPS):
        step, change = _apply(kernels, cuts.span(monitor / (gain * cuts.unit)[:, None])).T
        step = np.clip(step / change, -matched.period / 4, matched.period / 4)
        monitor, lag, gain = monitor * advance(step, *cuts.shape), lag + step, gain * change
    scale = (gain * cuts.unit)[:, None]
    difference = monitor / scale - cuts.baseline

    neighbours = Neighbours(cuts.phase_times(), matched.period, cuts.weights, cuts.omega)
    samples = cuts.span(difference)
    rising = next(neighbours.upgoing(cuts.left(difference, _apply(kernels, samples))))
    echo_sizes = np.hypot(_ECHO_SIZE, _ECHO_SHARE * cuts.above_noise(rising))
    kernels, whitener = cuts.kernels(echo_sizes)
    fitted, upgoing = _apply(kernels, samples), np.zeros_like(samples)
    for _ in range(_UPGOING_ROUNDS):
        waves = np.stack([cuts.span(u) for u in neighbours.upgoing(cuts.left(difference, fitted))])
        upgoing = _fit_waves(waves.transpose(1, 2, 0), samples, upgoing, whitener)
        fitted = _apply(kernels, samples - upgoing)
    removed = _apply(kernels, upgoing)
    radians = 2 * np.pi / matched.period

    left = cuts.left(difference, fitted)
    shared = neighbours.downgoing(left)
    noise = _sliding(kernels[:, 0] / scale, cuts.noise, matched.direct)
    return DirectShifts(
        lag=lag + fitted[:, 0],
        noise=noise,
        upgoing=np.hypot(removed[:, 0], removed[:, 1] / radians),
        unexplained=cuts.excess(cuts.span(left - shared) - upgoing) / radians,
        shared_misfit=cuts.above_noise(shared),
        nrms=cuts.nrms(monitor * advance(-lag, *cuts.shape) / cuts.unit[:, None]),
    )


class _Cuts:
    """The matched baseline around each arrival, scaled to a peak of 1, and the noise beside it."""

    def __init__(self, matched: Sections) -> None:
        self._period, self._direct = matched.period, matched.direct
        self.size = fft.fast_size(round(2 * CUT_PERIODS * matched.period))
        self.shape = self.size // 2 + 1, self.size
        self.omega = np.linspace(0, np.pi, self.size // 2 + 1, dtype=np.float32)
        self._periods = (np.arange(self.size, dtype=np.float32) - self.size // 2) / matched.period
        first, last = (self.size // 2 + round(each * matched.period) for each in _KERNEL_PERIODS)
        self._span = slice(first, last)
        spectra = aligned_spectra(matched.baseline, matched.direct, self.size)
        # The analytic signal at the arrival: the envelope's peak, and the phase there.
        self._peak = spectra @ np.exp(1j * self.omega * (self.size // 2)) * (2 / self.size)
        self.unit = (np.abs(self._peak) + 1e-15).astype(np.float32)
        self.baseline = spectra / self.unit[:, None]
        self._traces = fft.irfft(self.baseline)
        slopes = self.span(self.baseline * -1j * self.omega)
        self._known = np.stack([slopes, self._traces[:, self._span]], axis=1)

        quiet = (matched.monitor - matched.baseline)[:, matched.noise]
        taper = soft_ends(quiet.shape[1])
        size = fft.fast_size(max(len(taper), 2 * (last - first)))
        # Scaled so that the power sums to the variance.
        self.noise = fft.rfft(quiet * taper, size) * np.float32(np.sqrt(2 / size / (taper @ taper)))
        power = power_of(self.noise / self.unit[:, None])
        self._measured = power.sum(axis=1)
        self.variance = self._measured + _LEAST_NOISE**2
        variance = self.variance[matched.axial]
        self.weights = matched.axial * np.minimum(np.median(variance) / self.variance, 1)
        colour = np.fft.irfft(matched.axial @ (power / (self._measured[:, None] + TINY)) + TINY)
        apart = np.abs(np.subtract.outer(*2 * [np.arange(last - first)]))
        self._colour = colour[apart] / colour[0] + _WHITE_NOISE * (apart == 0)

    def span(self, spectra: Complexes) -> Floats:
        return fft.irfft(spectra, keep=self._span.stop)[:, self._span]

    def left(self, difference: Complexes, fitted: Floats) -> Complexes:
        """What a small delay and gain do not explain."""
        explained = self.baseline * (fitted[:, 1:] - 1j * self.omega * fitted[:, :1])
        return np.asarray(difference - explained)

    def phase_times(self) -> Floats:
        """The arrivals, each moved to the same phase: an envelope's peak is too blunt."""
        doubled = (self._peak / self.unit) ** 2  # a reversed sensor has the same doubled phase
        turn = np.angle(doubled * np.conj(doubled @ self.weights)) / 2
        times: Floats = self._direct - turn * self._period / (2 * np.pi)
        return times

    def plain_kernels(self) -> Floats:
        """Those of delay and gain by least squares in a gate, to begin with."""
        weighted = self._known * gate_of(self._periods, *_NRMS_GATE)[self._span]
        return _solved(weighted, self._known).astype(np.float32)

    def kernels(self, echo_sizes: Floats) -> tuple[Floats, Floats]:
        """The kernels of delay and gain, and the inverse covariance of what those two leave."""
        count = self._span.stop - self._span.start
        nearest, farthest = (each * self._period for each in _ECHO_PERIODS)
        echoes = round(farthest - nearest)
        late = fft.irfft(self.baseline * advance(np.array([-nearest]), *self.shape))
        late = late[:, self._span.start - echoes : self._span.stop]
        late *= echo_sizes[:, None] / np.sqrt(self._period)
        kernels = np.empty((len(late), 2, count), np.float32)
        whitener = np.empty((len(late), count, count), np.float32)
        for first in range(0, len(late), _BLOCK):
            rows = slice(first, first + _BLOCK)
            delayed = sliding_window_view(late[rows], count, axis=1).astype(np.float64)
            covariance = delayed.transpose(0, 2, 1) @ delayed
            inverse = np.linalg.inv(covariance + self.variance[rows, None, None] * self._colour)
            weighted = self._known[rows] @ inverse
            kernel = _solved(weighted, self._known[rows])
            kernels[rows], whitener[rows] = kernel, inverse - weighted.transpose(0, 2, 1) @ kernel
        return kernels, whitener

    def above_noise(self, spectra: Complexes) -> Floats:
        """The RMS of waves that follow the arrival closely, over the baseline's."""
        power = fft.irfft(spectra) ** 2
        late, early = (gate_of(self._periods, *gate) for gate in (_SOIL_GATE, _QUIET_GATE))
        excess = power @ (late - early * (_NOISE_MARGIN * late.sum() / early.sum()))
        return np.asarray(np.sqrt(np.maximum(excess, 0) / (self._traces**2 @ late + TINY)))

    def excess(self, misfit: Floats) -> Floats:
        """The RMS on the leading edge that noise cannot explain, over the baseline's."""
        weights = gate_of(self._periods, *_LEADING_GATE)[self._span]
        power = misfit**2 @ weights - _LEADING_MARGIN * self._measured * weights.sum()
        own = self._traces[:, self._span] ** 2 @ weights
        return np.asarray(np.sqrt(np.maximum(power, 0) / (own + TINY)))

    def nrms(self, monitor: Complexes) -> Floats:
        traces, weights = fft.irfft(monitor), gate_of(self._periods, *_NRMS_GATE)
        parts = traces - self._traces, traces, self._traces
        difference, one, other = (np.sqrt(each**2 @ weights) for each in parts)
        return np.asarray(2 * difference / (one + other + TINY))


def _solved(weighted: Floats, known: Floats) -> Floats:
    return np.linalg.solve(weighted @ known.transpose(0, 2, 1) + TINY * np.eye(2), weighted)


def _apply(kernels: Floats, samples: Floats) -> Floats:
    values: Floats = np.einsum("ikt,it->ik", kernels, samples)
    return values


def _fit_waves(waves: Floats, samples: Floats, before: Floats, whitener: Floats) -> Floats:
    """The sum of `waves` (channel × time × wave) that best explains the samples."""
    weighted = waves.transpose(0, 2, 1) @ whitener
    left = samples - before
    misfit = np.maximum(dot(left, _apply(whitener, left)) / _MISFIT_VALUES, 1)
    damping = misfit[:, None, None] / _UPGOING_GAIN**2 * np.eye(waves.shape[2])
    gains = np.linalg.solve(weighted @ waves + damping, weighted @ samples[:, :, None])
    total: Floats = (waves @ gains.astype(np.float32))[:, :, 0]
    return total


def _sliding(kernels: Floats, noise: Complexes, direct: Floats) -> Complexes:
    """Each kernel along the noise, with the arrivals' moveout, so that neighbours stay related."""
    bins = noise.shape[1]
    size = 2 * (bins - 1)
    return noise * fft.rfft(kernels, size).conj() * advance(direct, bins, size)
