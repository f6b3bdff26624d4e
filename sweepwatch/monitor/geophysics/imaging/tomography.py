"""Velocity between two wells, and its change, from first-arrival times."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.rays import BentRays, CellGrid
from sweepwatch.monitor.geophysics.imaging.sirt import SirtFit, reconstruct

FEWEST_PICKS = 8
_CLEAN_SNR = 10.0  # picks get no better above this
_USUAL_CELLS, _MOST_CELLS = 1500, 10_000
_WELL_CROSSED = 5.0  # rays through a cell


@dataclass(frozen=True)
class TravelTimePicks:
    sources_m: Floats  # pick × (x, y, z)
    receivers_m: Floats
    times_s: Floats
    snr: Floats  # infinite where it is not known

    @property
    def quality(self) -> Floats:
        return np.asarray(np.minimum(self.snr / _CLEAN_SNR, 1))

    @property
    def distances_m(self) -> Floats:
        distances: Floats = np.linalg.norm(self.receivers_m - self.sources_m, axis=1)
        return distances

    @property
    def angles_deg(self) -> Floats:
        """Of the straight line, below the horizontal."""
        east, north, down = (self.receivers_m - self.sources_m).T
        angles: Floats = np.degrees(np.arctan2(down, np.hypot(east, north)))
        return angles

    def select(self, kept: Mask) -> "TravelTimePicks":
        return TravelTimePicks(*(each[kept] for each in vars(self).values()))


@dataclass(frozen=True)
class Tomogram:
    """Maps are depth × distance, and NaN far from every ray. The rest is per pick used."""

    grid: CellGrid
    velocity_m_s: Floats
    change_percent: Floats
    reliability: Floats
    residual_percent: Floats  # of slowness
    coverage_m: Floats
    picks: TravelTimePicks
    residuals_s: Floats
    outliers: Mask

    @property
    def maps(self) -> dict[str, Floats]:
        names = ("velocity_m_s", "change_percent", "reliability", "residual_percent", "coverage_m")
        return {name: getattr(self, name) for name in names}

    @property
    def rms_residual_s(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_s[~self.outliers] ** 2)))


def invert(
    picks: TravelTimePicks,
    baseline: TravelTimePicks | None = None,
    *,
    cell_m: float | None = None,
    max_angle_deg: float = 90,
    only_slower: bool = False,
    robust: bool = True,
) -> Tomogram:
    """With a `baseline`, the change is fitted to the delays, so errors in both surveys cancel."""
    picks = _usable(picks, max_angle_deg)
    surveys = [picks] if baseline is None else [_usable(baseline, max_angle_deg), picks]
    ends = np.vstack([end for each in surveys for end in (each.sources_m, each.receivers_m)])
    plane = _plane(ends)
    grid = _grid(ends @ plane, surveys[0], cell_m)

    first, stretch = _rays(grid, surveys[0], plane)
    uniform = np.full(len(grid.centres_m), np.median(surveys[0].times_s / surveys[0].distances_m))
    fit = old = reconstruct(
        first, surveys[0].times_s / stretch, surveys[0].quality, uniform, robust=robust
    )
    change = np.full(len(uniform), np.nan)
    if baseline is not None:
        misfit_s, picks = _shared_misfit(surveys[0], old.residuals_s, picks)
        second, stretch = _rays(grid, picks, plane)
        if not second.lengths().sum(axis=0)[_seen(grid, old)].any():
            raise InputError("the baseline's rays are nowhere near these; check the coordinates")
        for _ in range(3):  # until more bending would not pass for a change
            second.trace(old.slowness)
        fit = reconstruct(
            *(second, picks.times_s / stretch - misfit_s, picks.quality, old.slowness),
            is_change=True,
            only_slower=only_slower,
            robust=robust,
        )
        change = np.where(_seen(grid, old), 100 * (old.slowness / fit.slowness - 1), np.nan)
    return _maps(grid, fit, change, picks)


def _usable(picks: TravelTimePicks, max_angle_deg: float) -> TravelTimePicks:
    timed = np.isfinite(picks.times_s) & (picks.times_s > 0) & (picks.snr > 0)
    within = np.abs(picks.angles_deg) <= max_angle_deg + 1e-9
    kept = timed & within & (picks.distances_m > 0)
    if kept.sum() < FEWEST_PICKS:
        raise InputError(
            f"only {kept.sum()} picks have a time, a signal and a ray within {max_angle_deg:g}° "
            f"of horizontal; a tomogram needs at least {FEWEST_PICKS}"
        )
    return picks.select(kept)


def _plane(ends_m: Floats) -> Floats:
    """The projection on the vertical plane that passes closest to every sensor."""
    if np.ptp(ends_m[:, 1]) == 0:
        return np.array([[1.0, 0], [0, 0], [0, 1]])
    heading = np.linalg.eigh(np.cov(ends_m[:, :2].T))[1][:, -1]
    heading *= np.sign(heading[np.abs(heading).argmax()])
    return np.array([[heading[0], 0], [heading[1], 0], [0, 1]])


def _rays(grid: CellGrid, picks: TravelTimePicks, plane: Floats) -> tuple[BentRays, Floats]:
    """The rays in the plane, and how much longer each really is for leaving it."""
    sources, receivers = picks.sources_m @ plane, picks.receivers_m @ plane
    flat_m = np.linalg.norm(receivers - sources, axis=1)
    if (flat_m < 0.5 * picks.distances_m).any():
        raise InputError("the sources and receivers are not near one vertical plane")
    return BentRays(grid, sources, receivers), picks.distances_m / flat_m


def _grid(ends_m: Floats, picks: TravelTimePicks, cell_m: float | None) -> CellGrid:
    """Cells are as fine as the sensors' spacing, within reason."""
    width, height = np.ptp(ends_m, axis=0)
    if min(width, height) == 0:
        raise InputError("the sources and receivers are all on one line, which shows no section")
    if cell_m is None:
        sensors = [np.unique(end, axis=0) for end in (picks.sources_m, picks.receivers_m)]
        spacing = min(np.median(KDTree(each).query(each, 2)[0][:, 1]) for each in sensors)
        finest = max(np.sqrt(width * height / _USUAL_CELLS), max(width, height) / 200)
        cell_m = float(max(min(spacing, min(width, height) / 10), finest))
    if not cell_m > 0 or max(width / cell_m, 2) * max(height / cell_m, 2) > _MOST_CELLS:
        raise InputError(
            f"cells of {cell_m:g} m do not suit {width:g} × {height:g} m: "
            f"there can be at most {_MOST_CELLS}"
        )
    return CellGrid.around(ends_m, cell_m)


