"""Each channel's time shift against a well's reference depths, with the weather taken out."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.direct_wave import CUT_PERIODS, time_direct_waves
from sweepwatch.monitor.geophysics.active.matching import Matched, cross_equalise
from sweepwatch.monitor.geophysics.active.pipeline import Shots
from sweepwatch.monitor.geophysics.active.sections import read_sections
from sweepwatch.monitor.geophysics.active.shift import LEAST_SIGMA_S
from sweepwatch.monitor.geophysics.active.zones import Differential, zone_mean
from sweepwatch.monitor.geophysics.spectra import TINY, power_of
from sweepwatch.quality import Quality

# Measured on full-wave earths other than those of docs/validation.md.
_UPGOING_ERROR = 0.3  # of what was taken out as an upgoing wave
_WEATHER_ERROR = 0.33  # radians of shift for each unit of a small misfit in the downgoing wave
_HALVING_MISFIT = 0.125  # a large one is mostly the soil's late ringing, which moves no shift
_WEATHER_SHARE = 0.75  # of the change in the wavelet: more misfit than that has another cause
_MISFIT_ERROR = 0.5  # a shift is one of about four ways in which a short gate can misfit
_LEAST_RUNS = 3  # of neighbouring channels, to measure how they share noise
_MOST_SHARING_CHANNELS = 1024


@dataclass(frozen=True)
class Well:
    """Channels that share a soil, as masks over a stream's channels."""

    channels: Mask
    reference: Mask
    axial: Mask  # those that measure along the well, as the reference does
    correlated: float = 1.0  # from `zones.channels_per_gauge`
    tie_sigma_s: Floats | None = None  # each channel's, if the baseline is tied to an earlier one


def differential_shifts(
    baseline: Shots, monitor: Shots, raw: Comparison, well: Well, parameters: ShiftParameters
) -> Differential:
    """How much later each direct wave is than those of the reference, after cross-equalisation.

    The baseline is matched to the monitor on the reference (`matching.cross_equalise`). Each
    direct wave is then timed clear of upgoing waves (`direct_wave.time_direct_waves`), and the
    reference's mean is subtracted. σ comes from sliding each channel's kernel over lags that hold
    only noise. The same lags show how far neighbouring channels share their errors.

    A ray's angle in the soil changes with depth, so one filter cannot match all depths exactly.
    The shift that this may leave is stated apart, as `weather_s` = 0.33 e / (1 + 8 e) / ω. Here e
    is the misfit that travels down with the direct wave, as a share of it, and ω its angular
    frequency.

    With a given window, or records that hold no noise ahead of their arrivals, nothing is matched:
    the reference's mean raw shift is subtracted from each channel's.

    Parameters
    ----------
    baseline, monitor
        The stacks that `raw` compares.
    raw, parameters
        Their `pipeline.compare_block`, and how it was made. Its flags stand.
    """
    matched = None if parameters.window_s else match_well(baseline, monitor, raw, well)
    return shifts_from(raw, matched, well)


def shifts_from(
    raw: Comparison, matched: tuple[Integers, Matched] | None, well: Well
) -> Differential:
    """`differential_shifts`, for a caller that has other uses for what `match_well` gave."""
    found = Differential.unmatched(raw, well.correlated)
    if matched:
        found = _timed(found, *matched, well)
    if well.tie_sigma_s is not None:
        found = replace(found, sigma_s=np.hypot(found.sigma_s, well.tie_sigma_s))
    return found.less_reference(well.reference)


def match_well(
    baseline: Shots, monitor: Shots, raw: Comparison, well: Well, length_s: float = 0.0
) -> tuple[Integers, Matched] | None:
    """The sound channels of a well and its reference, and their cross-equalised sections.

    `raw` must have timed the direct arrivals. The sections hold those, and at least `length_s` of
    response. None if the reference has no value, or the records hold too little noise.
    """
    if zone_mean(raw.dt_s[well.reference], raw.dt_sigma_s[well.reference]) is None:
        return None
    rows = np.flatnonzero((well.channels | well.reference) & (raw.flags == Quality.OK))
    windows_s = raw.window_start_s[rows], raw.window_stop_s[rows]
    sections = read_sections(
        baseline, monitor, rows, well.axial[rows], windows_s, CUT_PERIODS + 3, length_s
    )
    if sections is None:
        return None
    delays = raw.dt_s[rows] * sections.grid.rate_hz
    return rows, cross_equalise(sections, well.reference[rows], delays)


@np.errstate(all="ignore")
def _timed(raw: Differential, rows: Integers, matched: Matched, well: Well) -> Differential:
    sections, dt_s = matched.sections, raw.dt_s
    start = (dt_s[rows] - np.median(dt_s[rows][well.reference[rows]])) * sections.grid.rate_hz
    shifts = time_direct_waves(sections, start)
    variance = power_of(shifts.noise).sum(axis=1)
    variance += (_UPGOING_ERROR * shifts.upgoing) ** 2 + (_MISFIT_ERROR * shifts.unexplained) ** 2
    sample_s = 1 / sections.grid.rate_hz
    # Blows differ in ways that no noise shows, and the raw σ has measured that.
    least_s = LEAST_SIGMA_S if sections.swept else raw.sigma_s[rows]
    misfit = np.minimum(shifts.shared_misfit, _WEATHER_SHARE * matched.change)
    radians = _WEATHER_ERROR * misfit / (1 + misfit / _HALVING_MISFIT)
    # The two methods disagree on the cycle.
    skipped = ~(np.abs(shifts.lag - start) < sections.period / 4)
    flags = raw.flags.copy()
    flags[rows[skipped]] = Quality.CYCLE_SKIP

    def on_stream(values: Floats) -> Floats:
        every = np.full_like(dt_s, np.nan)
        every[rows[~skipped]] = values[~skipped]
        return every

    sharing = _measured_sharing(shifts.noise[sections.axial & ~skipped])
    return replace(
        raw,
        dt_s=on_stream(shifts.lag * sample_s),
        sigma_s=on_stream(np.maximum(np.sqrt(variance) * sample_s, least_s)),
        weather_s=on_stream(radians * sections.period * sample_s / (2 * np.pi)),
        nrms=on_stream(shifts.nrms),
        sharing=sharing if 2 ** (len(sharing) - 1) >= well.correlated else raw.sharing,
        flags=flags,
    )


def _measured_sharing(noise: Complexes) -> Floats:
    """For runs of 1, 2, 4, … channels: the variance of their sum, over that of unrelated ones."""
    sums = noise[-_MOST_SHARING_CHANNELS:]
    sums = sums / np.sqrt(power_of(sums).sum(axis=1, keepdims=True) + TINY)
    sharing = [1.0]
    while len(sums) >= 2 * _LEAST_RUNS:
        sums = sums[0:-1:2] + sums[1::2]
        sharing.append(float(power_of(sums).sum(axis=1).mean()) / 2 ** len(sharing))
    # Runs that cancel noise are not counted on: a zone's weights are uneven.
    return np.maximum.accumulate(sharing)
