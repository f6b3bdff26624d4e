"""Ties that hold in any weather.

Where the soil has changed the wavelet, a raw shift and a matched one differ by tens of
microseconds. The alerts watch the matched one, so that is the one that a tie carries on.
"""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Complexes, Integers, Mask
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.differential import Well, match_well
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.pipeline import GatherSource, Shots
from sweepwatch.monitor.geophysics.active.ties import Places, Shifts

_NEIGHBOURS = 6  # to match on: enough for a filter, and near enough to share a leak's delay


@dataclass(frozen=True)
class SoilFilter:
    """Turns today's wavelet and delay into the baseline's, for some channels."""

    channels: Mask
    neighbours: Mask  # on which it was designed
    response: Complexes
    nyquist_hz: float


@dataclass(frozen=True)
class InBaselineWeather:
    source: GatherSource
    filters: list[SoilFilter]

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        gather = self.source.read(channels)
        grid, samples = gather.grid, gather.samples.copy()
        for each in self.filters:
            rows = each.channels[channels]
            known_hz = np.linspace(0, each.nyquist_hz, len(each.response))
            response = np.interp(grid.frequencies_hz, known_hz, each.response, right=0)
            spectra = np.fft.rfft(samples[:, rows], grid.fft_size) * response
            samples[:, rows] = np.fft.irfft(spectra, grid.fft_size)[..., : grid.count]
        return replace(gather, samples=samples)


def with_differential(raw: Shifts, differential: Shifts | None, places: Places) -> Shifts:
    """The differential shifts, at the level of each family's raw ones, or else the raw."""
    if differential is None:
        return raw
    dt_s, sigma_s = raw.dt_s.copy(), raw.sigma_s.copy()
    known = np.isfinite(raw.dt_s + differential.dt_s)
    for family in np.unique(places.families[known]):
        rows = known & (places.families == family)
        dt_s[rows] = differential.dt_s[rows] + np.median((raw.dt_s - differential.dt_s)[rows])
        sigma_s[rows] = differential.sigma_s[rows]
    return Shifts(dt_s, sigma_s)


def soil_filters(
    old: Shots, new: Shots, now: Comparison, places: Places, replaced: Mask
) -> list[SoilFilter]:
    """For the `replaced` channels of each family, from the nearest sound ones above them.

    One matching filter serves a whole baseline, so new traces that are spliced into it must look
    as they would have in its weather. `now` compares `new` with `old`.
    """
    filters, depths_m = [], places.positions_m[:, 2]
    backwards = replace(now, dt_s=-now.dt_s)
    for family in np.unique(places.families[replaced]):
        alike = (places.families == family) & np.isfinite(depths_m)
        own, others = alike & replaced, np.flatnonzero(alike & ~replaced & np.isfinite(now.dt_s))
        if not own.any() or not len(others):
            continue
        heights_m = depths_m[own].min() - depths_m[others]
        order = np.argsort(np.abs(heights_m))
        above = order[heights_m[order] >= 0]
        near = np.isin(np.arange(len(own)), others[(above if len(above) else order)[:_NEIGHBOURS]])
        if found := match_well(new, old, backwards, Well(near, near, near)):
            matched = found[1]
            filters.append(
                SoilFilter(own, near, matched.response, matched.sections.grid.rate_hz / 2)
            )
    return filters