def _shared_misfit(
    baseline: TravelTimePicks, residuals_s: Floats, picks: TravelTimePicks
) -> tuple[Floats, TravelTimePicks]:
    """What the baseline's model left unexplained on the same pair, and the pair's joint quality."""
    known = KDTree(np.hstack([baseline.sources_m, baseline.receivers_m]))
    apart_m, match = known.query(np.hstack([picks.sources_m, picks.receivers_m]))
    repeated = apart_m < 1e-4 * picks.distances_m
    joint = np.sqrt(2 / (picks.quality**-2 + baseline.quality[match] ** -2))
    snr = np.where(repeated, _CLEAN_SNR * joint, picks.snr)
    return np.where(repeated, residuals_s[match], 0), replace(picks, snr=snr)


def _seen(grid: CellGrid, fit: SirtFit) -> Mask:
    crossed = (fit.lengths.sum(axis=0) > 0).reshape(grid.shape)
    return np.asarray(ndimage.binary_dilation(crossed, iterations=2)).ravel()


def _maps(grid: CellGrid, fit: SirtFit, change: Floats, picks: TravelTimePicks) -> Tomogram:
    coverage, seen = fit.lengths.sum(axis=0), _seen(grid, fit)
    weights = picks.quality * fit.trust
    weighted = fit.lengths.T @ weights
    reliability = weighted / np.maximum(coverage, _WELL_CROSSED * max(grid.step_m))
    residual = fit.lengths.T @ (weights * fit.residuals_s / picks.times_s)
    residual = 100 * residual / np.where(weighted > 0, weighted, np.nan)
    maps = (np.where(seen, 1 / fit.slowness, np.nan), np.where(seen, change, np.nan))
    velocity, change, reliability, residual, coverage = (
        each.reshape(grid.shape) for each in (*maps, np.minimum(reliability, 1), residual, coverage)
    )
    return Tomogram(
        *(grid, velocity, change, reliability, residual, coverage),
        *(picks, fit.residuals_s, fit.trust < 0.2),
    )
