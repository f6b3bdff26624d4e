"""How long an orbital source should spend at each speed. A VFD sets speed, and not phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, optimize

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.gather import Gather, noise_span, soft_ends
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth
from sweepwatch.quality import Quality

Goal = Literal["timing", "flat"]
Points = Sequence[tuple[float, float]]  # seconds, hertz

# Chosen, and tried on synthetic records only.
_STEPS = 30  # of speed, each with a ramp rate of its own
_TOP_EDGE = 0.999  # of the top speed; an edge above it would leave a sliver of a step
_MIN_BANDWIDTH = 0.25  # of the band: spare time spent on less would ring, and skip cycles
_DWELL_MARGIN = 0.9  # of the longest stay that a no-dwell band allows
_LOWEST_FLAT = 0.25  # of the top speed; below it the force is a sixteenth or less
_PICKING_PLATEAU = 0.4  # of the wavelet's level: weaker frequencies are turned down for picking
_WINDOW_PULSES = 6  # each side of the direct arrival
_SMOOTHING = 0.04  # of the mean frequency
_WATER_LEVEL = 1e-4  # of a power spectrum's peak
_NOISE_FLOOR = 1e-3  # of the mean noise in the band

# Numerical, and chosen to be ample.
_TIME_STEPS, _BOUND_STEPS = 50_000, 8 * _STEPS
_LOG_LEVEL_RANGE = 40
_EDGE_DECIMALS = 3


@dataclass(frozen=True)
class EarthResponse:
    """Power at the receivers for each second that the source spends at a frequency, and noise."""

    frequencies_hz: Floats
    signal: Floats
    noise: Floats

    @property
    def timing_information(self) -> Floats:
        """f² × signal / noise, in proportion to one second's Fisher information on a delay."""
        return self.frequencies_hz**2 * self.signal / self.noise

    def at(self, frequencies_hz: Floats) -> "EarthResponse":
        signal, noise = (
            np.interp(frequencies_hz, self.frequencies_hz, each)
            for each in (self.signal, self.noise)
        )
        return EarthResponse(frequencies_hz, signal, noise)


@dataclass(frozen=True)
class SweepBounds:
    """What a design keeps: the sweep's top speed, length and ending, and the source's limits."""

    top_hz: float
    duration_s: float
    ramps_down: bool  # or else it coasts from the top
    max_ramp_hz_s: float
    no_dwell_hz: tuple[tuple[float, float], ...]
    max_dwell_s: float


def measure_response(gather: Gather) -> EarthResponse:
    """Measure the signal and noise spectra that a sweep is designed for.

    The signal is the power of the direct arrival, less the noise in its window, over that of the
    wavelet. It is multiplied by f⁴, as an orbital source's force is m r ω² (Spackman 2019, §2.4).
    The noise is that before the trigger. Only their shapes matter, so they have no unit.

    Parameters
    ----------
    gather
        A stack of swept shots, deconvolved by a pilot that is in proportion to the force.
    """
    grid, span = gather.grid, noise_span(gather.grid)
    arrivals = pick_arrivals(
        gather.filtered(np.minimum(gather.wavelet() / _PICKING_PLATEAU, 1)), grid
    )
    good = arrivals.found & (gather.flags == Quality.OK)
    if span is None or not gather.swept or not good.any():
        raise InputError("no channel shows a sweep's direct arrival and the noise before it")
    half_width_s = _WINDOW_PULSES * arrivals.pulse_s[good, None]
    window = ramp(2 - 2 * np.abs(grid.lags_s - arrivals.direct_s[good, None]) / half_width_s)
    taper, size, traces = soft_ends(span.stop - span.start), grid.fft_size, gather.traces[good]
    noise = np.abs(fft.rfft(traces[:, span] * taper, size)) ** 2 / (taper @ taper)
    received = np.abs(fft.rfft(traces * window, size)) ** 2 - noise * (window**2).sum(1)[:, None]
    # Each channel counts as it does in a zone's mean: by the inverse of its noise.
    weights = 1 / (noise.sum(axis=1) + TINY)
    wavelet, gain = (gather.wavelet() ** 2).mean(axis=0), gather.noise_gain().mean(axis=0)
    radius = _SMOOTHING * np.average(np.arange(len(wavelet)), weights=wavelet)
    earth, ambient = (
        smooth(np.maximum(weights @ measured, 0), radius)
        / (smooth(known, radius) + _WATER_LEVEL * known.max())
        for measured, known in ((received, wavelet), (noise, gain))
    )
    force = grid.frequencies_hz**2
    return EarthResponse(
        grid.frequencies_hz,
        earth * force**2,
        ambient + _NOISE_FLOOR * np.average(ambient, weights=wavelet),
    )


