"""Which arrival is timed on each channel of a baseline: the first that has travelled."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import (
    DISTINCT_PULSES,
    Arrivals,
    distinct_peaks,
    noise_floor,
    pick_arrivals,
)
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.geophysics.active.pickup import SweepPickup, find_spikes
from sweepwatch.monitor.geophysics.spectra import peak_amplitude, ramp, refine_peaks
from sweepwatch.quality import Quality

_PICKING_LEVEL = 0.4  # of the wavelet's plateau: weaker frequencies are turned down (tuned)
_BEHIND_PICKUP = 0.01  # of its size: what is weaker may be what its removal left
_FAINTEST_SHARED = 0.01  # of the strongest arrival, for one that a neighbour vouches for
_SIDE_LOBES = 2  # times the wavelet's envelope at that distance from the strongest arrival
_CLEARLY = 2  # times the level of detection: a fainter arrival could not be timed well
_OUT_OF_STEP_PULSES = 3  # a nearer arrival is within the window anyway
_NEIGHBOURS = 4  # to each side, which vote on the arrival


@dataclass(frozen=True)
class DirectArrivals:
    arrivals: Arrivals
    pickup: SweepPickup | None  # what must be taken from every shot
    only_pickup: Mask
    out_of_step: Mask  # its neighbours time an earlier arrival, which it lacks


def pick_direct(baseline: Gather, traces: Floats, time_zero_s: float) -> DirectArrivals:
    """Pick on `traces`, which are the baseline's, or those with slow noise filtered out."""
    grid, earliest_s = baseline.grid, np.full(len(traces), time_zero_s)
    traces = _for_picking(baseline) if baseline.swept else traces.copy()
    lobes = None if baseline.muted is None else _side_lobes(baseline)  # a muted band rings
    arrivals = pick_arrivals(traces, grid, earliest_s, lobes)
    live, pickup = baseline.flags == Quality.OK, None
    if baseline.swept:
        pickup = SweepPickup.find(baseline, arrivals, live & arrivals.found)
        rows = pickup.rows
    else:
        rows = find_spikes(arrivals, live & arrivals.found, grid, time_zero_s)
    only_pickup = np.zeros(len(traces), bool)
    if len(rows):
        rest = _for_picking(pickup.rest(baseline)) if pickup else traces[rows]
        rest, travelled = _behind_pickup(traces[rows], rest, grid, arrivals, rows)
        foreign = pickup.is_foreign(baseline) if pickup else travelled.any()
        only_pickup[rows] = foreign & ~travelled
        pickup = pickup.select(travelled) if pickup else None
        if len(rows := rows[travelled]):
            traces[rows] = rest[travelled]
            earliest_s[rows] = (arrivals.direct_s + arrivals.pulse_s)[rows]
            arrivals = pick_arrivals(traces, grid, earliest_s, lobes)
    late = arrivals.direct_s > time_zero_s + arrivals.pulse_s / 4  # not the pilot
    waves = np.flatnonzero(live & arrivals.found & late)
    arrivals = _follow_neighbours(baseline, traces, arrivals, waves, earliest_s)
    return DirectArrivals(arrivals, pickup, only_pickup, _out_of_step(arrivals, waves))


def _behind_pickup(
    traces: Floats, rest: Floats, grid: LagGrid, arrivals: Arrivals, rows: Integers
) -> tuple[Floats, Mask]:
    """`rest` with a mute on the pickup, and whether an arrival comes after that."""
    pulses = (grid.lags_s - arrivals.direct_s[rows, None]) / arrivals.pulse_s[rows, None]
    rest = rest * ramp(2 * (np.abs(pulses) - 1)).astype(np.float32)
    least = np.maximum(noise_floor(traces, grid), _BEHIND_PICKUP * peak_amplitude(traces))
    return rest, peak_amplitude(rest * (pulses > 0)) > least


