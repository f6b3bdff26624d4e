"""The one way from shot records to time shifts. The library, the commands and the daemon call it.

1. `choose_parameters` fixes the lags and the band, once for a baseline.
2. `pilot_quality` says whether a shot's pilot can be used, or its fallback must be.
3. `deconvolve_block` screens, mutes noise bursts, deconvolves and removes hum, with a `ShotFilter`.
4. `stack_shots` stacks one sense of rotation, and `stack_senses` combines the senses.
5. `compare_block` times a monitor stack against the baseline: `shift.measure_shifts`.
6. `differential.differential_shifts` matches the two on the reference, and times them again.
7. `zones` averages over depth.

Work goes in blocks of channels, so that ten thousand fit in memory. A block shares its hum lines
and its window length, so every caller takes its blocks from here and gets the same numbers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Protocol

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import deconvolve
from sweepwatch.monitor.geophysics.active.compare import (
    Comparison,
    PreparedBaseline,
    ShiftParameters,
)
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
    Method,
    Operator,
    Pilot,
    PilotTransferFunction,
)
from sweepwatch.monitor.geophysics.active.gather import MUTED_BINS, Gather, LagGrid
from sweepwatch.monitor.geophysics.active.hum import remove_hum
from sweepwatch.monitor.geophysics.active.muting import Muter
from sweepwatch.monitor.geophysics.active.pilot import HIGHEST_SHARE, check_pilot, pilot_band
from sweepwatch.monitor.geophysics.active.screening import screen
from sweepwatch.monitor.geophysics.active.stack import align, combine_rotations, stack
from sweepwatch.quality import Quality

FEWEST_SAMPLES = 64  # in a record; half as many lags hold a window and some noise
# In a shot, at its gather's rate. Muting takes about 0.5 µs for each, so a burst on all of these
# costs a minute of CPU. A larger shot is only weighted down as a whole, by its stack.
MOST_MUTED_SAMPLES = 10**8
_USUAL_LENGTH_S = 2, 6  # of a sweep's response: the listening time, kept within these
_WINDOW_HEADROOM = 1.1  # lags past the end of a window, for the shift to be searched in
_IMPULSIVE_TOP = 0.4  # of the rate: the usual corner of a recorder's anti-alias filter
_BLOCK_BYTES, _BLOCK_CHANNELS = 64 * 2**20, (16, 256)  # of raw samples
_BLOCK_SAMPLES = 800_000  # of a gather
_MUTED_AT_ONCE = 2 * 10**6  # samples: muting makes some twenty copies of each
_LEAST_ALIGNED_BLOCK = 64  # impulsive shots are aligned on what many channels share


class GatherSource(Protocol):
    """A gather in memory or on disk."""

    def read(self, channels: slice | Integers = ...) -> Gather: ...


# The shots of a stack, by sense of rotation: +1, -1, or 0 where there is none.
Shots = Mapping[int, Sequence[GatherSource]]


def choose_parameters(
    rate_hz: float,
    span_s: tuple[float, float],
    pilot: Pilot | None,
    *,
    band_hz: tuple[float, float] | None = None,
    length_s: float | None = None,
    window_s: tuple[float, float] | None = None,
    method: Method = "wiener",
    water_level: float = 1e-3,
) -> DeconvolutionParameters:
    """The lags and the band for a baseline, and for every shot that is compared with it.

    Parameters
    ----------
    rate_hz, span_s
        Of the baseline's first record: its rate, and its start and end after the trigger.
    pilot
        Its sweep, or None for an impulsive shot.
    band_hz
        By default a sweep's own band, or for an impulse from one cycle in the record to 0.4 of
        the rate.
    length_s
        Seconds of response. By default all of an impulsive record; for a sweep the listening
        time, within 2–6 s, or enough for `window_s`.
    """
    start_s, end_s = span_s
    window_end_s = window_s[1] if window_s else 0
    if pilot and not length_s:
        listening_s = end_s - float(len(pilot.samples) / pilot.rate_hz)
        length_s = max(
            float(np.clip(listening_s, *_USUAL_LENGTH_S)), _WINDOW_HEADROOM * window_end_s
        )
    length_s = min(length_s or end_s, end_s)
    if length_s * rate_hz < FEWEST_SAMPLES / 2:
        raise InputError(f"{length_s:g} s of response is too few samples to measure")
    if band_hz is None and pilot:
        band_hz = pilot_band(pilot.samples, float(pilot.rate_hz))
    low_hz, high_hz = band_hz or (1 / end_s, _IMPULSIVE_TOP * rate_hz)
    high_hz = min(high_hz, HIGHEST_SHARE * rate_hz)
    band_hz = low_hz if low_hz < high_hz else high_hz / 2, high_hz  # one octave, on a slow stream
    if pilot is None:
        lead = max(round(-start_s * rate_hz), 0)
        grid = LagGrid(rate_hz, lead, lead + round(length_s * rate_hz))
        return DeconvolutionParameters(grid, 1, band_hz)
    parameters = deconvolve.swept_parameters(rate_hz, band_hz, length_s, method, water_level)
    if length_s * parameters.grid.rate_hz < FEWEST_SAMPLES / 2:
        raise InputError(f"{length_s:g} s of response is too few samples to measure")
    return parameters


def check_window(window_s: tuple[float, float], grid: LagGrid, name: str) -> None:
    """`name` is what the user calls the window."""
    if not grid.lags_s[0] - 1 / grid.rate_hz <= window_s[0] < window_s[1]:
        raise InputError(f"{name} must start within the record and end after it starts")
    if window_s[1] > grid.length_s + 1 / grid.rate_hz:
        raise InputError(
            f"{name} ends at {window_s[1]:g} s, after the {grid.length_s:g} s of response"
        )


def check_time_zero(parameters: ShiftParameters, grid: LagGrid, name: str) -> None:
    """`name` is what the user calls time zero. It may precede a record that began late."""
    end_s = parameters.window_s[1] if parameters.window_s else grid.length_s
    if not -np.inf < parameters.time_zero_s < end_s:
        what = "window" if parameters.window_s else "response"
        raise InputError(f"{name} must be before the end of the {what}, at {end_s:g} s")


def pilot_quality(samples: Floats, rate_hz: float) -> Quality:
    """OK if a recorded pilot holds a whole, unclipped sweep."""
    clipped = screen(samples[None])[0] == Quality.CLIPPED
    return Quality.CLIPPED if clipped else check_pilot(samples, rate_hz)


def pilot_transfer_function(
    primary: Pilot, fallback: Floats, rate_hz: Fraction, length_s: float
) -> PilotTransferFunction:
    """How the fallback pilot hears the primary, for the day that the primary fails.

    Without it the fallback's own delay would pass for a shift (Spackman 2019, §5.3.1).
    `primary` is timed from the first sample of `fallback`, whose rate is `rate_hz`.
    """
    top_hz = pilot_band(primary.samples, float(primary.rate_hz))[1]
    band_hz = 0, min(top_hz, HIGHEST_SHARE * float(rate_hz))
    parameters = deconvolve.swept_parameters(float(rate_hz), band_hz, length_s)
    operator = deconvolve.design_operator(primary, parameters, rate_hz, len(fallback))
    shot_filter = ShotFilter.swept(operator, parameters, len(fallback))
    gather = deconvolve_block(shot_filter, 1, [fallback[None]])
    return PilotTransferFunction(gather.traces[0], gather.wavelet()[0], parameters.grid)


@dataclass(frozen=True)
class ShotFilter:
    """From one shot's channel × time records to version × channel × lag."""

    grid: LagGrid
    apply: Callable[[Floats], Floats]
    wavelets: Floats
    noise_gains: Floats
    muter: Muter | None = None  # of a sweep
    mutes: bool = True

    @property
    def sweep(self) -> slice | None:
        """The samples during which the source sweeps."""
        return self.muter.sweep if self.muter else None

    def gather(self, samples: Floats, flags: Integers) -> Gather:
        return Gather.of_shot(self.grid, samples, self.wavelets, self.noise_gains, flags)

    @classmethod
    def swept(
        cls,
        operator: Operator,
        parameters: DeconvolutionParameters,
        samples: int,
        channels: int = 1,
    ) -> "ShotFilter":
        """`operator` is from `deconvolve.design_operator`, for `channels` records of `samples`."""
        apply = deconvolve.deconvolver(operator, parameters, samples)
        muter = Muter(operator, parameters, samples)
        mutes = channels * muter.samples <= MOST_MUTED_SAMPLES
        return cls(parameters.grid, apply, operator.wavelets, operator.noise_gains, muter, mutes)

    @classmethod
    def impulsive(cls, parameters: DeconvolutionParameters, start_s: float) -> "ShotFilter":
        """A band-pass, for records that start `start_s` after the trigger."""
        grid = parameters.grid
        gain = deconvolve.impulsive_filter(grid, parameters.band_hz)
        apply = partial(deconvolve.cut_impulsive, -start_s * grid.rate_hz, grid, gain)
        return cls(grid, apply, gain[None], gain[None] ** 2)


