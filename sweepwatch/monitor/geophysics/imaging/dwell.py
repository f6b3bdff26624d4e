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

_STEPS = 30
_NARROWEST = 0.25  # of the band: spare time spent on less would ring, and skip cycles
_DWELL_MARGIN = 0.9
_LOWEST_FLAT = 0.25  # of the top speed; below it the force is a sixteenth or less


@dataclass(frozen=True)
class EarthResponse:
    """Power at the receivers for each second that the source spends at a frequency, and noise."""

    frequencies_hz: Floats
    signal: Floats
    noise: Floats


@dataclass(frozen=True)
class SweepBounds:
    top_hz: float
    duration_s: float
    returns: bool  # whether it ramps down again, or coasts from the top
    max_ramp_hz_s: float
    no_dwell_hz: tuple[tuple[float, float], ...]
    max_dwell_s: float


def measure_response(gather: Gather) -> EarthResponse:
    """From the direct arrival and the noise before the trigger. The pilot stands for the force."""
    grid, span = gather.grid, noise_span(gather.grid)
    arrivals = pick_arrivals(gather.filtered(np.minimum(gather.wavelet() / 0.4, 1)), grid)
    good = arrivals.found & (gather.flags == Quality.OK)
    if span is None or not gather.swept or not good.any():
        raise InputError("no channel shows a sweep's direct arrival and the noise before it")
    reach_s = 6 * arrivals.pulse_s[good, None]
    window = ramp(2 - 2 * np.abs(grid.lags_s - arrivals.direct_s[good, None]) / reach_s)
    taper, size, traces = soft_ends(span.stop - span.start), grid.fft_size, gather.traces[good]
    noise = np.abs(fft.rfft(traces[:, span] * taper, size)) ** 2 / (taper @ taper)
    heard = np.abs(fft.rfft(traces * window, size)) ** 2 - noise * (window**2).sum(1)[:, None]
    # Each channel counts as it does in a zone's mean: by the inverse of its noise.
    weights = 1 / (noise.sum(axis=1) + TINY)
    wavelet, gain = (gather.wavelet() ** 2).mean(axis=0), gather.noise_gain().mean(axis=0)
    radius = 0.04 * np.average(np.arange(len(wavelet)), weights=wavelet)
    earth, site = (
        smooth(np.maximum(weights @ measured, 0), radius)
        / (smooth(known, radius) + 1e-4 * known.max())
        for measured, known in ((heard, wavelet), (noise, gain))
    )
    force = grid.frequencies_hz**2
    return EarthResponse(
        grid.frequencies_hz, earth * force**2, site + 1e-3 * np.average(site, weights=wavelet)
    )


def design(response: EarthResponse, bounds: SweepBounds, goal: Goal) -> list[tuple[float, float]]:
    """[seconds, hertz] points of the same length and top speed as the bounds give."""
    bands = np.reshape(bounds.no_dwell_hz, (-1, 2))
    edges = np.append(np.linspace(0, bounds.top_hz, _STEPS + 1), bands[bands < bounds.top_hz])
    edges = np.append(np.unique(edges[edges < 0.999 * bounds.top_hz].round(3)), bounds.top_hz)
    widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    # Seconds for each hertz, on one leg.
    least, most = 1 / bounds.max_ramp_hz_s, np.full(len(widths), np.inf)
    for low, high in bands[bands[:, 0] < bounds.top_hz]:
        passes = 2 if bounds.returns and high >= bounds.top_hz else 1
        allowed = _DWELL_MARGIN * bounds.max_dwell_s / (min(high, bounds.top_hz) - low) / passes
        most[(middles > low) & (middles < high)] = np.minimum(most, allowed)[
            (middles > low) & (middles < high)
        ]
    most = np.maximum(most, least)
    leg_s = bounds.duration_s / (2 if bounds.returns else 1)
    spare_s = max(leg_s - least * bounds.top_hz, 0)
    signal, noise = (
        np.interp(middles, response.frequencies_hz, each)
        for each in (response.signal, response.noise)
    )
    if goal == "timing":
        most = np.minimum(most, least + spare_s / (_NARROWEST * bounds.top_hz))
        dwell = _best_first(middles**2 * signal / noise, widths, least, most, spare_s)
    else:
        dwell = _level(signal, middles > _LOWEST_FLAT * bounds.top_hz, widths, least, most, leg_s)
    times_s = np.append(0, np.cumsum(dwell * widths))
    bends = np.r_[True, ~np.isclose(dwell[1:], dwell[:-1]), True]
    points = list(zip(times_s[bends].tolist(), edges[bends].tolist(), strict=True))
    if bounds.returns:
        points += [(2 * points[-1][0] - time_s, speed) for time_s, speed in points[-2::-1]]
    return points


def dwell_s_hz(points: Points, edges_hz: Floats) -> Floats:
    """The time that a sweep spends between each two frequencies, for each hertz."""
    times_s, speeds_hz = np.array(points).T
    steps_s = np.linspace(0, times_s[-1], 50_000)
    counts = np.histogram(np.interp(steps_s, times_s, speeds_hz), edges_hz)[0]
    return np.asarray(counts * steps_s[1] / np.diff(edges_hz))


def scatter_ratio(response: EarthResponse, old: Points, new: Points) -> float:
    """The new sweep's Cramér–Rao bound on a time shift, over the old one's."""
    edges_hz = np.linspace(0, max(speed for _, speed in (*old, *new)), 8 * _STEPS + 1)
    worth = response.frequencies_hz**2 * response.signal / response.noise
    worth = np.interp((edges_hz[1:] + edges_hz[:-1]) / 2, response.frequencies_hz, worth)
    return float(np.sqrt(worth @ dwell_s_hz(old, edges_hz) / (worth @ dwell_s_hz(new, edges_hz))))


def _best_first(
    worth: Floats, widths: Floats, least: float, most: Floats, spare_s: float
) -> Floats:
    """Information adds up over frequency, so spare time goes to the best until it is full."""
    order, dwell = np.argsort(-worth), np.full(len(worth), least)
    room_s = ((most - least) * widths)[order]
    dwell[order] += np.clip(spare_s - (np.cumsum(room_s) - room_s), 0, room_s) / widths[order]
    return dwell


def _level(
    signal: Floats, wanted: Mask, widths: Floats, least: float, most: Floats, leg_s: float
) -> Floats:
    """Raise the weakest frequencies to one level, as high as the time allows."""
    signal = signal / signal.max() + 1e-4

    def dwell(level: float) -> Floats:
        return np.asarray(np.clip(wanted * np.exp(level) / signal, least, most))

    def overrun_s(level: float) -> float:
        return float(dwell(level) @ widths - leg_s)

    if overrun_s(-40) >= 0 or overrun_s(40) <= 0:
        return dwell(-40 if overrun_s(-40) >= 0 else 40)
    return dwell(optimize.brentq(overrun_s, -40, 40))
