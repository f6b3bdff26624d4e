"""The sensors that events are located with, and a stretch of what they recorded."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats, Integers, Mask

# The frequencies at which a response is kept.
RESPONSE_HZ = np.geomspace(0.1, 20_000, 160)
_MOST_STATIONS = 40  # of one well: a design choice, which bounds the cost of a fibre


@dataclass(frozen=True)
class SensorSet:
    """One row for each channel, all of one stream, and all fibre or all geophones."""

    stream: str
    fibre: bool
    channels: Integers  # the stream's own numbers
    positions_m: Floats
    axes: Floats
    wells: NDArray[np.str_]  # "" for a sensor that is in none
    oriented: Mask  # whether the axis's azimuth is known
    counts_per_m_s: Floats  # NaN where it is not known
    responses: Floats  # × RESPONSE_HZ: the amplitude response over `counts_per_m_s`

    @cached_property
    def stations(self) -> list[Integers]:
        """The rows at each place, in the order of the channels."""
        rows: dict[tuple[float, ...], list[int]] = {}
        for row, place in enumerate(self.positions_m.tolist()):
            rows.setdefault(tuple(place), []).append(row)
        return [np.array(each) for each in rows.values()]

    def select(self, rows: Integers | Mask) -> "SensorSet":
        values = ((each.name, getattr(self, each.name)) for each in fields(self))
        chosen: dict[str, Any] = {k: v[rows] for k, v in values if isinstance(v, np.ndarray)}
        return replace(self, **chosen)

    def thinned(self) -> "SensorSet":
        """Each well's stations at even steps."""
        kept = []
        for well in np.unique(self.wells):
            own = [rows for rows in self.stations if self.wells[rows[0]] == well]
            kept += own[:: -(-len(own) // _MOST_STATIONS)]
        return self.select(np.sort(np.concatenate(kept)))


@dataclass(frozen=True)
class Seismograms:
    sensors: SensorSet
    data: Floats  # channel × time, in counts; NaN where samples are missing
    rate_hz: float
    start_s: float

    def span(self, from_s: float, to_s: float) -> slice:
        ends = np.round((np.array([from_s, to_s]) - self.start_s) * self.rate_hz)
        return slice(*np.clip(ends, 0, self.data.shape[1]).astype(int).tolist())

    def live(self, from_s: float, to_s: float, margin_s: float) -> "Seismograms | None":
        """The channels that move between the times, about their medians, with gaps as zeros."""
        part = self.data[:, self.span(from_s - margin_s, to_s + margin_s)]
        if not len(rows := np.flatnonzero((np.abs(np.diff(part)) > 0).any(axis=1))):
            return None
        data = np.where(np.isfinite(self.data[rows]), self.data[rows], np.nan).astype(np.float64)
        data -= (np.nanmedian if np.isnan(data).any() else np.median)(data, axis=1, keepdims=True)
        return replace(self, sensors=self.sensors.select(rows), data=np.nan_to_num(data))
