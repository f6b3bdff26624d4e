"""Moment magnitude from the plateau of the displacement spectrum, and peak ground velocity."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.location.model import LayeredEarth, P, S
from sweepwatch.monitor.geophysics.location.sensors import RESPONSE_HZ, Seismograms

# The mean squares of a double couple's P and S radiation over all directions are 4/15 and 2/5.
_RADIATION = 4 / 15 + 2 / 5
# Measured on random double couples: the scatter in Mw from hearing one direction, not all.
_ONE_DIRECTION_SIGMA = 0.13
# Design choices.
_PATH_SIGMA = 0.07  # in Mw: 25% in amplitude, for the rock, the coupling and ray theory
_SPECTRUM_SIGMA = 0.25  # of the power at one frequency about the source model
_WINDOWS_PERIODS, _LEAD_PERIODS = (8, 24, 72), 1.5
_FREQUENCIES, _NOISE_WINDOWS = 16, 6
_FITTED_FALL = 0.02  # of the largest displacement power: the fit ends where it is down to this
_INVERSE_QS = 1 / np.array([np.inf, 200, 100, 60, 40, 25, 15])
_STATED_Q_FACTORS = np.array([0.7, 1, 1.4])
_BEFORE_S, _RISE = 0.3, 1.5  # a sweep's force takes seconds to grow by as much
_CLIPPED_SAMPLES, _CLIPPED_OVER_NOISE = 3, 50  # at the very same extreme value
# Each at the quiet end of what is usual.
_LOW_STRESS_DROP_PA, _WEAK_RADIATION, _LOW_Q, _DENSE_KG_M3, _GEOPHONE_HZ = 1e5, 0.3, 50, 2700, 10
_SHEAR_SPEEDS_M_S = np.array([1500, 2500, 3500])


@dataclass(frozen=True)
class SourceSize:
    magnitude: float  # Mw, or on a scale with an unknown zero if the sensitivities are not known
    sigma: float
    corner_hz: float


def clipped_channels(data: Floats, during: slice) -> Mask:
    """Those that stay at their extreme value, far above their noise."""
    top, bottom = data.max(axis=1, keepdims=True), data.min(axis=1, keepdims=True)
    loud = np.abs(data) > _CLIPPED_OVER_NOISE * np.quantile(np.abs(data), 0.3, axis=1)[:, None]
    held = [(loud & (data == extreme))[:, during].sum(axis=1) for extreme in (top, bottom)]
    return np.asarray(np.maximum(*held) >= _CLIPPED_SAMPLES)


def peak_ground_velocity_m_s(record: Seismograms, from_s: float, to_s: float) -> float | None:
    """The longest vector of a station's components, at the station where that is greatest.

    A station counts only if it moved well beyond what it did just before. Otherwise a geophone
    beside a running vibrator would speak for every event.
    """
    sensors, during = record.sensors, record.span(from_s, to_s)
    squares = (record.data / sensors.counts_per_m_s[:, None]) ** 2
    speeds = np.sqrt([squares[rows].sum(axis=0) for rows in sensors.stations])
    if not len(speeds := speeds[np.isfinite(speeds[:, 0])]):
        return None
    before = speeds[:, record.span(from_s - _BEFORE_S, from_s)].max(axis=1, initial=0)
    peaks = speeds[:, during].max(axis=1, initial=0)
    return float(peaks[peaks > _RISE * before].max(initial=0)) or None


def least_ground_velocity_m_s(magnitude: float, distance_m: float) -> float:
    """The least that geophones would record of an event, whatever the rock and the fault.

        v ≈ ∫ 2πf |U(f)| df

    U is S in `source_size`, in uniform rock. The integral is half of what a pulse with all its
    frequencies in phase would reach.
    """
    moment, hertz = 10 ** (1.5 * magnitude + 9.1), np.geomspace(_GEOPHONE_HZ, 500, 100)
    speeds = _SHEAR_SPEEDS_M_S[:, None]
    corners_hz = 0.49 * speeds * (_LOW_STRESS_DROP_PA / moment) ** (1 / 3)
    plateaus = moment * _WEAK_RADIATION / (4 * np.pi * _DENSE_KG_M3 * speeds**3 * distance_m)
    shapes = np.exp(-np.pi * hertz * distance_m / speeds / _LOW_Q) / (1 + (hertz / corners_hz) ** 2)
    return float(np.trapezoid(2 * np.pi * hertz * plateaus * shapes, hertz).min())


def source_size(
    record: Seismograms, earth: LayeredEarth, source_m: Floats, arrivals_s: Floats, period_s: float
) -> SourceSize | None:
    """Fit a source spectrum to the P and S waves of all the channels together.

        |U(f)| = M₀ R G exp(−π f t*) / (1 + (f / f_c)^2γ)^(1/γ),   Mw = ⅔ (log₁₀ M₀ − 9.1)

    U is the displacement spectrum in m·s, M₀ the moment in N·m, and G the ray's gain from
    `LayeredEarth.rays`. γ is 1 (Brune 1970) or 2 (Boatwright 1980). The corner f_c and Q are
    integrated out. The mechanism is not known, so R_P² + R_S² is given its mean, which is steadier
    than either alone: where P is nodal, S is strong.

    Parameters
    ----------
    record
        Its channels must all have a sensitivity, or all have none.
    arrivals_s
        Channel × phase.
    period_s
        Of the event's band. The windows are lengthened until they hold the plateau.
    """
    size = None
    for periods in _WINDOWS_PERIODS:
        length_s = periods * period_s
        size = _fit(record, earth, source_m, arrivals_s, period_s, length_s) or size
        if size and size.corner_hz > 2 / length_s:
            break
    return size


def _fit(
    record: Seismograms,
    earth: LayeredEarth,
    source_m: Floats,
    arrivals_s: Floats,
    period_s: float,
    length_s: float,
) -> SourceSize | None:
    sensors = record.sensors
    hertz = np.geomspace(1 / length_s, min(3 / period_s, 0.4 * record.rate_hz), _FREQUENCIES)
    rays = earth.rays(source_m, sensors.positions_m)
    along = (rays.directions * sensors.axes).sum(axis=-1) ** 2
    # A fibre records the change of the motion along itself.
    felt = np.stack([along[P], (1 - along[S]) / 2]) * (along + 0.01 if sensors.fibre else 1)
    speeds = earth.speeds_m_s[:, earth.layer_at(sensors.positions_m[:, 2])]
    free_surface = np.where(np.abs(sensors.positions_m[:, 2]) < speeds * period_s / 8, 2, 1)
    shapes = np.array([np.interp(hertz, RESPONSE_HZ, each) for each in sensors.responses])
    counts = np.nan_to_num(sensors.counts_per_m_s, nan=1.0)[:, None] * shapes * 2 * np.pi * hertz
    if sensors.fibre:
        counts = counts * 2 * np.pi * hertz / speeds[S, :, None]
    starts_s = arrivals_s.T - _LEAD_PERIODS * period_s
    lengths_s = np.stack([starts_s[S] - starts_s[P], np.full(len(shapes), length_s)])
    lengths_s = np.clip(lengths_s, 0, length_s)
    power, noise = (each / counts**2 for each in _spectra(record, starts_s, lengths_s, hertz))
    whole = np.isfinite(power[..., 0]) & (lengths_s >= 2 * _LEAD_PERIODS * period_s)
    if not whole[S].any():
        return None
    # Near and far stations count alike, but one that is far noisier than the rest counts less.
    gains = (rays.gains * free_surface) ** 2
    doubt = np.nan_to_num(noise.mean(axis=-1) / gains)
    usual = 10 * np.median(doubt[S]) or np.inf
    weights = whole / gains / np.maximum(doubt / usual, 1)
    power, noise = (np.nan_to_num(each) * weights[..., None] for each in (power, noise))
    observed = (power - noise).sum(axis=1)
    variance = (noise * (1.2 * noise + 2 * np.maximum(power - noise, 0))).sum(axis=1)
    variance += (_SPECTRUM_SIGMA * observed) ** 2 + (1e-6 * observed.max()) ** 2
    clear = (observed > 2 * np.sqrt(variance)).any(axis=0)
    if clear.sum() < 2:
        return None
    total = observed.sum(axis=0) * clear
    used = np.arange(len(hertz)) <= np.flatnonzero(total > _FITTED_FALL * total.max())[-1] + 1

    stated = np.isfinite(rays.t_star_s).all()
    t_stars_s = np.multiply.outer(
        *(
            (_STATED_Q_FACTORS, rays.t_star_s)
            if stated
            else (_INVERSE_QS, rays.in_layers_s.sum(axis=-1))
        )
    )
    paths = np.einsum(
        "pc,qpcf->qpf", weights * gains * felt, np.exp(-2 * np.pi * t_stars_s[..., None] * hertz)
    )
    corners_hz = np.geomspace(hertz[0], 3 * hertz[-1], 30)
    sources = np.array(
        [
            (1 + (hertz / (corners_hz[:, None, None] * [[ratio], [1]])) ** (2 * gamma))
            ** (-2 / gamma)
            for ratio, gamma in product((1, 1.5), (1, 2))  # P's corner may be the higher
        ]
    )
    models = (sources[:, :, None] * paths)[..., used] / np.sqrt(variance[:, used])
    scaled = observed[:, used] / np.sqrt(variance[:, used])
    levels = np.maximum((models * scaled).sum(axis=-1) / ((models**2).sum(axis=-1) + 1e-300), 0)
    misfits = ((levels[..., None] * models - scaled) ** 2).sum(axis=(-1, -2))
    chances = np.exp((misfits.min() - misfits) / 2 / max(misfits.min() / used.sum(), 1))
    radiation = _RADIATION if whole[P].any() else 2 / 5
    magnitudes = (np.log10(levels.sum(axis=-1) / radiation + 1e-300) / 2 - 9.1) * 2 / 3
    magnitude = float(np.average(magnitudes, weights=chances))
    spread = np.average((magnitudes - magnitude) ** 2, weights=chances)
    shadow = np.log10(np.mean(rays.shadows**2)) / 3  # the truth lies between that and none
    sigma = np.sqrt(spread + shadow**2 / 3 + _PATH_SIGMA**2 + _mechanism_variance(record, source_m))
    corner_hz = float(np.exp(np.average(np.log(corners_hz), weights=chances.sum(axis=(0, 2)))))
    return SourceSize(magnitude, float(sigma), corner_hz)


def _spectra(
    record: Seismograms, starts_s: Floats, lengths_s: Floats, hertz: Floats
) -> tuple[Floats, Floats]:
    """Phase × channel × frequency: the power in each window, and the noise's in one as long.

    NaN where a window is not all in the record.
    """
    rate_hz, (channels, count) = record.rate_hz, record.data.shape
    sizes = np.maximum(np.round(lengths_s * rate_hz), 1).astype(int)
    firsts, samples = np.round((starts_s - record.start_s) * rate_hz).astype(int), sizes.max()
    sizes = np.minimum(sizes, np.maximum(count - firsts, sizes // 3 + 1))
    steps = np.arange(samples)
    kernel = np.exp(-2j * np.pi * np.outer(steps / rate_hz, hertz)) / rate_hz
    edge = np.minimum(steps + 0.5, sizes[..., None] - steps - 0.5) / (0.05 * sizes[..., None] + 1)
    tapers = np.sin(np.pi / 2 * np.clip(edge, 0, 1)) ** 2
    # Slow noise would leak into every frequency of so short a window.
    sos = signal.butter(2, hertz[0] / 4, "highpass", fs=rate_hz, output="sos")
    data = signal.sosfilt(
        sos, record.data, zi=signal.sosfilt_zi(sos)[:, None] * record.data[:, :1]
    )[0]

    def power(first: Floats) -> Floats:
        cut = data[np.arange(channels)[:, None], np.clip(first[..., None] + steps, 0, count - 1)]
        found = np.abs((cut * tapers) @ kernel) ** 2
        return np.where(((first >= 0) & (first + sizes <= count))[..., None], found, np.nan)

    before = np.array([power(firsts[P] - n * sizes) for n in range(1, _NOISE_WINDOWS + 1)])
    if np.isnan(before[:, S]).all():  # a record cut at the event has its noise at the end
        before = np.array([power(count - n * sizes) for n in range(1, _NOISE_WINDOWS + 1)])
        before[count - np.arange(1, _NOISE_WINDOWS + 1) * samples < (firsts + sizes).max()] = np.nan
    # Another event must not pass for the noise.
    loudness = np.nan_to_num(before[:, S]).sum(axis=(1, 2))
    if (loudness > 0).any():
        before[loudness > 5 * loudness[loudness > 0].min()] = np.nan
    noise = np.nansum(before, axis=0) / np.maximum(np.isfinite(before).sum(axis=0), 1)
    return power(firsts), noise


def _mechanism_variance(record: Seismograms, source_m: Floats) -> float:
    """Rays within some 30° of each other see the same part of the radiation pattern."""
    sensors = record.sensors
    rays = sensors.positions_m - source_m
    rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1e-9
    one_component = len(sensors.stations) > len(rays) / 2
    return float(((rays @ rays.T) ** 8).mean() * _ONE_DIRECTION_SIGMA**2 * (1 + 2 * one_component))
