"""Reading a source's baseline and latest stack, for a bounded number of channels."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.geophysics.imaging.whitening import whiten
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.quality import Quality

_BLOCK_SAMPLES = 400_000  # chosen to bound memory


@dataclass(frozen=True)
class SurveyTraces:
    """Survey × channel × lag: the baseline, then any monitor, with one wavelet."""

    samples: Floats
    live: Mask  # survey × channel
    grid: LagGrid
    is_swept: bool


@dataclass(frozen=True)
class SourceStacks:
    source_m: tuple[float, float, float]
    baseline: Stack
    monitor: Stack  # empty if there is none

    @property
    def grid(self) -> LagGrid:
        return next(iter(self.baseline.values()))[0].header().grid

    def blocks(self, channels: Integers) -> list[Integers]:
        return np.array_split(
            channels, min(len(channels) * self.grid.count // _BLOCK_SAMPLES + 1, len(channels))
        )

    def read(self, channels: Integers) -> SurveyTraces:
        blocks = [self._read_block(block) for block in self.blocks(channels)]
        samples, live = (
            np.concatenate([getattr(each, name) for each in blocks], axis=1)
            for name in ("samples", "live")
        )
        return SurveyTraces(samples, live, blocks[0].grid, blocks[0].is_swept)

    def _read_block(self, channels: Integers) -> SurveyTraces:
        # Each sense of rotation has its own horizontal force: like is compared with like.
        senses = self.baseline.keys() & (self.monitor or self.baseline).keys()
        if not senses:
            raise InputError("the baseline has no shot that turned the way the latest ones did")
        surveys = [each for each in (self.baseline, self.monitor) if each]
        gathers = [stack_senses({s: each[s] for s in senses}, channels) for each in surveys]
        live = np.array([each.flags == Quality.OK for each in gathers])
        first, samples = gathers[0], [each.traces for each in gathers]
        if first.swept:
            samples = whiten(gathers)
        return SurveyTraces(np.nan_to_num(samples) * live[..., None], live, first.grid, first.swept)


@dataclass(frozen=True)
class ReceiverLine:
    """Sensors of one kind in one well, from the top down."""

    well: str
    sensor: str  # fibre, helical or geophone
    channels: Integers
    positions_m: Floats

    @property
    def is_fibre(self) -> bool:
        return self.sensor != "geophone"

    def select(self, kept: Mask | Integers) -> "ReceiverLine":
        return ReceiverLine(self.well, self.sensor, self.channels[kept], self.positions_m[kept])

    def from_source_m(self, source_m: tuple[float, float, float]) -> Floats:
        return self.positions_m - source_m

    def thinned(self, most: int) -> "ReceiverLine":
        return self.select(np.arange(0, len(self.channels), -(-len(self.channels) // most)))


def lines_of(
    geometry: Geometry, unnamed: bool = False, chosen: Mask | None = None
) -> list[ReceiverLine]:
    """With `unnamed`, the sensors that name no well are taken for one.

    The channels are those `chosen`, or by default those on which direct P is measured.
    """
    kinds = np.where(np.isin(geometry.sensors, ("fibre", "helical")), geometry.sensors, "geophone")
    downhole = (geometry.axial if chosen is None else chosen) & ((geometry.wells != "") | unnamed)
    lines = []
    for well, sensor in sorted(set(zip(geometry.wells[downhole], kinds[downhole], strict=True))):
        channels = np.flatnonzero(downhole & (geometry.wells == well) & (kinds == sensor))
        channels = channels[geometry.depths_m[channels].argsort(kind="stable")]
        lines.append(ReceiverLine(str(well), str(sensor), channels, geometry.positions_m[channels]))
    return lines
