"""Many sources' stacks on the sensors along the surface, as one line."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.surface.flow import LineRecord
from sweepwatch.monitor.geophysics.imaging.surface.spread import (
    MIN_STATIONS,
    Spread,
    stations_of,
    summed,
)
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.workers.imaging.stacks import SourceStacks

# Chosen: moveout is interpolated linearly, which takes 13% off a wave of five samples.
_USUAL_RATE_HZ, _SAMPLES_A_PERIOD = 1000, 5
_MAX_RATIO_TERM = 1000  # of the two rates' ratio, which is then right to a part in a million
_MAX_SAMPLES = 50_000_000  # of one survey; chosen to keep within about 2 GB


def surface_channels(geometry: Geometry, is_fibre: bool | None) -> tuple[Integers, bool]:
    """The fibre or the vertical geophones that are in no well, and which of the two."""
    outside = geometry.axial & (geometry.wells == "")
    fibre = np.isin(geometry.sensors, ("fibre", "helical"))
    if is_fibre is None and (outside & fibre).any() and (outside & ~fibre).any():
        raise InputError("the line has both fibre and geophones: choose one with --sensor")
    is_fibre = bool((outside & fibre).any()) if is_fibre is None else is_fibre
    channels = np.flatnonzero(outside & (fibre == is_fibre))
    if len(channels) < MIN_STATIONS:
        raise InputError(
            f"only {len(channels)} channels of {'fibre' if is_fibre else 'vertical geophones'} "
            f"are in no well; a line needs {MIN_STATIONS}"
        )
    return channels, is_fibre


def read_line(
    sources: Sequence[SourceStacks],
    geometry: Geometry,
    is_fibre: bool | None,
    length_s: float,
    top_hz: float | None,
    bin_m: float | None,
) -> LineRecord:
    channels, is_fibre = surface_channels(geometry, is_fibre)
    stations = stations_of(geometry.positions_m[channels])
    stations_m = summed(geometry.positions_m[channels], stations) / np.bincount(stations)[:, None]
    spread = Spread(np.array([each.source_m for each in sources]), stations_m, bin_m)
    rate_hz = _USUAL_RATE_HZ * max(np.ceil(_SAMPLES_A_PERIOD * (top_hz or 0) / _USUAL_RATE_HZ), 1)
    count = round(min(length_s, *(each.grid.length_s for each in sources)) * rate_hz)
    if spread.offsets_m.size * count > _MAX_SAMPLES:
        raise InputError(
            f"{spread.offsets_m.size:,} traces of {count:,} samples are too many: shorten --length"
        )
    shots = [_stations(each, channels, stations, rate_hz, count) for each in sources]
    return LineRecord(np.stack(shots, axis=1), float(rate_hz), spread, is_fibre)


def _stations(
    stacks: SourceStacks, channels: Integers, stations: Integers, rate_hz: float, count: int
) -> Floats:
    """Survey × station × time: the mean of each station's live channels, from the trigger."""
    total, grid = int(stations.max()) + 1, stacks.grid
    sums, folds = np.zeros((2 if stacks.monitor else 1, total, grid.count)), np.zeros(total)
    for rows in stacks.blocks(np.arange(len(channels))):
        traces = stacks.read(channels[rows])
        live = np.asarray(traces.live.all(axis=0))
        sums += [summed(each * live[:, None], stations[rows], total) for each in traces.samples]
        folds += np.bincount(stations[rows], live, total)
    ratio = Fraction(rate_hz / grid.rate_hz).limit_denominator(_MAX_RATIO_TERM)
    means = sums[..., grid.lead :] / np.maximum(folds, 1)[:, None]
    means = signal.resample_poly(means, ratio.numerator, ratio.denominator, axis=-1)
    return np.asarray(means[..., :count], np.float32)
