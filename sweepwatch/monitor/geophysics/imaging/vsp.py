"""A vertical seismic profile, from first breaks to the corridor stack, and its change."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking, wavefields
from sweepwatch.monitor.geophysics.imaging.velocities import (
    IntervalVelocities,
    interval_velocities,
    velocity_change,
)
from sweepwatch.monitor.geophysics.spectra import TINY, delay, envelope, ramp, smooth

FEWEST_LEVELS = 8
_CORRIDOR_S = 0.1
_LOOK_AHEAD_S = 0.15
_LEAD_S = 0.12  # kept before the direct arrival
_MOST_REFLECTORS = 12
_LEAST_FOLD = 0.2  # of the most; with less, the stack fades out
_FLAT = 1.0  # depth over offset
_CLEAR = 10.0  # times the noise, so that a reflection of a tenth shows on one trace


@dataclass(frozen=True)
class VspRecord:
    """One trace a level, from the top down. Depths are below the source."""

    traces: Floats
    grid: LagGrid
    depths_m: Floats
    offsets_m: Floats
    live: Mask
    is_fibre: bool
    is_swept: bool


@dataclass(frozen=True)
class VspProfile:
    record: VspRecord
    first_breaks_s: Floats  # NaN where a level was rebuilt from its neighbours
    intervals: IntervalVelocities
    band_hz: tuple[float, float]
    vp_vs: float  # of the direct shear wave that was taken out, or NaN
    wavelet: Floats  # the downgoing wave at the deepest levels, its arrival in the middle
    depths_m: Floats  # of the upgoing section, evenly spaced
    times_s: Floats  # two-way
    upgoing: Floats
    corridor: Floats  # positive where impedance rises downward
    corridor_sigma: Floats


@dataclass(frozen=True)
class VspChange:
    """Of a repeat, in the baseline's intervals and two-way time."""

    dvv: Floats
    dvv_sigma: Floats
    difference: Floats
    nrms: float


def process(
    record: VspRecord, band_hz: tuple[float, float] | None = None, interval_m: float = 20
) -> VspProfile:
    times_s, amplitudes = _first_breaks(record)
    good = np.isfinite(times_s)
    depths_m, step_m = record.depths_m[good], float(np.median(np.diff(record.depths_m)))
    # Edges are whole multiples, so that they stay where they are from one survey to the next.
    interval_m *= np.ceil(max(1.99 * step_m, float(np.ptp(record.depths_m)) / 100) / interval_m)
    inner = np.arange(np.ceil(depths_m[0] / interval_m + 0.5), depths_m[-1] / interval_m - 0.5)
    edges_m = np.r_[depths_m[0], inner * interval_m, depths_m[-1]]
    model = interval_velocities(depths_m, record.offsets_m[good], times_s[good], edges_m)
    return _image(record, times_s, amplitudes, model, band_hz)


def compare(baseline: VspProfile, monitor: VspRecord) -> VspChange:
    """Each survey is hung on its own first breaks, so the weather's delay is not in the result."""
    record, grid, known_s = baseline.record, monitor.grid, baseline.first_breaks_s
    period_s, guesses_s = picking.dominant_period_s(record.traces, grid), np.nan_to_num(known_s)
    delays_s = picking.delays_s(record.traces, monitor.traces, grid, guesses_s, period_s)
    delays_s[~monitor.live | np.isnan(known_s)] = np.nan
    shared = np.isfinite(delays_s)
    _check_levels(shared, "have a direct arrival like the baseline's")
    fixed = baseline.intervals, baseline.band_hz, baseline.vp_vs
    # The same levels for both, or a channel that died would show as a change.
    old, new = (
        _image(each, times_s, _amplitudes(each, times_s), *fixed)
        for each, times_s in ((record, known_s + 0 * delays_s), (monitor, known_s + delays_s))
    )
    difference = np.interp(baseline.times_s, old.times_s, new.corridor - old.corridor, 0, 0)
    size = np.linalg.norm(old.corridor) + np.linalg.norm(new.corridor) + TINY
    change = velocity_change(baseline.intervals, record.depths_m, record.offsets_m, delays_s)
    return VspChange(*change, difference, float(2 * np.linalg.norm(difference) / size))


def corridor_wavelet(lags_s: Floats, band_hz: tuple[float, float]) -> Floats:
    frequencies_hz = np.linspace(*band_hz, 100)
    shape, known_s = wavefields.band_shape(frequencies_hz, band_hz), np.linspace(0, 30, 2000)
    known_s /= np.ptp(band_hz) * 3
    values = np.cos(2 * np.pi * np.outer(known_s, frequencies_hz)) @ shape / shape.sum()
    return np.asarray(np.interp(np.abs(lags_s), known_s, values, right=0))


