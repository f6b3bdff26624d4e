"""S-wave time shifts, from the horizontal force of a source that turns both ways."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.compare import (
    Comparison,
    PreparedBaseline,
    ShiftParameters,
)
from sweepwatch.monitor.geophysics.active.differential import Well, differential_shifts
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.pipeline import Shots
from sweepwatch.monitor.geophysics.active.stack import combine_rotations
from sweepwatch.monitor.geophysics.active.zones import DIFFERENTIAL, WEATHER, Differential
from sweepwatch.monitor.geophysics.spectra import ramp
from sweepwatch.quality import Quality

# What is published of S, by the name of its like for P.
SHEAR_KINDS = {
    "dt_s": "dt_shear_s",
    DIFFERENTIAL: "dt_shear_differential_s",
    WEATHER: "dt_shear_weather_s",
}

_LEAST_VP_OVER_VS = np.sqrt(2)  # any less, and Poisson's ratio would be negative
_MUTE_PULSES = 2  # ahead of S, all is kept for as long, and faded out over as long again
_PARAMETERS = ShiftParameters(refined=False)


@dataclass(frozen=True)
class HorizontalForce:
    """The response to the horizontal force, X = (D₊ − D₋) / 2i, from the two senses' stacks D."""

    shots: Shots

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        one, other = (pipeline.stack_shots(self.shots[sense], channels) for sense in (1, -1))
        half = combine_rotations([one, replace(other, samples=-other.samples)])
        size = half.grid.fft_size
        turned = np.fft.irfft(-1j * np.fft.rfft(half.samples, size), size)
        return replace(half, samples=np.ascontiguousarray(turned[..., : half.grid.count]))


def turns_both_ways(*stacks: Shots) -> bool:
    return all(each.keys() == {1, -1} for each in stacks)


def shear_shifts(
    baseline: Shots, monitor: Shots, channels: int, well: Well | None = None
) -> tuple[Comparison, Differential | None]:
    """The S wave's shift on each channel and, in a well with a reference, its differential shift.

    An orbital source's horizontal force is a quarter of a turn behind the vertical one in one
    sense, and ahead of it in the other. With the vertical force as the pilot, the senses give
    D± = Z ± iX, and their difference leaves X. Its strongest arrival is taken for S if it comes
    at least √2 times as late as the P wave in Z; otherwise the channel is flagged AMBIGUOUS. S is
    then timed and cross-equalised as P is. Shifts are in seconds, and positive when later.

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
    raw = Comparison.join([_compare_block(baseline, monitor, block) for block in blocks])
    first, later = ({0: [HorizontalForce(each)]} for each in (baseline, monitor))
    return raw, differential_shifts(first, later, raw, well, _PARAMETERS) if well else None


def _compare_block(baseline: Shots, monitor: Shots, block: slice) -> Comparison:
    first, later = (HorizontalForce(each).read(block) for each in (baseline, monitor))
    grid = first.grid
    with np.errstate(all="ignore"):  # flagged channels are all zeros
        p_wave = pick_arrivals(pipeline.stack_senses(baseline, block).traces, grid)
        s_wave = pick_arrivals(first.traces, grid)
    found = s_wave.strongest_s >= _LEAST_VP_OVER_VS * p_wave.direct_s
    found &= s_wave.strongest_s > p_wave.direct_s + _MUTE_PULSES * s_wave.pulse_s
    flags = np.where(found | (first.flags != Quality.OK), first.flags, Quality.AMBIGUOUS)
    # With P muted, S is the first arrival. The noise before the trigger stays.
    fade_s = _MUTE_PULSES * s_wave.pulse_s[:, None]
    rise, fall = (grid.lags_s - s_wave.strongest_s[:, None]) / fade_s + 2, -grid.lags_s / fade_s
    kept = np.maximum(ramp(rise), ramp(fall)).astype(np.float32)
    first = replace(first, samples=first.samples * kept, flags=flags.astype(np.uint8))
    return PreparedBaseline(first, _PARAMETERS).compare(
        replace(later, samples=later.samples * kept)
    )
