"""S-wave time shifts, from the horizontal force of a source that turns both ways."""

from dataclasses import replace

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.kinds import DIFFERENTIAL, WEATHER
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.arrivals import Arrivals, pick_arrivals
from sweepwatch.monitor.geophysics.active.compare import (
    Comparison,
    PreparedBaseline,
    ShiftParameters,
)
from sweepwatch.monitor.geophysics.active.differential import Well, differential_shifts
from sweepwatch.monitor.geophysics.active.gather import DECONVOLVED, Gather, LagGrid, noise_span
from sweepwatch.monitor.geophysics.active.pipeline import Shots
from sweepwatch.monitor.geophysics.active.sections import evenly
from sweepwatch.monitor.geophysics.active.stack import combine_rotations
from sweepwatch.monitor.geophysics.active.zones import Differential
from sweepwatch.monitor.geophysics.spectra import mean_square, ramp
from sweepwatch.quality import Quality

# What is published of S, by the name of its like for P.
SHEAR_KINDS = {
    "dt_s": "dt_shear_s",
    DIFFERENTIAL: "dt_shear_differential_s",
    WEATHER: "dt_shear_weather_s",
}

_LEAST_VP_OVER_VS = np.sqrt(2)  # any less, and Poisson's ratio would be negative
_WEAKEST_S = 0.3  # of the strongest arrival: P's multiples, reflected twice, are seldom as strong
_ARRIVAL_PULSES = 2  # each way from its peak
# Ahead of S, all is kept for as long, and faded out over as long again. The P waves that S makes at
# the beds above run just ahead of it, and have not been delayed as it has.
_MUTE_PULSES = 1
_PARAMETERS = ShiftParameters(refined=False)
_MEDIAN_CHANNELS = 5, 96  # the fewest that outvote two; with the most, it adds 2% to the noise
# The median of n unrelated channels has π / 2n of their power. At three times that, taking it out
# gains more than it adds.
_LEAST_MEDIAN_POWER = 3 * np.pi / 2


def turns_both_ways(*stacks: Shots) -> bool:
    return all(each.keys() == {1, -1} for each in stacks)


def shear_shifts(
    baseline: Shots, monitor: Shots, channels: int, well: Well | None = None
) -> tuple[Comparison, Differential | None]:
    """The S wave's shift on each channel and, in a well with a reference, its differential shift.

    An orbital source's horizontal force is a quarter of a turn behind the vertical one in one
    sense, and ahead of it in the other. With the vertical force as the pilot, the senses give
    D± = Z ± iX, and their difference leaves X. S is its strongest arrival that comes at
    least √2 times as late as the P wave in Z. If that is under 0.3 of an earlier one, the channel
    is flagged AMBIGUOUS. Each stack loses its own common-mode noise, and S is then timed and
    cross-equalised as P is. Shifts are in seconds, and positive when later.

    References
    ----------
    Spackman (2019), Novel orbital seismic sources at a CO₂ storage monitoring site, MSc thesis,
    University of Calgary, §2.4.1, equation 2.2.
    """
    if not turns_both_ways(baseline, monitor):
        raw = Comparison.flagged(channels, Quality.UNDEFINED)
        return raw, Differential.unmatched(raw, 1) if well else None
    grid = baseline[1][0].read(slice(0, 1)).grid
    blocks = pipeline.gather_blocks(channels, grid, swept=True)
    with np.errstate(all="ignore"):  # flagged channels are all zeros
        first, p_wave_s = _horizontal_force(baseline, blocks)
        later, _ = _horizontal_force(monitor, blocks)
        for each in (first, later):
            _remove_common_mode(each, p_wave_s)
        pairs = ((first.select(each), later.select(each), p_wave_s[each]) for each in blocks)
        raw = Comparison.join([_compare(*each) for each in pairs])
    if well is None:
        return raw, None
    return raw, differential_shifts({0: [first]}, {0: [later]}, raw, well, _PARAMETERS)