def _picking_gain(sweep: Gather) -> Floats:
    """The harmonics' band is mostly noise."""
    return np.asarray(np.minimum(sweep.wavelet() / _PICKING_LEVEL, 1))


def _for_picking(sweep: Gather) -> Floats:
    return sweep.filtered(_picking_gain(sweep))


def _follow_neighbours(
    baseline: Gather, traces: Floats, arrivals: Arrivals, rows: Integers, earliest_s: Floats
) -> Arrivals:
    """A weak first arrival that one of `rows` times is timed on the next too, if it is there."""
    behind = (
        _is_behind(arrivals, *pair) for pair in ((rows[1:], rows[:-1]), (rows[:-1], rows[1:]))
    )
    if not any(each.any() for each in behind):
        return arrivals
    grid, lobes = baseline.grid, _side_lobes(baseline)
    floor = _CLEARLY * noise_floor(traces, grid)
    direct_s, clear_s = arrivals.direct_s.copy(), arrivals.clear_s.copy()
    arrivals = replace(arrivals, direct_s=direct_s, clear_s=clear_s)
    for one, other in (*pairwise(rows), *pairwise(rows[::-1])):
        if not _is_behind(arrivals, other, one):
            continue
        strength, pulse = arrivals.envelope[other], arrivals.pulse_s[other] * grid.rate_hz
        strongest, there, earliest = (
            round(grid.lead + each * grid.rate_hz)
            for each in (arrivals.strongest_s[other], direct_s[one], earliest_s[other])
        )
        share = lobes[other, abs(strongest - there)] + _FAINTEST_SHARED
        level = max(share * strength[strongest], floor[other])
        start = max(int(there - pulse), earliest)
        _, peaks = distinct_peaks(strength[None], *np.atleast_1d(level, start, pulse))
        if len(peaks) and peaks[0] < there + pulse:
            own_s = (refine_peaks(strength[None], peaks[:1])[0] - grid.lead) / grid.rate_hz
            clear_s[other], direct_s[other] = direct_s[other] - own_s, own_s
    return arrivals


def _out_of_step(arrivals: Arrivals, rows: Integers) -> Mask:
    """Those of `rows` that time a later arrival than half of the others around them."""
    places = np.add.outer(np.arange(len(rows)), np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))
    inside = (places >= 0) & (places < len(rows))
    around = rows[places.clip(0, max(len(rows) - 1, 0))]
    ahead = (_is_behind(arrivals, rows[:, None], around, _OUT_OF_STEP_PULSES) & inside).sum(axis=1)
    flagged = np.zeros(len(arrivals.found), bool)
    flagged[rows] = (ahead > 0) & (2 * ahead >= inside.sum(axis=1) - 1)
    return flagged


def _is_behind(
    arrivals: Arrivals, rows: Integers, others: Integers, pulses: float = DISTINCT_PULSES
) -> Mask:
    """Whether `rows` time what is only a later arrival on `others`. Moveout alone is not that."""
    own_s, pulse_s = arrivals.direct_s[rows], arrivals.pulse_s[rows]
    later = own_s - arrivals.direct_s[others] > pulses * pulse_s
    return np.asarray(later & (np.abs(own_s - arrivals.strongest_s[others]) < pulse_s))


def _side_lobes(gather: Gather) -> Floats:
    """Channel × distance: twice the most that the wavelet's envelope has there or beyond."""
    grid, spectra = gather.grid, gather.wavelet() * (_picking_gain(gather) if gather.swept else 1)
    lobes = np.hypot(fft.irfft(spectra), fft.irfft(-1j * spectra))[:, : grid.fft_size // 2]
    lobes = np.maximum.accumulate(lobes[:, ::-1], axis=1)[:, ::-1] / lobes[:, :1]
    lobes = np.pad(_SIDE_LOBES * lobes, ((0, 0), (0, grid.count - lobes.shape[1])), mode="edge")
    return np.broadcast_to(lobes, gather.traces.shape)
