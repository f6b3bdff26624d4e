"""A stack against its baseline, channel by channel."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.arrivals import (
    Arrivals,
    first_break_s,
    noise_rms,
    pick_arrivals,
    strongest_lag_s,
)
from sweepwatch.monitor.geophysics.active.deconvolve import Method
from sweepwatch.monitor.geophysics.active.gabor import gabor_whiten
from sweepwatch.monitor.geophysics.active.gather import Gather, equalise, noise_span
from sweepwatch.monitor.geophysics.active.sharpen import fit_earth
from sweepwatch.monitor.geophysics.active.shift import Windows, measure_shifts
from sweepwatch.monitor.geophysics.spectra import TINY
from sweepwatch.quality import Quality

_PerChannel = TypeVar("_PerChannel", Arrivals, Windows)


@dataclass(frozen=True)
class Comparison:
    """One entry per channel. Values are NaN wherever `flags` is not OK."""

    dt_s: Floats
    dt_sigma_s: Floats
    dvv: Floats
    dvv_sigma: Floats
    amplitude_ratio: Floats
    nrms: Floats
    predictability: Floats
    snr: Floats
    peak_s: Floats
    first_break_s: Floats
    flags: Integers

    @classmethod
    def flagged(cls, channels: int, reason: Quality) -> "Comparison":
        missing = {field.name: np.full(channels, np.nan) for field in fields(cls)[:-1]}
        return cls(**missing, flags=np.full(channels, reason, np.uint8))

    @classmethod
    def join(cls, blocks: Sequence["Comparison"]) -> "Comparison":
        return cls(
            *(
                np.concatenate([getattr(each, field.name) for each in blocks])
                for field in fields(cls)
            )
        )


@dataclass(frozen=True)
class Reference:
    """A baseline with everything worked out that does not depend on the monitor."""

    gather: Gather
    arrivals: Arrivals
    windows: Windows
    earth: Floats | None
    gabor: bool


def prepare(
    baseline: Gather, window_s: tuple[float, float] | None = None, method: Method = "wiener"
) -> Reference:
    """Measure in `window_s` or, without one, around each channel's direct arrival."""
    grid = baseline.grid
    traces = baseline.traces
    if baseline.swept:  # the harmonics' band is mostly noise
        traces = baseline.filtered(np.minimum(baseline.wavelet() / 0.4, 1))
    arrivals = pick_arrivals(traces, grid)
    windows = _windows(arrivals, window_s, grid.lags_s[-1])
    earth = None
    if baseline.swept and noise_span(grid) and method == "wiener":
        pulse = float(np.median(arrivals.pulse_s)) * grid.rate_hz
        earth = fit_earth(baseline, windows.at(grid.lags_s), pulse)
    return Reference(baseline, arrivals, windows, earth, method == "gabor")


def compare(reference: Reference, monitor: Gather) -> Comparison:
    baseline, grid = reference.gather, monitor.grid
    result = Comparison.flagged(len(baseline.traces), Quality.OK)
    result.flags[:] = np.where(monitor.flags != Quality.OK, monitor.flags, baseline.flags)
    seen = np.flatnonzero(monitor.flags == Quality.OK)
    if len(seen):
        # For a sweep, on the plain correlation: it is the matched filter.
        result.peak_s[seen] = strongest_lag_s(monitor.layers[-1, seen], grid)
        result.first_break_s[seen] = first_break_s(monitor.traces[seen], grid)
    live = np.flatnonzero(result.flags == Quality.OK)
    if not len(live):
        return result
    pair = equalise(baseline.select(live), monitor.select(live))
    if reference.gabor:
        pair = gabor_whiten(pair)
    old, new, arrivals = pair.old, pair.new, _rows(reference.arrivals, live)
    earth = None if reference.earth is None else reference.earth[live]
    shifts = measure_shifts(pair, _rows(reference.windows, live), earth)

    flags = shifts.flags
    noise = noise_rms(new, grid) + TINY
    snr = shifts.rms / noise
    loudest = np.abs(new).max(axis=1)
    weak = loudest < 5 * noise
    flags[weak & (flags != Quality.OK)] = Quality.LOW_SNR
    flags[~arrivals.found & (shifts.predictability < 0.9)] = Quality.LOW_SNR
    # A channel that shows only noise, far below what the baseline had, has died.
    flags[weak & arrivals.found & (loudest < 0.4 * np.abs(old).max(axis=1))] = Quality.DEAD
    result.flags[live] = flags

    # dv/v means nothing for an arrival that has not travelled, such as the pilot's own.
    travel_s = np.where(shifts.travel_s > 0.25 * arrivals.pulse_s, shifts.travel_s, np.nan)
    good = flags == Quality.OK
    for target, values in (
        (result.dt_s, shifts.dt_s),
        (result.dt_sigma_s, shifts.dt_sigma_s),
        (result.dvv, -shifts.dt_s / travel_s),
        (result.dvv_sigma, shifts.dt_sigma_s / travel_s),
        (result.amplitude_ratio, shifts.amplitude_ratio),
        (result.nrms, shifts.nrms),
        (result.predictability, shifts.predictability),
        (result.snr, np.minimum(snr, 1e9)),
    ):
        target[live[good]] = values[good]
    result.peak_s[result.flags == Quality.DEAD] = np.nan
    return result


def _windows(arrivals: Arrivals, window_s: tuple[float, float] | None, last_s: float) -> Windows:
    pulse_s = arrivals.pulse_s
    search_s = np.minimum(3 * pulse_s, last_s / 4)
    if window_s:
        start_s, stop_s = window_s
        taper_s = np.minimum(pulse_s, 0.15 * (stop_s - start_s))
        return Windows(start_s + taper_s, stop_s - taper_s, taper_s, search_s)
    # The sharp top of the band rings and carries most of the timing, so the window is as long
    # as the next arrival allows.
    reach_s = np.clip(0.6 * arrivals.clear_s, 1.5 * pulse_s, 6 * pulse_s)
    return Windows(
        arrivals.direct_s - reach_s / 2, arrivals.direct_s + reach_s / 2, reach_s / 2, search_s
    )


def _rows(arrays: _PerChannel, channels: Integers) -> _PerChannel:
    return type(arrays)(*(getattr(arrays, field.name)[channels] for field in fields(arrays)))
