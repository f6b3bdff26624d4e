"""A vertical seismic profile, from first breaks to the corridor stack, and its change."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import corridor, picking, wavefields
from sweepwatch.monitor.geophysics.imaging.first_breaks import (
    direct_amplitudes,
    flatten,
    pick_first_breaks,
)
from sweepwatch.monitor.geophysics.imaging.layer_fit import fit_layers
from sweepwatch.monitor.geophysics.imaging.levels import VspRecord, check_levels
from sweepwatch.monitor.geophysics.imaging.velocities import (
    Intervals,
    LayeredModel,
    velocity_change,
)
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth

_MIN_BAND_HZ = 5.0  # about what an operator of 0.24 s resolves
_LEAD_S = 0.12  # kept before the direct arrival: half of that operator
_MIN_DIRECT_SNR = 10.0  # so that a reflection of a tenth shows on one trace

# Chosen to bound time and memory.
_MAX_SECTION_LEVELS, _SHEAR_SCAN_LEVELS = 1000, 20

# Chosen, and tried on synthetic records only.
_BAND_TOP = 0.1  # of the downgoing wave's peak amplitude
_LOW_CUT_DIVISORS = (8, 3)  # the band starts between an eighth and a third of its top
_SIGNAL_SMOOTHING_BINS, _NOISE_SMOOTHING_BINS = 2, 4
_MEDIAN_WAVELENGTHS, _MIN_MEDIAN_LEVELS = 2, 7  # the length of the median that separates P
_SHEAR_MEDIAN_SEVENTHS = 5  # the length of the one that separates S, in sevenths of that
_NOISE_SHARE = 0.75  # of the lead, in which noise is measured
_SAMPLES_PER_PERIOD = 8  # of two-way time, at the top of the band
_FLAT_RAY_SLOPE = 1.0  # depth over offset; a level's weight rises from here to one more
_NEAR_FIELD_PERIODS = 3  # of travel at the top of the band; the weight rises to twice this
_MIN_LEVEL_WEIGHT = 0.01
_MIN_OFFSET_M = 1e-3


@dataclass(frozen=True)
class VspProfile:
    """One survey's first breaks, velocities, upgoing section and corridor stack."""

    record: VspRecord
    first_breaks_s: Floats  # NaN where a level was rebuilt from its neighbours
    model: LayeredModel
    band_hz: tuple[float, float]
    vp_vs: float  # of the direct shear wave that was taken out, or NaN
    wavelet: Floats  # the downgoing wave at the deepest levels, its arrival in the middle
    depths_m: Floats  # of the upgoing section, evenly spaced
    times_s: Floats  # two-way
    upgoing: Floats
    corridor: Floats  # positive where impedance rises downward
    corridor_sigma: Floats

    @property
    def wavelet_lags_s(self) -> Floats:
        count = len(self.wavelet)
        return np.asarray((np.arange(count) - count // 2) / self.record.grid.rate_hz)

    def reflectors(self) -> tuple[Floats, Floats]:
        """The two-way times and amplitudes of the strongest reflectors."""
        return corridor.fit_reflectors(
            self.times_s, self.corridor, self.corridor_sigma, self.band_hz
        )


@dataclass(frozen=True)
class VspChange:
    """A monitor survey against its baseline, in the baseline's intervals and two-way time."""

    dvv: Intervals
    difference: Floats
    nrms: float


def process(
    record: VspRecord, band_hz: tuple[float, float] | None = None, interval_m: float = 20
) -> VspProfile:
    """Process a zero- or near-offset VSP, from first breaks to the corridor stack.

    First breaks give interval velocities (`fit_layers`). The traces are then flattened, a
    median separates the downgoing wave D from the upgoing wave U, and each level is deconvolved by
    its own D, so that U / D is reflectivity. After an f-k filter and moveout to two-way time, the
    100 ms that follow each first break are stacked. Amplitudes are not corrected for spreading.

    Parameters
    ----------
    record
        One trace for each level. At least eight must show a clear direct arrival.
    band_hz
        Of the corridor stack, such as (15, 110). By default it ends where the downgoing wave
        fades, and starts where that wave clears the noise.
    interval_m
        The thickness of the velocity intervals, typically 10 to 100 m. A multiple is taken if that
        is needed to hold two levels, or to keep to 100 intervals.

    References
    ----------
    Spackman (2019), Novel orbital seismic sources at a CO₂ storage monitoring site, Newell County,
    Alberta, MSc thesis, University of Calgary, §4.3.1 (geophones) and §4.3.2 (fibre).
    """
    top_hz = record.grid.rate_hz / 2
    if band_hz and not 0 <= band_hz[0] <= band_hz[1] - _MIN_BAND_HZ <= top_hz - _MIN_BAND_HZ:
        raise InputError(
            f"the band must rise by {_MIN_BAND_HZ:g} Hz or more, within 0–{top_hz:g} Hz"
        )
    picks = pick_first_breaks(record)
    return _image(record, picks.times_s, fit_layers(picks, interval_m), band_hz)


def compare(baseline: VspProfile, monitor: VspRecord) -> VspChange:
    """Find the change in interval velocity and in the corridor stack between two surveys.

    The first breaks' delays come from correlation, and give dv/v (`velocity_change`). Each survey
    is flattened on its own first breaks and imaged with the baseline's model, so a delay in the
    weathering is in neither result. For the corridor stacks b and m,

        NRMS = 2 ‖m − b‖ / (‖m‖ + ‖b‖), from 0 to 2.

    Parameters
    ----------
    baseline
        From `process`.
    monitor
        The repeat, on the same levels and with the same wavelet.

    References
    ----------
    Kragh and Christie (2002), Seismic repeatability, normalized rms, and predictability, The
    Leading Edge 21, for NRMS.
    """
    record, grid, known_s = baseline.record, monitor.grid, baseline.first_breaks_s
    period_s, guesses_s = picking.dominant_period_s(record.traces, grid), np.nan_to_num(known_s)
    delays_s = picking.correlation_delays_s(
        record.traces, monitor.traces, grid, guesses_s, period_s
    )
    delays_s[~monitor.live | np.isnan(known_s)] = np.nan
    shared = np.isfinite(delays_s)
    check_levels(shared, "have a direct arrival like the baseline's")
    fixed = baseline.model, baseline.band_hz, baseline.vp_vs
    # The same levels for both, or a channel that died would show as a change.
    before, after = (
        _image(each, times_s, *fixed)
        for each, times_s in ((record, known_s + 0 * delays_s), (monitor, known_s + delays_s))
    )
    difference = np.interp(baseline.times_s, before.times_s, after.corridor - before.corridor, 0, 0)
    size = np.linalg.norm(before.corridor) + np.linalg.norm(after.corridor) + TINY
    sigmas_s = np.hypot(
        picking.delay_sigmas_s(record.traces, grid, guesses_s, period_s),
        picking.delay_sigmas_s(monitor.traces, grid, guesses_s + np.nan_to_num(delays_s), period_s),
    )
    dvv = velocity_change(baseline.model, record.depths_m, record.offsets_m, delays_s, sigmas_s)
    return VspChange(dvv, difference, float(2 * np.linalg.norm(difference) / size))


def _image(
    record: VspRecord,
    times_s: Floats,
    model: LayeredModel,
    band_hz: tuple[float, float] | None,
    vp_vs: float | None = None,
) -> VspProfile:
    good, rate_hz = np.isfinite(times_s), record.grid.rate_hz
    depths_m, interpolation = _even_levels(record.depths_m, good)
    step_m, offsets_m = float(depths_m[1] - depths_m[0]), interpolation @ record.offsets_m[good]
    zero = round(_LEAD_S * rate_hz)
    count = round((2 * _LEAD_S + corridor.WIDTH_S + corridor.LOOK_AHEAD_S) * rate_hz)
    flat = flatten(record.traces[good], record.grid, times_s[good], zero, count)
    # Neighbours are most alike once flattened, so dead levels and uneven spacing are mended here.
    flat = interpolation @ (flat / direct_amplitudes(record, times_s)[good, None])
    first_breaks = interpolation @ times_s[good] * rate_hz
    band_hz = band_hz or _usable_band(flat, zero, rate_hz)

    wavelength_m = 2 * float(np.median(model.velocity_at(depths_m))) / band_hz[1]  # at half the top
    median_levels = max(round(_MEDIAN_WAVELENGTHS * wavelength_m / step_m), _MIN_MEDIAN_LEVELS) | 1
    down = wavefields.downgoing(flat, median_levels)
    up, vp_vs = _without_shear(flat - down, first_breaks, median_levels, vp_vs)
    up = wavefields.deconvolve(up, down, zero, rate_hz, band_hz)
    noise = up[:, : int(_NOISE_SHARE * zero)].std(axis=1)
    up = wavefields.fk_filter_upgoing(up, first_breaks / rate_hz, step_m, rate_hz)

    starts_s, step_s = 2 * model.vertical_s(depths_m), 1 / (_SAMPLES_PER_PERIOD * band_hz[1])
    two_way_s = np.arange(starts_s[0], starts_s[-1] + corridor.LOOK_AHEAD_S, step_s)
    lags_s = (np.arange(count) - zero) / rate_hz
    section = wavefields.to_two_way_time(up, lags_s, depths_m, offsets_m, model, two_way_s)
    # A rise in impedance reflects particle motion reversed, but strain with the same sign.
    section *= 1 if record.is_fibre else -1

    # Along flat rays the shear wave is strong, and near the source it is close behind P.
    steep = ramp(depths_m / (offsets_m + _MIN_OFFSET_M) - _FLAT_RAY_SLOPE)
    far = ramp(first_breaks / rate_hz * band_hz[1] / _NEAR_FIELD_PERIODS - 1)
    level_weights = interpolation.max(axis=1) ** 2 * (_MIN_LEVEL_WEIGHT + steep * far)
    weights = corridor.stack_weights(two_way_s, starts_s, level_weights, 1 / band_hz[1])
    stack = (weights * section).sum(axis=0), np.linalg.norm(weights * noise[:, None], axis=0)
    wavelet = (down[-1] * wavefields.operator_window(count, zero, rate_hz))[: 2 * zero + 1]
    return VspProfile(
        record, times_s, model, band_hz, vp_vs, wavelet, depths_m, two_way_s, section, *stack
    )


def _even_levels(depths_m: Floats, good: Mask) -> tuple[Floats, Floats]:
    """Evenly spaced depths, and the matrix that interpolates the good levels to them."""
    known_m, step_m = depths_m[good], float(np.median(np.diff(depths_m)))
    count = min(round(np.ptp(known_m) / step_m) + 1, _MAX_SECTION_LEVELS)
    even_m = np.linspace(known_m[0], known_m[-1], count)
    return even_m, np.array([np.interp(even_m, known_m, row) for row in np.eye(len(known_m))]).T


def _without_shear(
    up: Floats, first_breaks: Floats, median_levels: int, vp_vs: float | None
) -> tuple[Floats, float]:
    """The traces less the direct shear wave, and its Vp/Vs, which is scanned for if not given."""
    step = max(median_levels // _MIN_MEDIAN_LEVELS, 1)
    if vp_vs is None:
        scanned = slice(0, step * _SHEAR_SCAN_LEVELS, step)
        vp_vs = wavefields.scan_vp_vs(up[scanned], first_breaks[scanned])
    if np.isfinite(vp_vs):
        up = up - wavefields.direct_shear(
            up, first_breaks, vp_vs, _SHEAR_MEDIAN_SEVENTHS * step | 1
        )
    return up, vp_vs


def _usable_band(flat: Floats, zero: int, rate_hz: float) -> tuple[float, float]:
    """Up to where the downgoing wave fades, and down to where noise would take over."""
    window = wavefields.operator_window(flat.shape[1], zero, rate_hz)
    deeper = flat[len(flat) // 2 :]
    down = np.median(deeper, axis=0)
    signal = smooth(np.abs(fft.rfft(down * window)), _SIGNAL_SMOOTHING_BINS)
    noise = np.median(np.abs(fft.rfft((deeper - down) * window)), axis=0)
    noisy = signal < _MIN_DIRECT_SNR * smooth(noise, _NOISE_SMOOTHING_BINS)
    frequencies_hz = fft.rfftfreq(flat.shape[1], 1 / rate_hz)
    high = float(frequencies_hz[signal > _BAND_TOP * signal.max()][-1])
    lowest, highest = (high / divisor for divisor in _LOW_CUT_DIVISORS)
    return float(frequencies_hz[noisy & (frequencies_hz < highest)].max(initial=lowest)), high