def _horizontal_force(shots: Shots, blocks: list[slice]) -> tuple[Gather, Floats]:
    """X = (D₊ − D₋) / 2i from the two senses' stacks D, and the time of P in their mean."""
    parts, p_wave_s = [], []
    for block in blocks:
        one, other = (pipeline.stack_shots(shots[sense], block) for sense in (1, -1))
        p_wave_s.append(pick_arrivals(combine_rotations([one, other]).traces, one.grid).direct_s)
        half = combine_rotations([one, replace(other, samples=-other.samples)])
        size = half.grid.fft_size
        turned = np.fft.irfft(-1j * np.fft.rfft(half.samples, size), size)
        parts.append(replace(half, samples=turned[..., : half.grid.count]))
    return Gather.join(parts), np.concatenate(p_wave_s)


def _remove_common_mode(gather: Gather, p_wave_s: Floats) -> None:
    """In place: the median over channels, at each lag of those whose S wave is elsewhere.

    Cross-equalisation removes only the common mode of monitor less baseline, which leaves the
    baseline's in both. That never moves, so it draws a shift toward zero by its share of the
    power. Along a well S is weak, and the share can be a tenth.
    """
    fewest, most = _MEDIAN_CHANNELS
    rows, quiet = evenly(np.flatnonzero(gather.flags == Quality.OK), most), noise_span(gather.grid)
    if len(rows) < fewest or quiet is None:
        return
    traces = gather.traces[rows].astype(np.float64)
    s_wave = _pick_s(traces, gather.grid, p_wave_s[rows])
    apart_s = np.abs(gather.grid.lags_s - s_wave.strongest_s[:, None])
    clear = apart_s > _ARRIVAL_PULSES * s_wave.pulse_s[:, None]
    known = clear.sum(axis=0) >= max(fewest, len(rows) / 2)
    common = np.zeros(gather.grid.count)
    common[known] = np.nanmedian(np.where(clear, traces, np.nan)[:, known], axis=0)
    shared, usual = common[quiet], np.median(mean_square(traces[:, quiet]))
    if np.mean(shared**2) > _LEAST_MEDIAN_POWER / len(rows) * usual:
        # Not every sensor picks it up, nor all alike.
        gains = gather.traces[:, quiet] @ shared / (shared @ shared)
        gather.samples[DECONVOLVED] -= np.outer(gains.astype(np.float32), common.astype(np.float32))


def _pick_s(traces: Floats, grid: LagGrid, p_wave_s: Floats) -> Arrivals:
    """A fibre can hear even the horizontal force's P better than its S."""
    return pick_arrivals(traces, grid, _LEAST_VP_OVER_VS * p_wave_s)


def _compare(first: Gather, later: Gather, p_wave_s: Floats) -> Comparison:
    grid = first.grid
    s_wave = _pick_s(first.traces, grid, p_wave_s)
    peaks = np.round(s_wave.strongest_s * grid.rate_hz).astype(int) + grid.lead
    found = s_wave.envelope[np.arange(len(peaks)), peaks] > _WEAKEST_S * s_wave.envelope.max(axis=1)
    found &= s_wave.strongest_s > p_wave_s + _ARRIVAL_PULSES * s_wave.pulse_s
    flags = np.where(found | (first.flags != Quality.OK), first.flags, Quality.AMBIGUOUS)
    # With P muted, S is the first arrival. The noise before the trigger stays.
    fade_s = _MUTE_PULSES * s_wave.pulse_s[:, None]
    rise, fall = (grid.lags_s - s_wave.strongest_s[:, None]) / fade_s + 2, -grid.lags_s / fade_s
    kept = np.maximum(ramp(rise), ramp(fall)).astype(np.float32)
    first = replace(first, samples=first.samples * kept, flags=flags.astype(np.uint8))
    return PreparedBaseline(first, _PARAMETERS).compare(
        replace(later, samples=later.samples * kept)
    )
