"""A stack against its baseline, channel by channel."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active import slow_noise
from sweepwatch.monitor.geophysics.active.arrivals import (
    first_break_s,
    noise_rms,
    strongest_lag_s,
)
from sweepwatch.monitor.geophysics.active.cycles import moved_further
from sweepwatch.monitor.geophysics.active.deconvolve import Method
from sweepwatch.monitor.geophysics.active.direct import pick_direct
from sweepwatch.monitor.geophysics.active.gabor import gabor_whiten
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair, Gather, equalise, noise_span
from sweepwatch.monitor.geophysics.active.matched_filter import MatchedFilter
from sweepwatch.monitor.geophysics.active.shift import WindowShifts, measure_shifts
from sweepwatch.monitor.geophysics.active.stretching import fit_stretch
from sweepwatch.monitor.geophysics.active.windows import choose_windows
from sweepwatch.monitor.geophysics.spectra import peak_amplitude
from sweepwatch.quality import Quality

_WEAK = 5  # peak over noise RMS; a trace of Gaussian noise seldom passes 4
_LEAST_PREDICTABILITY = 0.9  # for a window in which no arrival was detected (tuned)
_DIED = 0.4  # of the baseline's peak (tuned)
_LEAST_TRAVEL_PULSES = 0.25
_STILL_SIGMAS = 4  # an arrival at zero lag that moves by more is no pickup
_HIGHEST_SNR = 1e9  # keeps noise-free data finite


@dataclass(frozen=True)
class ShiftParameters:
    """How a stack is timed against its baseline. Times are in seconds after the trigger."""

    window_s: tuple[float, float] | None = None  # by default, each channel's direct arrival
    method: Method = "wiener"
    time_zero_s: float = 0.0  # when the source acted
    stretching: bool | None = None  # by default, where a given window holds a coda
    # With `matched_filter`. It fits one response to the plain correlation, in which two senses of
    # rotation leave a share of their horizontal force, so it is not for a stack of both.
    refined: bool = True


@dataclass(frozen=True)
class Comparison:
    """One entry per channel. What compares the two is NaN wherever `flags` is not OK."""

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
    # What was timed in the baseline, with its tapers. By default the direct arrival is midway.
    window_start_s: Floats
    window_stop_s: Floats
    flags: Integers

    @property
    def kinds(self) -> dict[str, tuple[Floats, Floats | None]]:
        """What is published, by name, each with its σ if it has one."""
        return {
            "dt_s": (self.dt_s, self.dt_sigma_s),
            "dvv": (self.dvv, self.dvv_sigma),
            "amplitude_ratio": (self.amplitude_ratio, None),
            "nrms": (self.nrms, None),
            "predictability": (self.predictability, None),
            "snr": (self.snr, None),
        }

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


class PreparedBaseline:
    """A baseline with everything worked out that does not depend on the monitor."""

    @np.errstate(all="ignore")  # flagged channels are all zeros, and their results are dropped
    def __init__(self, baseline: Gather, parameters: ShiftParameters) -> None:
        self._parameters, grid = parameters, baseline.grid
        live, self._low_cut = baseline.flags == Quality.OK, slow_noise.low_cut(baseline)
        self._direct = pick_direct(baseline, self._traces(baseline), parameters.time_zero_s)
        self._arrivals = self._direct.arrivals
        self._baseline = baseline = self._without_pickup(baseline)
        self._windows = choose_windows(grid, self._arrivals, parameters.window_s)
        self._loudest = peak_amplitude(self._traces(baseline))
        self._matched_filter = None
        refined = parameters.refined and parameters.method == "wiener"
        if refined and baseline.swept and noise_span(grid) and live.any():
            pulse = float(np.median(self._arrivals.pulse_s[live])) * grid.rate_hz
            self._matched_filter = MatchedFilter(baseline, self._windows, pulse)

    @np.errstate(all="ignore")
    def compare(self, monitor: Gather) -> Comparison:
        """Equalise the wavelets, measure with `shift.measure_shifts`, and flag what is unsound."""
        grid, arrivals, monitor = monitor.grid, self._arrivals, self._without_pickup(monitor)
        pair, traces = equalise(self._baseline, monitor), self._traces(monitor)
        if self._low_cut is not None:
            pair = pair.after(self._traces(self._baseline), traces, self._low_cut)
        if self._parameters.method == "gabor":
            pair = gabor_whiten(pair)
        shifts = measure_shifts(pair, self._windows, self._matched_filter)
        shifts, dvv, dvv_sigma = self._with_dvv(pair, shifts)

        flags, noise, loudest = shifts.flags, noise_rms(traces, grid), peak_amplitude(traces)
        sound_s = np.where(flags == Quality.OK, shifts.dt_s, np.nan)
        flags[moved_further(pair, self._windows, sound_s, arrivals.pulse_s)] = Quality.CYCLE_SKIP
        if not self._parameters.window_s:
            still = np.abs(sound_s) < _STILL_SIGMAS * shifts.dt_sigma_s
            flags[self._direct.only_pickup & still] = Quality.PICKUP
            flags[self._direct.out_of_step & (flags == Quality.OK)] = Quality.AMBIGUOUS
        weak = loudest < _WEAK * noise
        flags[~np.isfinite(shifts.dt_s + shifts.dt_sigma_s)] = Quality.DECORRELATED
        flags[weak & (flags != Quality.OK)] = Quality.LOW_SNR
        flags[~arrivals.found & (shifts.predictability < _LEAST_PREDICTABILITY)] = Quality.LOW_SNR
        # A channel that shows only noise, far below what the baseline had, has died.
        flags[weak & arrivals.found & (loudest < _DIED * self._loudest)] = Quality.DEAD
        for gather in (self._baseline, monitor):
            flags = np.where(gather.flags != Quality.OK, gather.flags, flags)

        def trusted(values: Floats) -> Floats:
            return np.where(flags == Quality.OK, values.astype(np.float64), np.nan)

        windows, live = self._windows, self._baseline.flags == Quality.OK
        seen = (monitor.flags == Quality.OK) & (flags != Quality.DEAD)
        return Comparison(
            dt_s=trusted(shifts.dt_s),
            dt_sigma_s=trusted(shifts.dt_sigma_s),
            dvv=trusted(dvv),
            dvv_sigma=trusted(dvv_sigma),
            amplitude_ratio=trusted(shifts.amplitude_ratio),
            nrms=trusted(shifts.nrms),
            predictability=trusted(shifts.predictability),
            snr=trusted(
                np.minimum(shifts.rms / noise_rms(pair.monitor_traces, grid), _HIGHEST_SNR)
            ),
            # For a sweep, on the plain correlation: it is the matched filter.
            peak_s=np.where(
                seen,
                strongest_lag_s(monitor.samples[-1] if monitor.swept else traces, grid),
                np.nan,
            ),
            first_break_s=np.where(seen, first_break_s(traces, grid), np.nan),
            window_start_s=np.where(live, windows.start_s - windows.taper_s, np.nan),
            window_stop_s=np.where(live, windows.stop_s + windows.taper_s, np.nan),
            flags=flags,
        )

    def _traces(self, gather: Gather) -> Floats:
        return (
            gather.traces if self._low_cut is None else slow_noise.filtered(gather, self._low_cut)
        )

    def _without_pickup(self, gather: Gather) -> Gather:
        return self._direct.pickup.removed(gather) if self._direct.pickup else gather

    def _with_dvv(
        self, pair: EqualisedPair, shifts: WindowShifts
    ) -> tuple[WindowShifts, Floats, Floats]:
        """The shifts, by stretching where a coda calls for it; and dv/v with its σ.

        dv/v = −dt / t, the mean change along the ray, where t is the lag that was timed, counted
        from time zero. A stretch ε = dt / t gives −ε / (1 + ε), as it may be large.
        """
        given, pulse_s, stretch = self._parameters, self._arrivals.pulse_s, None
        if given.window_s and given.stretching is not False:
            live = (pair.baseline.flags == Quality.OK) & (pair.monitor.flags == Quality.OK)
            # Only a lead of true noise can show that a plain shift explains everything.
            settled = shifts.repeats & (shifts.flags == Quality.OK) & bool(noise_span(pair.grid))
            wanted = live if given.stretching else live & ~settled
            stretch = fit_stretch(
                pair, self._windows, wanted, pulse_s, given.time_zero_s, bool(given.stretching)
            )
            shifts = stretch.timed(pair, self._windows, shifts)
        # dv/v means nothing for an arrival that has not travelled, such as the pilot's own.
        travel_s = shifts.travel_s - given.time_zero_s
        travel_s = np.where(travel_s > _LEAST_TRAVEL_PULSES * pulse_s, travel_s, np.nan)
        ratio, sigma = shifts.dt_s / travel_s, shifts.dt_sigma_s / travel_s
        if stretch is None:
            return shifts, -ratio, sigma
        if not given.time_zero_s:
            late, slope_sigma = stretch.began_late(shifts, self._arrivals.direct_s)
            ratio, sigma = np.where(late, (stretch.slope, slope_sigma), (ratio, sigma))
        return shifts, -ratio / (1 + ratio * stretch.used), sigma