def reflectors(profile: VspProfile) -> tuple[Floats, Floats]:
    """Two-way times and coefficients of the strongest. They are fitted together, for thin beds."""
    times_s, period_s = profile.times_s, 1 / profile.band_hz[1]
    lags_s = np.linspace(0, 30 * period_s, 2000)
    shape = corridor_wavelet(lags_s, profile.band_hz)

    def misfit(spikes: Floats) -> Floats:
        at_s, sizes = spikes.reshape(2, -1)
        pulses = np.interp(np.abs(times_s[:, None] - at_s), lags_s, shape, right=0)
        # The small price on size keeps two close spikes from growing against each other.
        return np.append(pulses @ sizes - profile.corridor, 0.1 * sizes)

    spikes, left = np.zeros((2, 0)), profile.corridor
    while spikes.shape[1] < _MOST_REFLECTORS:
        peak = (np.abs(left) * (np.abs(left) > 4 * profile.corridor_sigma)).argmax()
        if abs(left[peak]) <= max(
            0.25 * np.abs(profile.corridor).max(), 4 * profile.corridor_sigma[peak]
        ):
            break
        spikes = np.column_stack([spikes, (times_s[peak], left[peak])])
        scale = np.repeat([period_s, abs(left[peak])], spikes.shape[1])
        fit = optimize.least_squares(misfit, spikes.ravel(), x_scale=scale, max_nfev=30)
        spikes, left = fit.x.reshape(2, -1), -fit.fun[: len(times_s)]
    at_s, sizes = spikes[:, spikes[0].argsort()]
    return at_s, sizes


def _check_levels(usable: Mask, condition: str) -> None:
    if usable.sum() < FEWEST_LEVELS:
        raise InputError(f"only {usable.sum()} levels {condition}; a VSP needs {FEWEST_LEVELS}")


def _first_breaks(record: VspRecord) -> tuple[Floats, Floats]:
    grid = record.grid
    arrivals = pick_arrivals(record.traces, grid)
    good = record.live & arrivals.found
    _check_levels(good, "have a clear direct arrival")
    period_s = picking.dominant_period_s(record.traces[good], grid)
    # Within two wavelengths of the source, P and S are still one pulse.
    good &= arrivals.direct_s > 2 * period_s
    _check_levels(good, "are two wavelengths from the source")
    distances_m = np.hypot(record.depths_m, record.offsets_m)[good]
    upper_s, lower_s = map(np.median, np.array_split(arrivals.direct_s[good], 2))
    if lower_s < upper_s:
        raise InputError("the first breaks come earlier with depth: are the depths upside down?")
    speeds = distances_m / arrivals.direct_s[good]
    trend_s = distances_m / picking.despike(speeds, 9, 0)
    guesses_s = trend_s + picking.despike(arrivals.direct_s[good] - trend_s, 9, period_s / 2)
    times_s: Floats = np.full(len(good), np.nan)
    times_s[good] = picking.pulse_times_s(record.traces[good], grid, guesses_s, period_s)[0]
    curve_s = np.polyval(np.polyfit(distances_m, times_s[good], 2), distances_m)
    times_s[good] = curve_s + picking.despike(times_s[good] - curve_s, 5, period_s / 4)
    if not record.is_swept:  # a blow's pulse begins at the arrival, and peaks later
        amplitudes = _amplitudes(record, times_s)[good, None]
        zero = round(4 * period_s * grid.rate_hz)
        mean = (
            _flatten(record.traces[good], grid, times_s[good], zero, 2 * zero) / amplitudes
        ).mean(0)
        onset = np.argmax(np.abs(mean) > 0.1 * np.abs(mean).max())
        times_s -= (zero - onset + 0.5) / grid.rate_hz
    return times_s, _amplitudes(record, times_s)


def _amplitudes(record: VspRecord, times_s: Floats) -> Floats:
    """Of the direct arrival, with the sign of a channel's polarity against its neighbours'."""
    good, grid = np.isfinite(times_s), record.grid
    reach = round(2 * picking.dominant_period_s(record.traces[good], grid) * grid.rate_hz)
    pulses = _flatten(record.traces[good], grid, times_s[good], reach, 2 * reach)
    sizes = envelope(pulses).max(axis=1) + TINY
    common = np.linalg.svd(pulses / sizes[:, None], full_matrices=False)[2][0]
    signs = np.where(pulses @ common < 0, -1, 1)
    amplitudes = np.full(len(good), np.nan)
    amplitudes[good] = sizes * signs * (1 if signs.mean() >= 0 else -1)
    return amplitudes


def _flatten(traces: Floats, grid: LagGrid, times_s: Floats, zero: int, count: int) -> Floats:
    padded = np.pad(traces, ((0, 0), (0, max(count - grid.count, 0))))
    return delay(padded, zero - grid.lead - times_s * grid.rate_hz)[:, :count]


