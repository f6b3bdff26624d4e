"""A uniform earth with flat beds and small bodies, recorded in a well. Every wave is exact.

A bed is a mirror image of the source. A body is a point that scatters alike in all directions.
"""

from dataclasses import dataclass, field

import numpy as np

from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, match_well
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.geophysics.imaging.first_breaks import FirstBreaks
from sweepwatch.monitor.geophysics.imaging.levels import VspRecord
from sweepwatch.monitor.geophysics.migration import strips, time_lapse
from sweepwatch.monitor.geophysics.migration.spread import Sensors, spread_of
from sweepwatch.monitor.geophysics.migration.strips import ZoneDepths
from sweepwatch.monitor.geophysics.migration.travel_times import VelocityModel

GRID = LagGrid(500.0, 300, 650)
ZONES = {
    "reference": ZoneDepths("reference", 200, 300),
    "seal": ZoneDepths("above_seal", 320, 390),
    "reservoir": ZoneDepths("reservoir", 400, 450),
}


def straight_well(top_m=(250, 0, 10), bottom_m=(250, 0, 480), count=120):
    return np.linspace(top_m, bottom_m, count)


@dataclass
class Survey:
    positions_m: np.ndarray = field(default_factory=straight_well)
    sensor: str = "fibre"
    speed_m_s: float = 2400
    peak_hz: float = 70
    noise: float = 0.004  # of the direct wave at 350 m
    gains: np.ndarray | float = 1.0
    beds: dict = field(default_factory=dict)  # depth: coefficient
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        along = np.gradient(self.positions_m, axis=0) if self.sensor == "fibre" else (0, 0, 1.0)
        along = np.broadcast_to(along, self.positions_m.shape)
        self.axes = along / np.linalg.norm(along, axis=1, keepdims=True)
        depths_m = self.positions_m[:, 2]
        self.reference = (depths_m >= 200) & (depths_m < 300)

    def spectra(self, hz, beds=(), bodies=(), echo=0.0, shear=0.0):
        """`echo` is the size of a soil multiple 40 ms late, and `shear` of downgoing S waves."""
        total = self._wave(hz, np.zeros(3), 0, None)
        for start_s in (0.14, 0.17, 0.21, 0.26, 0.3) if shear else ():
            total += shear * np.exp(-2j * np.pi * hz * (start_s + self.positions_m[:, 2:] / 1300))
        for depth_m, size in (self.beds | dict(beds)).items():
            above = self.positions_m[:, 2:] < depth_m
            total += size * above * self._wave(hz, np.array([0, 0, 2 * depth_m]), 0, None)
        for place_m, size_m in dict(bodies).items():
            path_m = np.linalg.norm(place_m)
            total += size_m * self._wave(hz, np.array(place_m), path_m, place_m[2] / path_m**2)
        return (
            total * (1 + echo * np.exp(-2j * np.pi * hz * 0.04)) * np.reshape(self.gains, (-1, 1))
        )

    def _wave(self, hz, from_m, before_m, sent):
        rays_m = self.positions_m - from_m
        lengths_m = np.linalg.norm(rays_m, axis=1)
        sent = np.abs(rays_m[:, 2]) / lengths_m if sent is None else sent
        heard = ((rays_m * self.axes).sum(axis=1) / lengths_m) ** (1 + (self.sensor == "fibre"))
        delays = np.exp(-2j * np.pi * np.outer(before_m + lengths_m, hz) / self.speed_m_s)
        return (350 * sent * heard / lengths_m)[:, None] * delays

    def traces(self, **state):
        hz = np.fft.rfftfreq(2 * GRID.count, 1 / GRID.rate_hz)
        ricker = (hz / self.peak_hz) ** 2 * np.exp(-((hz / self.peak_hz) ** 2))
        late = np.exp(-2j * np.pi * hz * GRID.lead / GRID.rate_hz)
        traces = np.fft.irfft(self.spectra(hz, **state) * ricker * late)[:, : GRID.count]
        # Neighbours share their noise, as they do within a gauge length.
        white = self.rng.normal(size=(len(traces) + 1, GRID.count))
        noise = self.noise * (white[1:] + white[:-1]) / np.sqrt(2)
        return (traces / np.fft.irfft(ricker)[0] + noise).astype(np.float32)

    def spread(self, baseline):
        offsets_m, depths_m = np.hypot(*self.positions_m.T[:2]), self.positions_m[:, 2]
        order = np.argsort(depths_m)[np.sort(depths_m) > 150]
        times_s = np.hypot(offsets_m, depths_m)[order] / self.speed_m_s
        places = depths_m[order], offsets_m[order]
        record = VspRecord(baseline[order], GRID, *places, order >= 0, self.sensor == "fibre", True)
        picks = FirstBreaks(*places, times_s, 0 * times_s, 1 / self.peak_hz)
        channels = np.arange(len(depths_m))
        sensors = Sensors(self.sensor, channels, self.positions_m, self.axes, self.reference)
        return spread_of((0, 0, 0), sensors, record, picks, VelocityModel((0,), (self.speed_m_s,)))

    def imaged(self, lost=slice(0), soil=0.0, **monitor):
        """The time-lapse image between the zones' depths, and its strips."""
        traces = self.traces(echo=soil), self.traces(**{"echo": soil, **monitor})
        flat = np.ones((1, len(GRID.frequencies_hz)), np.float32)
        flags = np.zeros(len(self.positions_m), np.uint8)
        flags[lost] = 1
        first, later = (
            {0: [Gather.of_shot(GRID, each[None], flat, flat, flags)]} for each in traces
        )
        [raw] = pipeline.compare_block(first, [later], ShiftParameters(), slice(0, len(flags)))
        spread, every = self.spread(traces[0]), np.ones(len(flags), bool)
        watched = strips.watched_depths(spread, ZONES)
        operator = time_lapse.operator_for(spread, *strips.imaged_depths(spread, watched))
        well = Well(every, self.reference, every)
        found = time_lapse.migrate(
            operator, *match_well(first, later, raw, well, operator.length_s)
        )
        return found, strips.strips_of(found, watched)


def peak_of(strip):
    """x, y, z and the size of a strip's strongest change, or None if none counts."""
    point = strips.strongest(strip)
    return (*strips.place_m(strip), strip.change[point]) if strip.changed[point] else None
