"""What stands where: the site's wells, sources, surface sensors and spots."""

from dataclasses import dataclass, field

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.paths import follow
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.spots import Spot

_MOST_POINTS = 200  # of a line
_BREAK_STEPS = 5  # a line is broken where its channels lie so many times further apart than usual


@dataclass(frozen=True)
class SiteLayout:
    """Lines and points are rows of x, y and z."""

    sources: dict[str, Floats]
    spots: dict[str, Spot]
    wells: dict[str, list[Floats]] = field(default_factory=dict)  # the stretches that are known
    fibres: list[Floats] = field(default_factory=list)  # that are in no well
    geophones: list[Floats] = field(default_factory=list)  # likewise

    def head_m(self, well: str) -> Floats:
        """Its shallowest known point."""
        points_m = np.vstack(self.wells[well])
        return np.asarray(points_m[points_m[:, 2].argmin()])

    def corners_m(self) -> Floats:
        """The x and y of the wells, sources and spots."""
        parts = [*self.sources.values(), *(line for own in self.wells.values() for line in own)]
        parts += [np.array(spot.points_m) for spot in self.spots.values()]
        return np.vstack([np.empty((0, 2)), *(np.atleast_2d(each)[:, :2] for each in parts)])


def layout_of(site: Site) -> SiteLayout:
    sources = {
        name: np.array(site.source_position_m(name)) for name in (*site.sources, *site.listen)
    }
    layout = SiteLayout(sources, dict(site.spots))
    for stream in site.streams.values():
        placed = geometry_of(stream)
        heard = ~np.isin(placed.sensors, ("", "accelerometer"))
        for well, sensor in dict.fromkeys(
            zip(placed.wells[heard], placed.sensors[heard], strict=True)
        ):
            points_m = placed.positions_m[(placed.wells == well) & (placed.sensors == sensor)]
            points_m = points_m[np.diff(points_m, axis=0, prepend=np.nan).any(axis=1)]
            spread_m = np.ptp(points_m, axis=0)
            if well or spread_m[2] > np.hypot(*spread_m[:2]):  # a site's one well may have no name
                layout.wells.setdefault(str(well), []).extend(_lines(points_m))
            elif sensor in ("fibre", "helical"):
                layout.fibres.extend(_lines(points_m))
            else:
                layout.geophones.extend(points_m)
        for run in stream.runs:
            if run.well in layout.wells and run.path and run.head_m and run.along_m:
                along_m = np.linspace(0, max(min(run.along_m), 0), _MOST_POINTS // 4)
                layout.wells[run.well].append(follow(run.path, run.head_m, along_m, run.columns)[0])
    return layout


def _lines(points_m: Floats) -> list[Floats]:
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    usual_m = np.median(steps_m) if len(steps_m) else 0
    breaks = np.flatnonzero(steps_m > _BREAK_STEPS * usual_m)
    return [
        line[np.unique(np.linspace(0, len(line) - 1, _MOST_POINTS).round().astype(int))]
        for line in np.split(points_m, breaks + 1)
    ]