def design(response: EarthResponse, bounds: SweepBounds, goal: Goal) -> list[tuple[float, float]]:
    """Share an orbital source's time among its speeds.

    The energy sent at frequency f is in proportion to the dwell τ(f) = dt/df, in s/Hz. The ramp
    limit sets the least dwell, and no-dwell bands the most. The spare time goes where `goal` says.

    Parameters
    ----------
    response
        The signal S(f) and noise N(f), from `measure_response`.
    bounds
        Typically 120 Hz in 16 to 50 s, with ramps of 10 to 40 Hz/s.
    goal
        "timing" maximises ∫ f² τ S / N df, and so minimises the Cramér–Rao bound on a time shift.
        "flat" makes τ S level above a quarter of the top speed, as far as the time allows.

    Returns
    -------
    points
        (seconds, hertz), between which the speed changes linearly.

    References
    ----------
    Korotkov, Zhukov and Nekrasov, "Inverse filter sweeps", for shaping a spectrum by dwell alone;
    Spackman (2019) §6.3 asks for it with orbital sources. The "timing" goal is in neither.
    """
    bands = np.reshape(bounds.no_dwell_hz, (-1, 2))
    edges = np.append(np.linspace(0, bounds.top_hz, _STEPS + 1), bands[bands < bounds.top_hz])
    edges = np.append(
        np.unique(edges[edges < _TOP_EDGE * bounds.top_hz].round(_EDGE_DECIMALS)), bounds.top_hz
    )
    widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    # Seconds for each hertz, on one leg.
    min_dwell, max_dwell = 1 / bounds.max_ramp_hz_s, np.full(len(widths), np.inf)
    for low, high in bands[bands[:, 0] < bounds.top_hz]:
        passes = 2 if bounds.ramps_down and high >= bounds.top_hz else 1
        allowed = _DWELL_MARGIN * bounds.max_dwell_s / (min(high, bounds.top_hz) - low) / passes
        inside = (middles > low) & (middles < high)
        max_dwell[inside] = np.minimum(max_dwell[inside], allowed)
    max_dwell = np.maximum(max_dwell, min_dwell)
    leg_s = bounds.duration_s / (2 if bounds.ramps_down else 1)
    spare_s = max(leg_s - min_dwell * bounds.top_hz, 0)
    at_steps = response.at(middles)
    if goal == "timing":
        max_dwell = np.minimum(max_dwell, min_dwell + spare_s / (_MIN_BANDWIDTH * bounds.top_hz))
        dwell = _fill_best_first(at_steps.timing_information, widths, min_dwell, max_dwell, spare_s)
    else:
        dwell = _water_fill(
            at_steps.signal,
            middles > _LOWEST_FLAT * bounds.top_hz,
            widths,
            min_dwell,
            max_dwell,
            leg_s,
        )
    times_s = np.append(0, np.cumsum(dwell * widths))
    corners = np.r_[True, ~np.isclose(dwell[1:], dwell[:-1]), True]
    points = list(zip(times_s[corners].tolist(), edges[corners].tolist(), strict=True))
    if bounds.ramps_down:
        points += [(2 * points[-1][0] - time_s, speed) for time_s, speed in points[-2::-1]]
    return points


def dwell_s_hz(points: Points, edges_hz: Floats) -> Floats:
    """The time that a sweep spends between each two frequencies, for each hertz."""
    times_s, speeds_hz = np.array(points).T
    steps_s = np.linspace(0, times_s[-1], _TIME_STEPS)
    counts = np.histogram(np.interp(steps_s, times_s, speeds_hz), edges_hz)[0]
    return np.asarray(counts * steps_s[1] / np.diff(edges_hz))


def scatter_ratio(response: EarthResponse, current: Points, proposed: Points) -> float:
    """The proposed sweep's Cramér–Rao bound on a time shift, over the current one's."""
    edges_hz = np.linspace(0, max(speed for _, speed in (*current, *proposed)), _BOUND_STEPS + 1)
    information = np.interp(
        (edges_hz[1:] + edges_hz[:-1]) / 2, response.frequencies_hz, response.timing_information
    )
    return float(
        np.sqrt(
            information
            @ dwell_s_hz(current, edges_hz)
            / (information @ dwell_s_hz(proposed, edges_hz))
        )
    )


def _fill_best_first(
    information: Floats, widths: Floats, min_dwell: float, max_dwell: Floats, spare_s: float
) -> Floats:
    """Information adds up over frequency, so spare time goes to the best until it is full."""
    order, dwell = np.argsort(-information), np.full(len(information), min_dwell)
    room_s = ((max_dwell - min_dwell) * widths)[order]
    dwell[order] += np.clip(spare_s - (np.cumsum(room_s) - room_s), 0, room_s) / widths[order]
    return dwell


def _water_fill(
    signal: Floats, wanted: Mask, widths: Floats, min_dwell: float, max_dwell: Floats, leg_s: float
) -> Floats:
    """Raise the weakest frequencies to one level, as high as the time allows."""
    signal = signal / signal.max() + _WATER_LEVEL

    def dwell(level: float) -> Floats:
        return np.asarray(np.clip(wanted * np.exp(level) / signal, min_dwell, max_dwell))

    def overrun_s(level: float) -> float:
        return float(dwell(level) @ widths - leg_s)

    low, high = -_LOG_LEVEL_RANGE, _LOG_LEVEL_RANGE
    if overrun_s(low) >= 0 or overrun_s(high) <= 0:
        return dwell(low if overrun_s(low) >= 0 else high)
    return dwell(optimize.brentq(overrun_s, low, high))
