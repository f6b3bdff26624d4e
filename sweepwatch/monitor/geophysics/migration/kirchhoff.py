"""Kirchhoff migration of one source's upgoing P waves, as a sparse matrix."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.migration.travel_times import LayeredTimes
from sweepwatch.monitor.geophysics.migration.wavefields import BANDWIDTH, REACH_PERIODS, Upgoing
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, ramp

# Tuned on other full-wave earths than those of docs/validation.md.
_MOST_DIP_RAD = np.radians(30)  # the weight is half at 15°
_CLEAR_PERIODS = 0.75, 1.0  # behind the direct wave, where a level's weight begins; and its rise

_WIDEST_RAD = np.radians(75)  # from vertical: flatter rays are near a critical angle
# A cell is seen if some level has a flat bed's reflection so near in phase, and with such weight.
_SPECULAR_RAD, _LEAST_TAPER = np.pi / 4, 0.5
_LEAST_LEVELS = 3  # in effect, for a cell to be seen
_LEAST_LIVE_SHARE = 0.3  # of a cell's weight, as for a zone's channels
_NOISE_IMAGES = 4  # with thirty independent cells, they give σ to 5%
_BLOCK_PAIRS = 150_000  # of a cell and a level, to stay in the processor's cache


@dataclass(frozen=True)
class Image:
    """z × x. Amplitudes are analytic signals, scaled to a flat bed's reflection coefficient."""

    baseline: Complexes
    change: Complexes
    noise: Floats  # one σ of the real part of `change`
    seen: Mask


class _Pairs(NamedTuple):
    """Of a cell and a level, in the order of the cells."""

    counts: Integers  # for each cell
    levels: Integers
    samples: Floats
    taper: Floats
    amplitude: Floats
    lag_rad: Floats  # of the diffraction behind a flat bed's reflection
    fresnel_m: Floats  # the half-width of the first zone


