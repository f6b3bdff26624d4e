"""From an image to the strips of a plan view: which zone a change is in, and where."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.migration.images import CHANGED_SIGMAS, Strip
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.migration.time_lapse import TimeLapse
from sweepwatch.monitor.geophysics.spectra import TINY

WATCHED_ROLES = "above_seal", "reservoir"

# In wavelengths.
_GUARD = 0.5  # how far a reflection's peak may be misplaced: its envelope's σ is about 0.4
_REACH_UP = 3.0  # into depths that belong to no zone: a zone is often put just under its bed
_MARGIN = 1.5  # imaged beyond the zones, for the reflections whose side lobes reach into them
_SMEAR = 2.0  # how far along the line a reflection's side lobes go
# Of a change's size, what may appear in the other role's depths. On five full-wave earths, side
# lobes above a plume reached 0.06, and multiples and shear waves under a leak 0.2.
_SIDE_LOBE, _GHOST = 0.2, 0.4
_LEAST_SEEN_SHARE = 0.7  # of a zone's depths, for a point to count as seen
_MOST_CHANGE = 0.5  # in a reflection coefficient: where it would be lost in noise, nothing is seen
_ACROSS = np.linspace(-1, 1, 9)  # a point's width is tried at so many places against a spot


class ZoneDepths(NamedTuple):
    role: str
    top_m: float
    bottom_m: float


def watched_depths(spread: WellSpread, zones: Mapping[str, ZoneDepths]) -> dict[str, ZoneDepths]:
    """Where the summit of a reflection must lie to count for each watched zone.

    As with its time shift, a zone stands for the unzoned depths just above it too. What peaks
    within half a wavelength of the bottom of a zone above the seal may be the reservoir's, and is
    left to that.
    """
    found = {}
    for name, (role, top_m, bottom_m) in zones.items():
        if role in WATCHED_ROLES:
            wavelength_m = float(spread.wavelength_m(top_m))
            above_m = [min(z.bottom_m, top_m) for z in zones.values() if z.top_m < top_m]
            top_m = max([top_m - _REACH_UP * wavelength_m, *above_m])
            top_m -= _GUARD * float(spread.wavelength_m(top_m))
            guard_m = _GUARD * float(spread.wavelength_m(bottom_m))
            bottom_m += guard_m if role == "reservoir" else -guard_m
            found[name] = ZoneDepths(role, top_m, bottom_m)
    return found


def imaged_depths(spread: WellSpread, watched: Mapping[str, ZoneDepths]) -> tuple[float, float]:
    top_m = min(each.top_m for each in watched.values())
    bottom_m = max(each.bottom_m for each in watched.values())
    margin_m = _MARGIN * float(spread.wavelength_m(bottom_m))
    return top_m - margin_m / 2, bottom_m + margin_m


def strips_of(found: TimeLapse, watched: Mapping[str, ZoneDepths]) -> dict[str, Strip]:
    """A strip for each zone that the pair sees any of.

    A change belongs to the zone that holds its summit: the cell that is reached from it by climbing
    the envelope, in units of its noise. So the flank of the reservoir's reflection is no change
    above the seal. Nor is the smile that migration gives its ends, which comes too late. A change
    also raises the noise at the other role's depths, so that its side lobes and ghosts stay under
    the threshold there.
    """
    operator, seen = found.operator, found.image.seen
    size, noise = np.abs(found.image.change), found.noise + TINY
    summits_m = operator.z_m[_summit_rows(size / noise)]
    changed = size > CHANGED_SIGMAS * noise
    own = {
        name: size * (seen & (summits_m >= depths.top_m) & (summits_m < depths.bottom_m))
        for name, depths in watched.items()
    }
    smear = 2 * round(_SMEAR * operator.wavelength_m / (operator.x_m[1] - operator.x_m[0])) + 1

    def raised(sources: Mask, share: float) -> Floats:
        nearby = ndimage.maximum_filter1d((size * sources).max(axis=0), smear)
        return np.asarray(np.hypot(noise, share * nearby / CHANGED_SIGMAS))

    noises, leaks = {}, np.zeros_like(seen)
    for name, depths in watched.items():
        if depths.role == "above_seal":
            noises[name] = raised(changed & (summits_m >= depths.bottom_m), _SIDE_LOBE)
            own[name] = np.minimum(own[name], found.change_above(depths.bottom_m))
            leaks |= own[name] > CHANGED_SIGMAS * noises[name]
    noises = dict.fromkeys(watched, raised(leaks, _GHOST)) | noises
    strips = {name: _strip(found, watched[name], own[name], noises[name]) for name in own}
    return {name: strip for name, strip in strips.items() if strip}


def _summit_rows(heights: Floats) -> Integers:
    """For each cell, the row at which the steepest way up from it ends."""
    rows, columns = heights.shape
    around = sliding_window_view(np.pad(heights, 1, constant_values=-1), (3, 3))
    down, across = np.divmod(around.reshape(rows, columns, 9).argmax(axis=2), 3)
    toward = np.arange(heights.size) + ((down - 1) * columns + across - 1).ravel()
    for _ in range(heights.size.bit_length()):  # each round doubles the steps taken
        toward = toward[toward]
    return np.asarray(toward.reshape(heights.shape) // columns)


def _strip(found: TimeLapse, depths: ZoneDepths, size: Floats, noise: Floats) -> Strip | None:
    operator, seen = found.operator, found.image.seen
    rows = (operator.z_m >= depths.top_m) & (operator.z_m < depths.bottom_m)
    reached = np.flatnonzero(operator.seen[rows].sum(axis=0) > _LEAST_SEEN_SHARE * rows.sum())
    if len(reached) < 2:
        return None
    columns, lit = np.arange(reached[0], reached[-1] + 1), (np.flatnonzero(rows)[:, None], reached)
    azimuths, half_width_m, bounce_m = (
        np.interp(columns, reached, np.average(each[lit], axis=0, weights=operator.seen[lit]))
        for each in (operator.azimuths_rad, operator.half_width_m, operator.bounce_m)
    )
    # Where nothing is the zone's own, the seen cell nearest to its middle gives the noise.
    central = TINY / (1 + np.abs(operator.z_m - operator.z_m[rows].mean()))[:, None]
    best = (seen * (size / noise + central)).argmax(axis=0)[columns]
    clear = seen & (CHANGED_SIGMAS * found.noise < _MOST_CHANGE)
    known = np.where(clear[rows].mean(axis=0)[columns] > _LEAST_SEEN_SHARE, 1, np.nan)
    x_m, (east_m, north_m, _) = operator.x_m[columns], operator.spread.source_m
    z_m, change, noise, illumination = (
        known * each[best, columns]
        for each in np.broadcast_arrays(operator.z_m[:, None], size, noise, found.illumination)
    )
    return Strip(
        *(depths.top_m, depths.bottom_m, float(operator.x_m[1] - operator.x_m[0])),
        *(east_m + x_m * np.sin(azimuths), north_m + x_m * np.cos(azimuths)),
        *(half_width_m, bounce_m, z_m, change, noise, illumination),
    )


def near(strip: Strip, corners_m: Floats, radius_m: float) -> Mask:
    """The points that see within `radius_m` of a place, or of the line through several."""
    points = strip.x_m + 1j * strip.y_m
    across = 1j * (points[-1] - points[0]) / abs(points[-1] - points[0])
    tried = (points + np.outer(_ACROSS, across * strip.half_width_m))[..., None]
    starts = corners_m @ (1, 1j)
    sides = np.diff(starts, append=starts[-1])
    along = np.clip(((tried - starts) * sides.conj()).real / (np.abs(sides) ** 2 + TINY), 0, 1)
    apart_m = np.abs(tried - starts - along * sides).min(axis=(0, 2))
    return np.asarray(apart_m <= radius_m + strip.step_m / 2)


def strongest(strip: Strip, among: Mask | bool = True) -> int | None:
    """The point whose change stands highest over its noise, or None if none is seen."""
    candidates = strip.seen & among
    return int(np.where(candidates, strip.significance, -1).argmax()) if candidates.any() else None


def place_m(strip: Strip, among: Mask | bool = True) -> tuple[float, float, float]:
    """The changed point where a small body would best explain the records.

    That is the least-squares fit. Significance would lean toward where weather leaves least.
    """
    fit = np.where(strip.changed & among, strip.change * np.sqrt(strip.illumination), -1)
    x_m, y_m, z_m = (float(each[fit.argmax()]) for each in (strip.x_m, strip.y_m, strip.z_m))
    return x_m, y_m, z_m
