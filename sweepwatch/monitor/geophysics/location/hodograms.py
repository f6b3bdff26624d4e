"""What the direction of the ground's motion says of where its source is."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.location.arrivals import StationArrivals
from sweepwatch.monitor.geophysics.location.association import PhaseReading
from sweepwatch.monitor.geophysics.location.model import P, TravelTimes

# What a whole well may be out by. Design choices: sondes are oriented to a few degrees, and the
# layers near a sensor bend a ray more than they turn it.
_AZIMUTH_RAD, _INCIDENCE_RAD = np.radians(2.5), np.radians(5)
_WRONG_STATION, _WRONG_WELL = 0.15, 0.05  # the chances that a hodogram, or a well's, means nothing
_FEWEST_HODOGRAMS = 3  # in a well; fewer cannot show that they disagree


class HodogramFit:
    """P moves the ground along its ray, and S across it.

    An axis has two ends. Its tilt tells them apart, unless the ray is level, and then both sides
    of the well stay in the region. Where a well's levels disagree, it says nothing.
    """

    def __init__(self, found: StationArrivals, table: TravelTimes, reading: PhaseReading) -> None:
        usable = np.isfinite(found.motions[reading.stations, reading.arrivals, 0])
        groups = found.groups[reading.stations]
        for group in np.unique(groups):
            own = groups == group
            usable[own] &= usable[own].sum() >= _FEWEST_HODOGRAMS
        stations, arrivals = reading.stations[usable], reading.arrivals[usable]
        phases, groups = reading.phases[usable], groups[usable]
        self._places_m, self._motions = (
            found.positions_m[stations],
            found.motions[stations, arrivals],
        )
        self._is_p, self._wells = phases == P, (groups[:, None] == np.unique(groups)).astype(float)
        # A shared error does not average out over the levels.
        alike = ((groups[:, None] == groups) & (phases[:, None] == phases)).sum(axis=1)
        noise = found.motion_sigmas[stations, arrivals] ** 2
        self._across, self._within = (noise + alike * e**2 for e in (_AZIMUTH_RAD, _INCIDENCE_RAD))
        rays = table.earth.rays(reading.source_m, found.positions_m).directions[phases, stations]
        self._sines, self._cosines = np.hypot(rays[:, 0], rays[:, 1]), rays[:, 2]
        # Sondes that face any way still show the right tilt.
        turns = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
        unturned = self._odds(np.sin(turns), np.cos(turns)).mean(axis=0)
        self._twisted = np.log(unturned) @ self._wells + np.log(_WRONG_WELL)

    def counted_again(self, sources_m: Floats) -> float:
        """The part of the best log odds that only shows the levels to agree with each other.

        They do for S as for P, so that part must not be used to choose between the two.
        """
        p_wells, s_wells = (
            (self._wells[own] > 0).any(axis=0).sum() for own in (self._is_p, ~self._is_p)
        )
        once = -p_wells * np.log(_AZIMUTH_RAD * _INCIDENCE_RAD) - s_wells * np.log(_INCIDENCE_RAD)
        return float(max(self.log_odds(sources_m).max() - once, 0))

    def log_odds(self, sources_m: Floats) -> Floats:
        """For each source, against axes that point anywhere."""
        east, north = (self._places_m[:, axis] - sources_m[:, [axis]] for axis in range(2))
        by_well = np.log(self._odds(east, north)) @ self._wells + np.log(1 - _WRONG_WELL)
        return np.asarray(np.logaddexp(by_well, self._twisted).sum(axis=1))

    def _odds(self, east: Floats, north: Floats) -> Floats:
        """Of each hodogram, for rays that go this way."""
        offsets_m = np.sqrt(east**2 + north**2) + 1e-9
        to_east, to_north, down = self._motions.T
        outward = (to_east * east + to_north * north) / offsets_m
        sideways = (to_east * north - to_north * east) / offsets_m
        along = outward * self._sines + down * self._cosines
        tilted = outward * self._cosines - down * self._sines
        misfit = np.where(self._is_p, tilted, along) ** 2 / self._within
        misfit += self._is_p * sideways**2 / self._across
        peak = np.where(self._is_p, 1 / self._across, 2 / np.pi) ** 0.5 / self._within**0.5
        fitting = np.maximum(peak, 1) * np.exp(-misfit / 2)
        return np.asarray((1 - _WRONG_STATION) * fitting + _WRONG_STATION)
