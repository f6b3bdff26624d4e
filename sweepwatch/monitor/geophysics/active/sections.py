"""A well's baseline and monitor traces, cut and resampled for cross-equalisation."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.gather import (
    Gather,
    LagGrid,
    equalise,
    noise_span,
    soft_ends,
)
from sweepwatch.monitor.geophysics.active.pipeline import Shots
from sweepwatch.monitor.geophysics.spectra import TINY, advance, power_of, ramp, segments

_SAMPLES_A_PERIOD = 5  # about: a Ricker wavelet then has 0.1% of its energy beyond Nyquist
_ALIAS_TAPER = 0.2  # of the new band
_SAMPLED_CHANNELS = 16  # give the dominant period to a few percent
_SPECTRUM_FLOOR = 0.1  # of the peak power: broad noise below it would pull the period down
_PRECURSOR_PERIODS = 4  # ahead of an impulsive arrival, where its filter's side lobes are
_END_PERIODS = 2  # tapered
_LEAST_NOISE_PERIODS = 8  # as long as the timing kernel that slides over them
_MOST_NOISE_PERIODS = 100  # give a standard deviation to about 8%


@dataclass(frozen=True)
class Sections:
    """Channel × lag, with one wavelet. `period` and `direct` are in samples, from the first."""

    grid: LagGrid
    baseline: Floats
    monitor: Floats
    period: float  # of the direct wave
    direct: Floats  # each channel's arrival in the baseline
    noise: slice  # the samples that hold no signal
    axial: Mask  # the channels that measure along the well. The others only follow them.
    swept: bool

    def gate(self, first: float, last: float, taper: float) -> Floats:
        """1 between `first` and `last` periods from each arrival, and 0 a `taper` outside."""
        lags = (np.arange(self.grid.count, dtype=np.float32) - self.direct[:, None]) / self.period
        return gate_of(lags.astype(np.float32), first, last, taper)


def gate_of(lags: Floats, first: float, last: float, taper: float) -> Floats:
    return ramp(1 - np.maximum(first - lags, lags - last) / np.float32(taper))


def evenly(rows: Integers, most: int) -> Integers:
    return rows.take(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))


def aligned_spectra(traces: Floats, centres: Floats, size: int) -> Complexes:
    """Of `size` samples from each row, with its fractional sample `centres` in the middle."""
    whole = np.round(centres).astype(int)
    cut = segments(traces, whole - size // 2, size) * soft_ends(size)
    return fft.rfft(cut) * advance(centres - whole, size // 2 + 1, size)


def read_sections(
    baseline: Shots,
    monitor: Shots,
    channels: Integers,
    axial: Mask,
    windows_s: tuple[Floats, Floats],
    periods: float,
    length_s: float = 0.0,
) -> Sections | None:
    """`channels` of two stacks, or None if their records hold too little noise to measure.

    `windows_s` are the start and stop of a window that is centred on each channel's arrival. The
    sections end so many `periods` after the last arrival, or at `length_s` if that is later.
    """
    senses = baseline.keys() & monitor.keys()
    first, second = ({sense: shots[sense] for sense in senses} for shots in (baseline, monitor))
    direct_s = (windows_s[0] + windows_s[1]) / 2
    sampled = evenly(np.flatnonzero(axial), _SAMPLED_CHANNELS)
    sample = pipeline.stack_senses(first, channels[sampled])
    grid = sample.grid
    window_s = float(np.median((windows_s[1] - windows_s[0])[sampled]))
    period_s = _period_s(sample, direct_s[sampled], window_s)

    quiet_s = _quiet_span_s(grid, direct_s[axial], period_s)
    if quiet_s is None:
        return None
    start_s = min(quiet_s[0], direct_s.min() - periods * period_s)
    stop_s = max(quiet_s[1], direct_s.max() + periods * period_s, length_s)
    step = max(round(period_s * grid.rate_hz / _SAMPLES_A_PERIOD), 1)
    lead = min(int(-start_s * grid.rate_hz), grid.lead) // step
    span = slice(grid.lead - lead * step, min(int(stop_s * grid.rate_hz) + grid.lead, grid.count))
    new = LagGrid(grid.rate_hz / step, lead, len(range(span.start, span.stop, step)))
    traces = np.empty((2, len(channels), new.count), np.float32)
    for block in pipeline.gather_blocks(len(channels), grid, sample.swept):
        pair = equalise(*(pipeline.stack_senses(each, channels[block]) for each in (first, second)))
        for target, own in zip(traces, (pair.baseline_traces, pair.monitor_traces), strict=True):
            target[block] = _decimated(own[:, span], step)
    # A sudden end would ring through the trace when it is delayed, and make a shift depend on how
    # long the section is.
    left = np.arange(new.count, dtype=np.float32)[::-1] / np.float32(period_s * new.rate_hz)
    traces *= ramp(left / _END_PERIODS)
    # One unit for all, so that float32 serves for strain and for counts alike.
    traces /= np.median(np.abs(traces[0]).max(axis=1)) + TINY
    noise = slice(*(max(round(each * new.rate_hz) + new.lead, 0) for each in quiet_s))
    direct = direct_s * new.rate_hz + new.lead
    return Sections(
        new, traces[0], traces[1], period_s * new.rate_hz, direct, noise, axial, sample.swept
    )


def _decimated(traces: Floats, step: int) -> Floats:
    if step == 1:
        return traces
    count = traces.shape[1]
    size = fft.fast_size(count + count // 8)
    gain = ramp((1 - np.linspace(0, step, size // 2 + 1, dtype=np.float32)) / _ALIAS_TAPER)
    return fft.irfft(fft.rfft(traces, size), size, count, gain)[:, ::step]


def _period_s(gather: Gather, direct_s: Floats, window_s: float) -> float:
    """One over the mean frequency of the direct wave's power."""
    grid = gather.grid
    count = max(round(window_s * grid.rate_hz), 2 * _SAMPLES_A_PERIOD)
    first = np.round(direct_s * grid.rate_hz).astype(int) + grid.lead - count // 2
    cut = segments(gather.traces, first, count).astype(np.float64) * np.hanning(count)
    power = power_of(np.fft.rfft(cut, 4 * count))
    power = (power / (power.sum(axis=1, keepdims=True) + TINY)).mean(axis=0)
    power *= power > _SPECTRUM_FLOOR * power.max()
    frequencies_hz = np.fft.rfftfreq(4 * count, 1 / grid.rate_hz)
    return float(power.sum() / (power @ frequencies_hz))


def _quiet_span_s(grid: LagGrid, direct_s: Floats, period_s: float) -> tuple[float, float] | None:
    """Before the trigger or, where that was not recorded, ahead of the first arrival."""
    span = noise_span(grid)
    stop_s = grid.lags_s[span.stop] if span else direct_s.min() - _PRECURSOR_PERIODS * period_s
    start_s = max(grid.lags_s[0], stop_s - _MOST_NOISE_PERIODS * period_s)
    enough = stop_s - start_s >= _LEAST_NOISE_PERIODS * period_s
    return (float(start_s), float(stop_s)) if enough else None
