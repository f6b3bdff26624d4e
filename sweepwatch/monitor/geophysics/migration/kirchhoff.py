"""Kirchhoff migration of one source's upgoing P waves, as a sparse matrix."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import make_interp_spline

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
# Without its carrier, the image's spectrum has a σ of 0.56 cycles a wavelength. So these rows give
# the others to 2%.
_SUMMED_ROWS_A_WAVELENGTH = 3.5
_BLOCK_PAIRS = 100_000  # of a cell and a level, to stay in the processor's cache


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
    bounce_m: Floats  # from the cell to where that reflection is made, toward the well


class Kirchhoff:
    """The operator for a grid of cells. Making it costs far more than using it.

    A cell's image is the least-squares size of a diffraction from it,

        m = Σᵢ qᵢ wᵢ aᵢ uᵢ(tₛ + tᵢ) / (F Σᵢ qᵢ wᵢ aᵢ²),

    over the levels i above it. uᵢ is the upgoing wave, and tₛ and tᵢ are the times from the source
    and to the level. aᵢ is the amplitude that the source's pattern, spreading and the sensor's
    response lead one to expect. wᵢ tapers off the rays that only a steep bed would reflect. qᵢ is
    the inverse of the clutter's power at that level and time. The complex number F is what the
    same sum gives for a flat bed, so that m is its reflection coefficient, with zero phase.

    The sum is taken on a few rows a wavelength. Between them it is interpolated, less the phase
    that a flat bed's reflection gains with depth.

    References
    ----------
    Dillon (1988), Vertical seismic profile migration using the Kirchhoff integral, Geophysics 53.
    """

    def __init__(self, spread: WellSpread, x_m: Floats, z_m: Floats) -> None:
        self.spread, self.x_m, self.z_m = spread, x_m, z_m
        reach_m = max(x_m[-1], spread.offsets_m.max()) + 1
        bottom_m = max(z_m[-1], spread.depths_m.max()) + 1
        self.times = times = LayeredTimes(spread.model, spread.source_m[2], bottom_m, reach_m)
        rows = round(np.ptp(z_m) / spread.usual_wavelength_m * _SUMMED_ROWS_A_WAVELENGTH) + 1
        summed_m = np.linspace(z_m[0], z_m[-1], min(rows, len(z_m)))
        self._smooth, self._fine = (
            make_interp_spline(summed_m, np.eye(len(summed_m)), order)(z_m).astype(np.float32)
            for order in (1, 3)
        )
        self._coarse_carrier, self._carrier = (self._carrier_at(times, z) for z in (summed_m, z_m))
        count = len(summed_m) * len(x_m) * len(spread.depths_m) // _BLOCK_PAIRS + 1
        blocks = [self._block(times, z) for z in np.array_split(summed_m, count) if len(z)]
        counts, seen, *of_cells, levels, samples, turned, energy, squared = (
            np.concatenate(each) for each in zip(*blocks, strict=True)
        )
        self.seen = self._on_grid(~seen) == 0
        self._flat, self.azimuths_rad, self.half_width_m, self.bounce_m = map(
            self._on_grid, of_cells
        )
        last = int(samples.max(initial=0))
        self.span = slice(int(samples.min(initial=last)), last + 1)
        width = self.span.stop - self.span.start
        columns = levels * np.int32(width) + (samples - np.int32(self.span.start))
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        shape = len(counts), len(spread.depths_m) * width
        self._sum, self._weight, self._variance = (
            sparse.csr_array((each, columns, starts), shape) for each in (turned, energy, squared)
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
        summed = (self._sum @ traces.ravel()).reshape(-1, len(self.x_m))
        slow = (summed * self._coarse_carrier.conj()).astype(np.complex64, copy=False)
        return np.asarray((self._fine @ slow.view(np.float32)).view(np.complex64) * self._carrier)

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
        return self._on_grid(matrix @ values.ravel()).astype(np.float64)

    def _on_grid(self, summed: NDArray[Any]) -> NDArray[Any]:
        """What varies slowly, from the cells of the summed rows."""
        return np.asarray(self._smooth @ summed.reshape(-1, len(self.x_m)))

    def _carrier_at(self, times: LayeredTimes, z_m: Floats) -> Complexes:
        down_s = times.from_source(np.tile(self.x_m.astype(np.float32), (len(z_m), 1)), z_m).time_s
        return _turned(1, down_s * np.float32(4 * np.pi / self.spread.period_s))

    def _block(self, times: LayeredTimes, z_m: Floats) -> tuple[NDArray[Any], ...]:
        """What each cell of some rows is given, and then what each pair is."""
        spread, count = self.spread, len(z_m) * len(self.x_m)
        pairs = _pairs(spread, times, self.x_m, z_m)
        starts = pairs.counts.cumsum() - pairs.counts
        filled = pairs.counts > 0

        def per_cell(values: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
            found = np.zeros(count, values.dtype)
            found[filled] = combine.reduceat(values, starts[filled])
            return found

        weight = pairs.taper * pairs.amplitude
        energy = weight * pairs.amplitude
        total = per_cell(energy).astype(np.float64) + TINY
        # The pulse is short, so a flat bed's wave fades as it falls out of phase.
        in_phase = energy * np.exp(-((pairs.lag_rad * np.float32(BANDWIDTH)) ** 2) / 2)
        flat = per_cell(_turned(in_phase, pairs.lag_rad))
        seen = per_cell(pairs.taper * (pairs.lag_rad < _SPECULAR_RAD), np.maximum) > _LEAST_TAPER
        seen &= total**2 > _LEAST_LEVELS * per_cell(energy**2) + TINY
        in_phase_total = per_cell(in_phase).astype(np.float64) + TINY
        middle = spread.azimuth_rad
        turns = ((spread.azimuths_rad - middle + np.pi) % (2 * np.pi) - np.pi).astype(np.float32)
        turn, half_width_m, bounce_m = (
            per_cell(in_phase * each) / in_phase_total
            for each in (turns.take(pairs.levels), pairs.fresnel_m, pairs.bounce_m)
        )

        whole = np.rint(pairs.samples)
        # The nearest sample, turned by the phase that the pulse's centre gains in the rest.
        angle = (pairs.samples - whole) * np.float32(2 * np.pi / (spread.period_s * spread.rate_hz))
        cells = pairs.counts, seen, flat / total, middle + turn, half_width_m, bounce_m
        places = pairs.levels.astype(np.int32), whole.astype(np.int32)
        return *cells, *places, _turned(weight, angle), energy, weight**2


def _turned(size: Floats | float, angle_rad: Floats) -> Complexes:
    turned = np.empty(angle_rad.shape, np.complex64)
    turned.real, turned.imag = size * np.cos(angle_rad), size * np.sin(angle_rad)
    return turned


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
        bounce_m=dip * focal_m * of_cell(-2 / np.cos(np.minimum(incidence, single(_WIDEST_RAD)))),
    )