def record_blocks(channels: int, samples: int) -> list[slice]:
    least = _BLOCK_CHANNELS[0]
    return _blocks(
        channels, int(np.clip(_BLOCK_BYTES // (4 * samples) // least * least, *_BLOCK_CHANNELS))
    )


@np.errstate(all="ignore")  # a channel with a gap is flagged, and its result is dropped
def deconvolve_block(
    shot_filter: ShotFilter, channels: int, parts: Iterable[Floats], untimed: Iterable[int] = ()
) -> Gather:
    """One of `record_blocks`, which may come in `parts` of a few channels each.

    `untimed` are the block's rows whose clock cannot be trusted. Flagged traces are zero.
    """
    grid, versions, muter = shot_filter.grid, len(shot_filter.wavelets), shot_filter.muter
    # In memory as on disk: channel by channel.
    samples = np.empty((channels, versions, grid.count), np.float32).swapaxes(0, 1)
    flags, first = np.zeros(channels, np.uint8), 0
    flags[list(untimed)] = Quality.TIMING
    noisy: dict[int, Floats] = {}
    for records in parts if muter else [np.vstack(list(parts))]:  # blows share their hum here
        rows = slice(first, first + len(records))
        first = rows.stop
        flags[rows] = np.where(flags[rows], flags[rows], screen(records, shot_filter.sweep))
        sound = flags[rows] == Quality.OK
        if not muter:
            records[~sound] = 0
        elif shot_filter.mutes:
            noisy |= {
                rows.start + at: each for at, each in muter.with_bursts(records, sound).items()
            }
        samples[:, rows] = shot_filter.apply(records)
    samples[:, flags != Quality.OK] = 0
    gather = shot_filter.gather(samples, flags)
    if muter:
        gather = _without_bursts(gather, noisy, muter)
        remove_hum(gather)
    return gather


def _without_bursts(gather: Gather, noisy: Mapping[int, Floats], muter: Muter) -> Gather:
    """`noisy` are the records of some of the gather's rows."""
    muted, every = np.zeros((len(gather.flags), 1, MUTED_BINS), np.uint8), list(noisy)
    for part in _blocks(len(every), max(_MUTED_AT_ONCE // muter.samples, 1)):
        rows = every[part]
        quiet = muter.mute(np.array([noisy[row] for row in rows]))
        assert quiet.muted is not None
        gather.samples[:, rows], muted[rows] = quiet.samples, quiet.muted
    return replace(gather, muted=muted) if muted.any() else gather


def gather_blocks(channels: int, grid: LagGrid, swept: bool) -> list[slice]:
    return _blocks(
        channels, max(_BLOCK_SAMPLES // grid.count, 1 if swept else _LEAST_ALIGNED_BLOCK)
    )


def stack_shots(shots: Sequence[GatherSource], channels: slice | Integers) -> Gather:
    """Shots of one sense of rotation."""
    gathers = [shot.read(channels) for shot in shots]
    # A pilot times each sweep exactly; only a trigger jitters.
    return stack(gathers if gathers[0].swept or len(gathers) == 1 else align(gathers))


def stack_senses(shots: Shots, channels: slice | Integers = slice(None)) -> Gather:
    return combine_rotations([stack_shots(shots[sense], channels) for sense in sorted(shots)])


def compare_block(
    baseline: Shots,
    monitors: Sequence[Shots],
    parameters: ShiftParameters,
    block: slice,
) -> list[Comparison]:
    """Each monitor against the baseline, on one of `gather_blocks`."""
    prepared: dict[frozenset[int], PreparedBaseline] = {}
    results = []
    for monitor in monitors:
        # Each sense has its own horizontal force, so like is only ever compared with like.
        senses = frozenset(baseline.keys() & monitor.keys())
        if not senses:
            results.append(Comparison.flagged(block.stop - block.start, Quality.NO_BASELINE))
            continue
        if senses not in prepared:
            stacked = stack_senses({sense: baseline[sense] for sense in senses}, block)
            own = parameters if len(senses) == 1 else replace(parameters, refined=False)
            prepared[senses] = PreparedBaseline(stacked, own)
        stacked = stack_senses({sense: monitor[sense] for sense in senses}, block)
        results.append(prepared[senses].compare(stacked))
    return results


def _blocks(channels: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, channels)) for first in range(0, channels, step)]