class Kirchhoff:
    """The operator for a grid of cells. Making it costs far more than using it.

    A cell's image is the least-squares size of a diffraction from it,

        m = Σᵢ qᵢ wᵢ aᵢ uᵢ(tₛ + tᵢ) / (F Σᵢ qᵢ wᵢ aᵢ²),

    over the levels i above it. uᵢ is the upgoing wave, and tₛ and tᵢ are the times from the source
    and to the level. aᵢ is the amplitude that the source's pattern, spreading and the sensor's
    response lead one to expect. wᵢ tapers off the rays that only a steep bed would reflect. qᵢ is
    the inverse of the clutter's power at that level and time. The complex number F is what the
    same sum gives for a flat bed, so that m is its reflection coefficient, with zero phase.

    References
    ----------
    Dillon (1988), Vertical seismic profile migration using the Kirchhoff integral, Geophysics 53.
    """

    def __init__(self, spread: WellSpread, x_m: Floats, z_m: Floats) -> None:
        self.spread, self.x_m, self.z_m = spread, x_m, z_m
        reach_m = max(x_m[-1], spread.offsets_m.max()) + 1
        bottom_m = max(z_m[-1], spread.depths_m.max()) + 1
        times = LayeredTimes(spread.model, spread.source_m[2], bottom_m, reach_m)
        step = max(_BLOCK_PAIRS // (len(x_m) * len(spread.depths_m)), 1)
        blocks = [self._block(times, first, first + step) for first in range(0, len(z_m), step)]
        counts, seen, flat, azimuths, half_width_m, levels, samples, *weights = (
            np.concatenate(each) for each in zip(*blocks, strict=True)
        )
        self.seen, self._flat, self.azimuths_rad, self.half_width_m = (
            each.reshape(len(z_m), len(x_m)) for each in (seen, flat, azimuths, half_width_m)
        )
        last = int(samples.max(initial=0))
        self.span = slice(int(samples.min(initial=last)), last + 1)
        width = self.span.stop - self.span.start
        columns = levels * np.int32(width) + (samples - np.int32(self.span.start))
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        shape = len(counts), len(spread.depths_m) * width
        self._sum, self._weight, self._variance = (
            sparse.csr_array((each, columns, starts), shape) for each in weights
        )
        self._whole = self._apply(self._weight, np.ones(shape[1], np.float32))

    @property
    def length_s(self) -> float:
        """Of the response that it needs."""
        return self.span.stop / self.spread.rate_hz + REACH_PERIODS * self.spread.period_s

    @property
    def wavelength_m(self) -> float:
        return float(self.spread.wavelength_m(float(np.median(self.z_m))))

    def rows_in(self, wavelengths: float) -> int:
        return round(wavelengths * self.wavelength_m / float(self.z_m[1] - self.z_m[0]))

    def sum(self, traces: Complexes) -> Complexes:
        """Σ w a u, for level × sample of `span`."""
        return np.asarray(self._sum @ traces.ravel()).reshape(self.seen.shape)

    def migrate(self, waves: Upgoing) -> Image:
        """σ is the clutter's, times what migrating the noise shows of how levels share it."""
        heard = np.outer(waves.live, waves.recorded).astype(np.float32)
        usual = np.median(waves.noise_power[waves.live])
        weights = heard * usual / np.maximum(waves.power, usual)
        total = self._apply(self._weight, weights)
        variance = self._apply(self._variance, weights**2 * waves.power)
        seen = self.seen & (self._apply(self._weight, heard) > _LEAST_LIVE_SHARE * self._whole)
        scale = seen / (self._flat * total + TINY)
        noise = np.sqrt(variance * self._sharing(waves, weights, seen)) * np.abs(scale)
        baseline, change = (self.sum(u * weights) * scale for u in (waves.baseline, waves.change))
        return Image(baseline, change, noise, seen)

    def _sharing(self, waves: Upgoing, weights: Floats, seen: Mask) -> float:
        """The variance of migrated noise, over what unrelated levels would give."""
        count, lags = waves.noise.shape[1], np.arange(weights.shape[1])
        power = sum(
            power_of(self.sum(waves.noise.take(lags + first, 1, mode="wrap") * weights))
            for first in np.arange(_NOISE_IMAGES) * count // _NOISE_IMAGES
        )
        unrelated = self._apply(self._variance, weights**2 * waves.noise_power[:, None])
        ratios = (power / (2 * _NOISE_IMAGES * unrelated + TINY))[seen]
        return max(float(ratios.sum()) / max(len(ratios), 1), 1)

    def _apply(self, matrix: sparse.csr_array, values: Floats) -> Floats:
        return np.asarray(matrix @ values.ravel(), np.float64).reshape(self.seen.shape)

    def _block(self, times: LayeredTimes, first: int, stop: int) -> tuple[NDArray[Any], ...]:
        """What each cell of some rows is given, and then what each pair is."""
        spread, z_m = self.spread, self.z_m[first:stop]
        count = len(z_m) * len(self.x_m)
        pairs = _pairs(spread, times, self.x_m, z_m)
        starts = pairs.counts.cumsum() - pairs.counts
        filled = pairs.counts > 0

        def per_cell(values: Floats, combine: np.ufunc = np.add) -> Floats:
            found = np.zeros(count, values.dtype)
            found[filled] = combine.reduceat(values, starts[filled])
            return found

        weight = pairs.taper * pairs.amplitude
        energy = weight * pairs.amplitude
        total = per_cell(energy).astype(np.float64) + TINY
        # The pulse is short, so a flat bed's wave fades as it falls out of phase.
        in_phase = energy * np.exp(-((pairs.lag_rad * np.float32(BANDWIDTH)) ** 2) / 2)
        lag_rad = pairs.lag_rad
        flat = per_cell(in_phase * np.cos(lag_rad)) + 1j * per_cell(in_phase * np.sin(lag_rad))
        seen = per_cell(pairs.taper * (lag_rad < _SPECULAR_RAD), np.maximum) > _LEAST_TAPER
        seen &= total**2 > _LEAST_LEVELS * per_cell(energy**2) + TINY
        in_phase_total = per_cell(in_phase).astype(np.float64) + TINY
        middle = spread.azimuth_rad
        turns = ((spread.azimuths_rad - middle + np.pi) % (2 * np.pi) - np.pi).astype(np.float32)
        azimuths = middle + per_cell(in_phase * turns.take(pairs.levels)) / in_phase_total
        half_width_m = per_cell(in_phase * pairs.fresnel_m) / in_phase_total

        kept = seen.repeat(pairs.counts)
        samples, weight = pairs.samples[kept], weight[kept]
        whole = np.rint(samples)
        # The nearest sample, turned by the phase that the pulse's centre gains in the rest.
        angle = (samples - whole) * np.float32(2 * np.pi / (spread.period_s * spread.rate_hz))
        turned = np.empty(len(weight), np.complex64)
        turned.real, turned.imag = weight * np.cos(angle), weight * np.sin(angle)
        cells = pairs.counts * seen, seen, flat / total, azimuths, half_width_m
        places = pairs.levels[kept].astype(np.int32), whole.astype(np.int32)
        return *cells, *places, turned, energy[kept], weight**2


def _pairs(spread: WellSpread, times: LayeredTimes, x_m: Floats, z_m: Floats) -> _Pairs:
    """Those within the dip limit. Single precision halves the time."""
    single = np.float32
    above = int(np.searchsorted(spread.depths_m, z_m[-1]))
    offsets_m, x_m = spread.offsets_m[:above].astype(single), x_m.astype(single)
    wavelength_m = spread.wavelength_m(z_m).astype(single)[:, None]
    speed_m_s = wavelength_m / single(spread.period_s)
    down = times.from_source(np.tile(x_m, (len(z_m), 1)), z_m)
    incidence = np.arcsin(np.clip(down.parameter_s_m * speed_m_s, -1, 1))
    radiated = (z_m - spread.source_m[2]).astype(single)[:, None] / down.length_m

    # A straight ray is near enough to say which pairs need not be traced.
    rays = times.between(spread.depths_m[:above], z_m)
    rise_m = rays.down_m.reshape(len(z_m), 1, above)
    slopes = (offsets_m - x_m[:, None]) / np.where(rise_m > 0, rise_m, single(np.nan))
    least, most = (
        np.tan(np.clip(incidence + single(2 * dip), -_WIDEST_RAD, _WIDEST_RAD).astype(single))
        for dip in (-_MOST_DIP_RAD, _MOST_DIP_RAD)
    )
    most[(incidence > _WIDEST_RAD) | (radiated <= 0)] = -np.inf
    chosen = (slopes > least[:, :, None]) & (slopes < most[:, :, None])
    counts = np.count_nonzero(chosen, axis=2)

    def of_cell(values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, counts.shape).repeat(counts.ravel())

    levels = np.flatnonzero(chosen) - of_cell(np.arange(counts.size).reshape(counts.shape) * above)
    depths = levels + of_cell(np.arange(len(z_m))[:, None] * above)
    across_m = offsets_m.take(levels) - of_cell(x_m)
    up = rays.at(depths, across_m)
    emergence = np.arcsin(np.clip(up.parameter_s_m * of_cell(speed_m_s), -1, 1))
    dip = (of_cell(incidence) - emergence) / 2
    times_s, source_m = of_cell(down.time_s) + up.time_s, of_cell(down.length_m)
    behind = (times_s - spread.direct_s.astype(single).take(levels)) / single(spread.period_s)
    clear = ramp((behind - single(_CLEAR_PERIODS[0])) / single(_CLEAR_PERIODS[1]))
    taper = clear * ramp(1 - np.abs(dip) / single(_MOST_DIP_RAD))
    outward, downward = (each.astype(single).take(levels) for each in spread.axes.T)
    along_axis = (outward * across_m - downward * rays.down_m.take(depths)) / up.length_m
    path_m = source_m + up.length_m
    sent = of_cell(radiated / single(spread.direct_amplitude))
    focal_m, wavelengths_m = source_m * up.length_m / path_m, of_cell(wavelength_m)
    return _Pairs(
        counts=counts.ravel(),
        levels=levels,
        samples=times_s * single(spread.rate_hz),
        taper=taper,
        amplitude=spread.response(along_axis) * sent / path_m,
        lag_rad=single(4 * np.pi) * dip**2 * focal_m / wavelengths_m,
        fresnel_m=np.sqrt(wavelengths_m * focal_m),
    )
