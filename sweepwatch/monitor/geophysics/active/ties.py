"""Carrying a baseline across a change of channels or sensors, so that its time shifts run on."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.gather import Gather, join_muted
from sweepwatch.monitor.geophysics.active.pipeline import GatherSource, Shots
from sweepwatch.monitor.geophysics.spectra import delay
from sweepwatch.quality import Quality

_SAME_PLACE = 0.1  # of the distance between neighbours: what a site file's rounding may come to
_LONE_SPACING_M = 1.0  # where there is no neighbour
_NEIGHBOURS = 5  # whose median outvotes two


class Shifts(NamedTuple):
    """For each channel. NaN where it is not known."""

    dt_s: Floats
    sigma_s: Floats


class Places(NamedTuple):
    """For each channel. Only channels of one family, such as a well's fibre, are alike."""

    positions_m: Floats
    axes: Floats
    families: NDArray[np.str_]


def pair_channels(old: Places, new: Places, within: float = _SAME_PLACE) -> Integers:
    """For each new channel, the old one that lay in its place and pointed its way, or -1.

    `within` is a share of the distance between the old channels.
    """
    rows = np.full(len(new.families), -1)
    for before, after in _families(old, new):
        steps_m = np.linalg.norm(np.diff(old.positions_m[before], axis=0), axis=1)
        spacing_m = float(np.median(steps_m[steps_m > 0])) if steps_m.any() else _LONE_SPACING_M
        known, wanted = (
            np.hstack([places.positions_m[each] / spacing_m, places.axes[each] / 2])
            for places, each in ((old, before), (new, after))
        )
        distances, nearest = _nearest(known, wanted, 1)
        rows[after] = np.where(distances[:, 0] < within, before[nearest[:, 0]], -1)
    return rows


def steady_shifts(dt_s: Floats, sigmas_s: Floats) -> Shifts:
    """The median of a few profiles, newest first, each brought to the newest one's weather."""
    with warnings.catch_warnings(action="ignore"):  # a channel without a value stays without one
        weather_s = np.nan_to_num(np.nanmedian(dt_s - dt_s[0], axis=1, keepdims=True))
        return Shifts(np.nanmedian(dt_s - weather_s, axis=0), np.nanmedian(sigmas_s, axis=0))


def change_from_above(places: Places, changes_s: Floats, wanted: Mask) -> Floats:
    """The change that the `wanted` channels would have seen, had they been working.

    A delay gathers on the way down. What delayed the nearest channels above, be it weather or a
    leak, delayed these too; the channels below may have a delay of their own.
    """
    known, depths_m = np.isfinite(changes_s) & ~wanted, places.positions_m[:, 2]
    found_s = np.full(len(changes_s), np.median(changes_s[known]) if known.any() else 0.0)
    for family in np.unique(places.families[wanted]):
        alike = (places.families == family) & np.isfinite(depths_m)
        others = np.flatnonzero(known & alike)
        others = others[np.argsort(depths_m[others])]
        for channel in np.flatnonzero(wanted & alike) if len(others) else ():
            stop = int(np.searchsorted(depths_m[others], depths_m[channel], "right")) or _NEIGHBOURS
            found_s[channel] = np.median(changes_s[others[max(stop - _NEIGHBOURS, 0) : stop]])
    return found_s


