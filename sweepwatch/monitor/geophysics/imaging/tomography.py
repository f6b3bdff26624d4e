"""Velocity between two wells, and its change, from first-arrival times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.rays import BentRays, CellGrid
from sweepwatch.monitor.geophysics.imaging.sirt import SirtFit, reconstruct
from sweepwatch.quality import Quality

# Picks get no better above this: Koedel, Fechner and Stork (2022) §1.4 and figure 17.
_FULL_QUALITY_SNR = 10.0

# Chosen to bound time and memory.
_DEFAULT_CELLS, _MAX_CELLS, _MAX_DEFAULT_CELLS_ACROSS = 1500, 10_000, 200

# Chosen, and tried on synthetic surveys and one site's radar times.
MIN_PICKS = 8
_MIN_DEFAULT_CELLS_ACROSS = 10
_MIN_IN_PLANE = 0.5  # of a ray's length
_SAME_PAIR = 1e-4  # of their distance: a source and receiver that moved less are a repeat
_BASELINE_TRACINGS = 3  # enough that more bending would not pass for a change
_MIN_COVERAGE_RAYS = 0.1  # through a cell; with less, its value is the penalty's alone
_MAX_OUTLIER_SHARE = 0.4  # of a cell's rays; with more, they contradict each other
_FULL_COVERAGE_RAYS = 5.0  # through a cell; with fewer, it is less reliable
_OUTLIER_WEIGHT = 0.2  # a pick with less is reported as an outlier
_MIN_RELIABILITY = 0.3  # for a cell to count in a zone's change

_ANGLE_ROUNDING_DEG = 1e-9


@dataclass(frozen=True)
class TravelTimePicks:
    """First-arrival times, each with its own source and receiver. A missing time is NaN."""

    sources_m: Floats  # pick × (x, y, z)
    receivers_m: Floats
    times_s: Floats
    snr: Floats  # infinite where it is not known

    @property
    def quality(self) -> Floats:
        """The quality factor, min(SNR / 10, 1)."""
        return np.asarray(np.minimum(self.snr / _FULL_QUALITY_SNR, 1))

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

    def with_snr_filled(self) -> "TravelTimePicks":
        """Give a pick whose SNR is NaN the median of the others'."""
        missing = np.isnan(self.snr)
        median = np.inf if missing.all() else np.median(self.snr[~missing])
        return replace(self, snr=np.where(missing, median, self.snr))

    @classmethod
    def concatenate(cls, parts: Sequence["TravelTimePicks"]) -> "TravelTimePicks":
        columns = zip(*(vars(each).values() for each in parts), strict=True)
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Tomogram:
    """Maps are depth × distance, and NaN where `quality` says why. The rest is per pick used."""

    grid: CellGrid
    velocity_m_s: Floats
    change_percent: Floats
    reliability: Floats
    residual_percent: Floats  # of slowness
    coverage_m: Floats
    quality: Integers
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

    def least_dvv(self) -> float | None:
        """The lowest dv/v of any reliable cell, if there is one."""
        change = self._reliable_change_percent()
        return float(np.nanmin(change) / 100) if np.isfinite(change).any() else None

    def mean_dvv(self, top_m: float, bottom_m: float) -> float | None:
        """The mean dv/v of the reliable cells in a zone, if it has any."""
        change = self._reliable_change_percent()[self.grid.holds_depths(top_m, bottom_m)]
        return float(np.nanmean(change) / 100) if np.isfinite(change).any() else None

    def _reliable_change_percent(self) -> Floats:
        return np.where(self.reliability > _MIN_RELIABILITY, self.change_percent, np.nan)


def invert(
    picks: TravelTimePicks,
    baseline: TravelTimePicks | None = None,
    *,
    cell_m: float | None = None,
    max_angle_deg: float = 90,
    only_slower: bool = False,
    robust: bool = True,
) -> Tomogram:
    """Map the velocity between two wells, and its change, by travel-time tomography.

    A pick's time is the integral of slowness along its ray, t = Σₙ Lₙ / vₙ over the cells n.
    `sirt.reconstruct` inverts that, in the vertical plane nearest the sensors, for isotropic rock.
    A change starts from the baseline's model and is fitted to each pair's delay, so an error that
    both surveys share cancels. It is 100 (v / v₀ − 1) per cent.

    Parameters
    ----------
    picks
        At least eight with a time.
    baseline
        An earlier survey. A pair that it lacks is compared with its model.
    cell_m
        The cells' size. By default it is the sensors' spacing, within about 1,500 cells.
    max_angle_deg
        Steeper rays are left out. At Svelvik the limit was 45°.
    only_slower
        Let velocity only fall from the baseline's, as it does where CO₂ replaces brine.
    robust
        Discount picks that lie far from the fit.

    References
    ----------
    Koedel, Fechner and Stork (2022), DigiMon deliverable D2.9: §1.4 for the weights and the maps of
    reliability and residual, and §4.1 for the time-lapse inversion at Svelvik.
    """
    picks = _usable(picks, max_angle_deg)
    surveys = [picks] if baseline is None else [_usable(baseline, max_angle_deg), picks]
    ends = np.vstack([end for each in surveys for end in (each.sources_m, each.receivers_m)])
    plane = _plane(ends)
    grid = _grid(ends @ plane, surveys[0], cell_m)

    rays, obliquity = _rays(grid, surveys[0], plane)
    uniform = np.full(len(grid.centres_m), np.median(surveys[0].times_s / surveys[0].distances_m))
    fit = baseline_fit = reconstruct(
        rays, surveys[0].times_s / obliquity, surveys[0].quality, uniform, robust=robust
    )
    change, baseline_quality = np.full(len(uniform), np.nan), _cell_quality(grid, fit)
    if baseline is not None:
        misfit_s, picks = _shared_misfit(surveys[0], baseline_fit.residuals_s, picks)
        monitor_rays, obliquity = _rays(grid, picks, plane)
        if not monitor_rays.lengths().sum(axis=0)[baseline_quality == Quality.OK].any():
            raise InputError("the baseline's rays are nowhere near these; check the coordinates")
        for _ in range(_BASELINE_TRACINGS):
            monitor_rays.trace(baseline_fit.slowness)
        fit = reconstruct(
            *(
                monitor_rays,
                picks.times_s / obliquity - misfit_s,
                picks.quality,
                baseline_fit.slowness,
            ),
            is_change=True,
            only_slower=only_slower,
            robust=robust,
        )
        change = 100 * (baseline_fit.slowness / fit.slowness - 1)
    return _maps(grid, fit, change, baseline_quality, picks)


