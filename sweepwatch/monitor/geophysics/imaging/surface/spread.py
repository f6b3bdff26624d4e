"""Where a line's shots and stations lie, and the sorts of its traces by offset and by midpoint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError

# Chosen, and tried on synthetic lines only.
MIN_SHOTS, MIN_STATIONS = 3, 12
_MIN_STATION_M = 2.0  # closer channels are summed: that is a third of the shortest ground roll
_MAX_CROOKEDNESS = 0.1  # of the line's length, to either side of it or up and down
_FINEST_BIN_M, _BINS_A_SHOT = 5.0, 4  # for dense fibre, bins finer than this would have no fold
_BIN_SHIFT = 0.25  # of a bin, so that evenly spaced places do not lie on the bins' edges

_MAX_STATIONS, _MAX_MIDPOINTS = 400, 2000  # chosen to bound time and memory


@dataclass(frozen=True)
class Spread:
    """Shots into one fixed set of stations. Distances are along the best straight line."""

    sources_m: Floats  # shot × (x, y, z)
    stations_m: Floats
    bin_m: float | None = None

    def __post_init__(self) -> None:
        if len(self.sources_m) < MIN_SHOTS or len(self.stations_m) < MIN_STATIONS:
            raise InputError(
                f"there are {len(self.sources_m)} shot points and {len(self.stations_m)} stations; "
                f"a line needs {MIN_SHOTS} and {MIN_STATIONS}"
            )
        places_m, length_m = np.vstack([self.sources_m, self.stations_m]), np.ptp(self.along_m[1])
        aside_m = np.abs(places_m - self.place_m(np.hstack(self.along_m))).max()
        if aside_m > _MAX_CROOKEDNESS * length_m:
            raise InputError(
                f"a shot or station lies {aside_m:.0f} m from the line, which is {length_m:.0f} m "
                "long: they must be near one level, straight line"
            )
        if np.ptp(np.hstack(self.along_m)) > _MAX_MIDPOINTS * self.step_m:
            raise InputError(f"bins of {self.step_m:g} m make over {_MAX_MIDPOINTS} midpoints")

    @cached_property
    def along_m(self) -> tuple[Floats, Floats]:
        """Of the shots and of the stations, from the first station."""
        direction = heading(self.stations_m)
        shots_m, stations_m = self.sources_m @ direction, self.stations_m @ direction
        return shots_m - stations_m.min(), stations_m - stations_m.min()

    @property
    def datum_m(self) -> float:
        """The depth from which times are counted: the stations' mean."""
        return float(self.stations_m[:, 2].mean())

    def place_m(self, along_m: Floats) -> Floats:
        """The x, y and z of distances along the line."""
        from_middle_m = along_m - self.along_m[1].mean()
        return np.asarray(
            self.stations_m.mean(axis=0) + np.outer(from_middle_m, heading(self.stations_m))
        )

    @cached_property
    def spacing_m(self) -> float:
        return float(np.median(np.diff(np.sort(self.along_m[1]))))

    @property
    def shot_spacing_m(self) -> float:
        return float(np.median(np.diff(np.sort(self.along_m[0]))))

    @cached_property
    def offsets_m(self) -> Floats:
        """Shot × station."""
        apart_m = self.stations_m[:, :2] - self.sources_m[:, None, :2]
        return np.asarray(np.linalg.norm(apart_m, axis=2))

    @cached_property
    def offset_bins(self) -> Integers:
        return np.floor(self.offsets_m / self.spacing_m + _BIN_SHIFT).astype(int)

    @cached_property
    def step_m(self) -> float:
        """Between midpoints."""
        usual_m = max(self.spacing_m / 2, min(self.shot_spacing_m / _BINS_A_SHOT, _FINEST_BIN_M))
        return self.bin_m or float(usual_m)

    @cached_property
    def midpoint_bins(self) -> Integers:
        """Shot × station."""
        from_first_m = self._middles_m - self._middles_m.min()
        return np.asarray(np.floor(from_first_m / self.step_m + _BIN_SHIFT), int)

    @cached_property
    def midpoints_m(self) -> Floats:
        """Each bin's distance along the line."""
        first_m = np.mean(self._middles_m - self.midpoint_bins * self.step_m)
        return np.asarray(first_m + np.arange(self.midpoint_bins.max() + 1) * self.step_m)

    @cached_property
    def _middles_m(self) -> Floats:
        return np.asarray(np.add.outer(*self.along_m) / 2)


def heading(places_m: Floats) -> Floats:
    """The level unit vector along which the places spread most, toward the east or north."""
    level = np.linalg.eigh(np.cov(places_m[:, :2].T))[1][:, -1]
    return np.append(level * np.sign(level[np.abs(level).argmax()]), 0)


def stations_of(channels_m: Floats) -> Integers:
    """Each channel's station. Those of a dense fibre, or of its way out and back, share one."""
    along_m = channels_m @ heading(channels_m)
    length_m = max(np.ptp(along_m) / _MAX_STATIONS, _MIN_STATION_M)
    bins = np.floor((along_m - along_m.min()) / length_m + _BIN_SHIFT)
    return np.unique(bins, return_inverse=True)[1]


def summed(traces: Floats, bins: Integers, count: int | None = None) -> Floats:
    """Bin × time: the sum of the traces in each bin. `bins` has the shape of the leading axes."""
    rows = np.arange(bins.size)
    shape = count or int(bins.max()) + 1, bins.size
    members = sparse.csr_array((np.ones(bins.size, np.float32), (bins.ravel(), rows)), shape)
    return np.asarray(members @ traces.reshape(bins.size, -1))