def carry_shifts(shifts: Shifts, old: Places, new: Places) -> Shifts:
    """The time shifts so far, at the new channels. A baseline advanced by them runs on from there.

    A channel that lies where an old one did takes its shift. Any other takes the two nearest of its
    family, with the weights w and 1 − w by inverse distance, and the variance

        w σ₁² + (1 − w) σ₂² + w (1 − w) (dt₁ − dt₂)²,

    whose last term allows for a step anywhere between them. A family without a past starts at zero.
    The ground is taken not to have changed between the last old shot and the new baseline: a new
    sensor's own lag cannot be told from such a change.
    """
    rows = pair_channels(old, new)
    if len(old.families) == len(rows):  # the site file need not place every channel
        unplaced = np.isnan(old.positions_m[:, 2]) & np.isnan(new.positions_m[:, 2])
        rows = np.where(unplaced, np.arange(len(rows)), rows)
    dt_s, sigma_s = (np.where(rows >= 0, each[rows], np.nan) for each in shifts)
    for before, after in _families(old, new):
        before, after = before[np.isfinite(shifts.dt_s[before])], after[np.isnan(dt_s[after])]
        if len(before) and len(after):
            distances, nearest = _nearest(old.positions_m[before], new.positions_m[after], 2)
            weights = 1 / np.maximum(distances, 1e-6)
            weights /= weights.sum(axis=1, keepdims=True)
            values, sigmas = (each[before[nearest]] for each in shifts)
            dt_s[after] = (weights * values).sum(axis=1)
            variances = sigmas**2 + (values - dt_s[after, None]) ** 2
            sigma_s[after] = np.sqrt((weights * variances).sum(axis=1))
    return Shifts(np.nan_to_num(dt_s), np.nan_to_num(sigma_s))


def with_tie(result: Comparison, tie_sigma_s: Floats) -> Comparison:
    """σ² = σ_measured² + σ_tie²."""
    sigma_s = np.hypot(result.dt_sigma_s, tie_sigma_s)
    return replace(
        result, dt_sigma_s=sigma_s, dvv_sigma=result.dvv_sigma * sigma_s / result.dt_sigma_s
    )


def zone_tie_sigma_s(tie_sigmas_s: Floats, correlated: float) -> float:
    """Of the mean over n channels: √(c Σ σᵢ²) / n, where c tied neighbours share their noise."""
    shared = min(correlated, int(np.count_nonzero(tie_sigmas_s)))
    return float(np.sqrt(shared * np.sum(tie_sigmas_s**2)) / max(len(tie_sigmas_s), 1))


@dataclass(frozen=True)
class Renumbered:
    """A gather whose channel i is the source's channel `rows[i]`. -1 is one that it lacks."""

    source: GatherSource
    rows: Integers

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        rows = self.rows[channels]
        gather = self.source.read(np.maximum(rows, 0))
        gather.samples[:, rows < 0] = 0
        gather.flags[rows < 0] = Quality.NO_BASELINE
        return gather


def of_channels(shots: Shots, rows: Integers) -> Shots:
    return {sense: [Renumbered(each, rows) for each in own] for sense, own in shots.items()}


@dataclass(frozen=True)
class Advanced:
    """A gather made earlier by `dt_s`, so that a copy of the source reads `dt_s` against it."""

    source: GatherSource
    dt_s: Floats

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        gather = self.source.read(channels)
        lags = -self.dt_s[channels] * gather.grid.rate_hz
        return replace(gather, samples=np.array([delay(each, lags) for each in gather.samples]))


@dataclass(frozen=True)
class Spliced:
    """The `replaced` channels of one stack, and the rest of another. Each keeps its own wavelet."""

    old: GatherSource
    new: GatherSource
    replaced: Mask

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        old, new, taken = self.old.read(channels), self.new.read(channels), self.replaced[channels]
        column = taken[:, None]
        return Gather(
            old.grid,
            np.where(column, new.samples, old.samples),
            np.concatenate([old.wavelets, new.wavelets], axis=1),
            np.concatenate([old.noise_gains, new.noise_gains], axis=1),
            np.hstack([old.shot_weights * ~column, new.shot_weights * column]),
            np.where(taken, new.flags, old.flags),
            join_muted([(each.muted, each.shot_weights) for each in (old, new)], axis=1),
        )


def _families(old: Places, new: Places) -> list[tuple[Integers, Integers]]:
    """The placed channels of each family that both have."""
    found: list[tuple[Integers, Integers]] = []
    for family in np.intersect1d(old.families, new.families):
        before, after = (
            np.flatnonzero((each.families == family) & np.isfinite(each.positions_m[:, 2]))
            for each in (old, new)
        )
        found += [(before, after)] if len(before) and len(after) else []
    return found


def _nearest(known: Floats, wanted: Floats, count: int) -> tuple[Floats, Integers]:
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    distances, nearest = KDTree(known).query(wanted, list(range(1, min(count, len(known)) + 1)))
    return np.asarray(distances), np.asarray(nearest)