def _usable(picks: TravelTimePicks, max_angle_deg: float) -> TravelTimePicks:
    timed = np.isfinite(picks.times_s) & (picks.times_s > 0) & (picks.snr > 0)
    within = np.abs(picks.angles_deg) <= max_angle_deg + _ANGLE_ROUNDING_DEG
    kept = timed & within & (picks.distances_m > 0)
    if kept.sum() < MIN_PICKS:
        raise InputError(
            f"only {kept.sum()} picks have a time, a signal and a ray within {max_angle_deg:g}° "
            f"of horizontal; a tomogram needs at least {MIN_PICKS}"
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
    if (flat_m < _MIN_IN_PLANE * picks.distances_m).any():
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
        finest = max(
            np.sqrt(width * height / _DEFAULT_CELLS), max(width, height) / _MAX_DEFAULT_CELLS_ACROSS
        )
        cell_m = float(max(min(spacing, min(width, height) / _MIN_DEFAULT_CELLS_ACROSS), finest))
    if not cell_m > 0 or max(width / cell_m, 2) * max(height / cell_m, 2) > _MAX_CELLS:
        raise InputError(
            f"cells of {cell_m:g} m do not suit {width:g} × {height:g} m: "
            f"there can be at most {_MAX_CELLS}"
        )
    return CellGrid.around(ends_m, cell_m)


def _shared_misfit(
    baseline: TravelTimePicks, residuals_s: Floats, picks: TravelTimePicks
) -> tuple[Floats, TravelTimePicks]:
    """What the baseline's model left unexplained on the same pair, and the pair's joint quality."""
    known = KDTree(np.hstack([baseline.sources_m, baseline.receivers_m]))
    apart_m, match = known.query(np.hstack([picks.sources_m, picks.receivers_m]))
    repeated = apart_m < _SAME_PAIR * picks.distances_m
    joint = np.sqrt(2 / (picks.quality**-2 + baseline.quality[match] ** -2))
    snr = np.where(repeated, _FULL_QUALITY_SNR * joint, picks.snr)
    return np.where(repeated, residuals_s[match], 0), replace(picks, snr=snr)


def _cell_quality(grid: CellGrid, fit: SirtFit) -> Integers:
    coverage_m = fit.lengths.sum(axis=0)
    discarded_m = fit.lengths.T @ (fit.robust_weights < _OUTLIER_WEIGHT)
    reasons = {
        Quality.UNRESOLVED: coverage_m < _MIN_COVERAGE_RAYS * min(grid.step_m),
        Quality.AMBIGUOUS: discarded_m > _MAX_OUTLIER_SHARE * coverage_m,
    }
    return np.select(list(reasons.values()), list(reasons), Quality.OK)


def _maps(
    grid: CellGrid, fit: SirtFit, change: Floats, baseline_quality: Integers, picks: TravelTimePicks
) -> Tomogram:
    coverage, own = fit.lengths.sum(axis=0), _cell_quality(grid, fit)
    quality = np.where(own == Quality.OK, baseline_quality, own)
    covered = quality == Quality.OK
    weights = picks.quality * fit.robust_weights
    weighted = fit.lengths.T @ weights
    reliability = weighted / np.maximum(coverage, _FULL_COVERAGE_RAYS * max(grid.step_m))
    residual = fit.lengths.T @ (weights * fit.residuals_s / picks.times_s)
    residual = 100 * residual / np.where(weighted > 0, weighted, np.nan)
    maps = (np.where(covered, 1 / fit.slowness, np.nan), np.where(covered, change, np.nan))
    velocity, change, reliability, residual, coverage = (
        each.reshape(grid.shape) for each in (*maps, np.minimum(reliability, 1), residual, coverage)
    )
    return Tomogram(
        *(grid, velocity, change, reliability, residual, coverage, quality.reshape(grid.shape)),
        *(picks, fit.residuals_s, fit.robust_weights < _OUTLIER_WEIGHT),
    )