def _image(
    record: VspRecord,
    times_s: Floats,
    amplitudes: Floats,
    model: IntervalVelocities,
    band_hz: tuple[float, float] | None,
    vp_vs: float | None = None,
) -> VspProfile:
    good, rate_hz = np.isfinite(times_s), record.grid.rate_hz
    known_m, step_m = record.depths_m[good], float(np.median(np.diff(record.depths_m)))
    depths_m = np.linspace(known_m[0], known_m[-1], min(round(np.ptp(known_m) / step_m) + 1, 1000))
    zero, count = (
        round(_LEAD_S * rate_hz),
        round((2 * _LEAD_S + _CORRIDOR_S + _LOOK_AHEAD_S) * rate_hz),
    )
    flat = _flatten(record.traces[good], record.grid, times_s[good], zero, count)
    # Dead levels and uneven spacing are mended at once, where neighbours are most alike.
    mending = np.array([np.interp(depths_m, known_m, row) for row in np.eye(len(known_m))]).T
    flat, step_m = mending @ (flat / amplitudes[good, None]), float(depths_m[1] - depths_m[0])
    window = wavefields.operator_window(count, zero, rate_hz)
    band_hz = band_hz or _band(flat, zero, rate_hz)
    wavelength_m = 2 * float(np.median(model.velocity_m_s)) / band_hz[1]
    levels = max(round(2 * wavelength_m / step_m), 7) | 1
    down = wavefields.downgoing(flat, levels)
    up: Floats = flat - down
    breaks, few = mending @ times_s[good] * rate_hz, max(levels // 7, 1)
    if vp_vs is None:
        vp_vs = wavefields.scan_vp_vs(up[::few][:20], breaks[::few][:20])
    if np.isfinite(vp_vs):
        up -= wavefields.direct_shear(up, breaks, vp_vs, 5 * few | 1)
    up = wavefields.deconvolve(up, down, zero, rate_hz, band_hz)
    noise = up[:, : zero * 3 // 4].std(axis=1)
    up = wavefields.fk_filter_upgoing(up, breaks / rate_hz, step_m, rate_hz)
    starts_s = 2 * model.vertical_s(depths_m)
    two_way_s = np.arange(starts_s[0], starts_s[-1] + _LOOK_AHEAD_S, 1 / (8 * band_hz[1]))
    lags_s, offsets_m = (np.arange(count) - zero) / rate_hz, mending @ record.offsets_m[good]
    section = wavefields.to_two_way_time(up, lags_s, depths_m, offsets_m, model, two_way_s)
    # A hard floor throws motion back reversed, but strain with the sign it came with.
    section *= 1 if record.is_fibre else -1
    # Along flat rays the shear wave is strong, and near the source it is close behind P.
    clean = ramp(depths_m / (offsets_m + 1e-3) - _FLAT) * ramp(
        breaks / rate_hz * band_hz[1] / 3 - 1
    )
    trust = mending.max(axis=1) ** 2 * (0.01 + clean)
    shares = _corridor_shares(two_way_s, starts_s, trust, 1 / band_hz[1])
    corridor = (shares * section).sum(axis=0), np.linalg.norm(shares * noise[:, None], axis=0)
    wavelet = (down[-1] * window)[: 2 * zero + 1]
    return VspProfile(
        record, times_s, model, band_hz, vp_vs, wavelet, depths_m, two_way_s, section, *corridor
    )


def _band(flat: Floats, zero: int, rate_hz: float) -> tuple[float, float]:
    """Up to where the downgoing wave fades, and down to where noise would take over."""
    window, deeper = (
        wavefields.operator_window(flat.shape[1], zero, rate_hz),
        flat[len(flat) // 2 :],
    )
    common = np.median(deeper, axis=0)
    heard = smooth(np.abs(fft.rfft(common * window)), 2)
    rest = smooth(np.median(np.abs(fft.rfft((deeper - common) * window)), axis=0), 4)
    frequencies_hz = fft.rfftfreq(flat.shape[1], 1 / rate_hz)
    high = float(frequencies_hz[heard > 0.1 * heard.max()][-1])
    drowned_hz = frequencies_hz[(heard < _CLEAR * rest) & (frequencies_hz < high / 3)]
    return float(drowned_hz.max(initial=high / 8)), high


def _corridor_shares(times_s: Floats, starts_s: Floats, trust: Floats, period_s: float) -> Floats:
    """Just after each level's first break there are no multiples yet. The deepest look ahead."""
    after_s, ends_s = (
        times_s - starts_s[:, None],
        np.minimum(times_s, starts_s[-1]) - starts_s[:, None],
    )
    weights = ramp(after_s / (2 * period_s)) * ramp((_CORRIDOR_S - ends_s) / (2 * period_s))
    weights *= trust[:, None]
    total = weights.sum(axis=0)
    return np.asarray(weights / np.maximum(total, _LEAST_FOLD * total.max()))
