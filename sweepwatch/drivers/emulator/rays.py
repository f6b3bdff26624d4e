"""Rays through flat layers, from one source to many sensors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.drivers.emulator.scenario import Layer

Mode = Literal["P", "SV", "SH"]

_REFERENCE_HZ = 80.0  # at which the layers have their stated speeds
_LEAST_DROP_M = 1e-3  # a level ray is given this slope, so that it lies in some layer
_MISS_M = 1e-7


@dataclass(frozen=True)
class Strata:
    """The layers as arrays. One layer of the scenario may be cut into several."""

    tops_m: Floats
    vp_m_s: Floats
    vs_m_s: Floats
    density_kg_m3: Floats
    q: Floats

    @classmethod
    def of(cls, layers: Sequence[Layer], cuts_m: Iterable[float] = ()) -> Self:
        table = np.array([(e.top_m, e.vp_m_s, e.vs_m_s, e.density_kg_m3, e.q) for e in layers])
        tops_m = np.unique([*table[:, 0], *filter(np.isfinite, cuts_m)])
        return cls(tops_m, *table[np.searchsorted(table[:, 0], tops_m, "right") - 1, 1:].T)

    def between(self, top_m: Floats | float, bottom_m: Floats | float) -> Floats:
        """Ray × layer: the thickness that lies between the two depths."""
        bottoms_m = np.append(self.tops_m[1:], np.inf)
        upper = np.maximum(np.reshape(top_m, (-1, 1)), self.tops_m)
        return np.asarray((np.minimum(np.reshape(bottom_m, (-1, 1)), bottoms_m) - upper).clip(0))

    def beside(self, depth_m: Floats | float, below: bool) -> Integers:
        """The layer that lies just below the depth, or just above it."""
        found = np.searchsorted(self.tops_m, depth_m, "right" if below else "left")
        return np.asarray(np.maximum(found - 1, 0))


@dataclass(frozen=True)
class Rays:
    """Each goes down and then up. A direct ray has only one of those two legs."""

    source_m: Floats
    layer_s: Floats  # leg × ray × layer: the time spent in each
    run_m: Floats  # leg × ray × layer: the level distance covered in each
    length_m: Floats
    parameter_s_m: Floats
    heading: Floats  # ray × (x, y)
    leaving: Floats  # ray × (level, down): the direction at the source
    arriving: Floats  # the same at the sensor
    last_layer: Integers

    @property
    def time_s(self) -> Floats:
        return np.asarray(self.layer_s.sum(axis=(0, 2)))

    def places_m(self, leg: int, layer: int, shares: Floats) -> Floats:
        """Ray × share × (x, y): where each is when it has crossed those shares of a layer."""
        down, up = self.run_m
        before = (
            down.sum(axis=1) + up[:, layer + 1 :].sum(axis=1)
            if leg
            else down[:, :layer].sum(axis=1)
        )
        along_m = before[:, None] + np.outer(self.run_m[leg, :, layer], shares)
        return np.asarray(self.source_m[:2] + along_m[..., None] * self.heading[:, None])


def trace(
    strata: Strata,
    speed_m_s: Floats,
    source_m: Floats,
    sensors_m: Floats,
    turn_m: Floats | float | None = None,
) -> Rays:
    """Direct rays, or those that turn back up at a depth below both of their ends."""
    start_m, depth_m = source_m[2], sensors_m[:, 2]
    depth_m = np.where(np.abs(depth_m - start_m) < _LEAST_DROP_M, start_m + _LEAST_DROP_M, depth_m)
    deepest_m = np.maximum(depth_m, start_m if turn_m is None else turn_m)
    legs_m = np.stack([strata.between(start_m, deepest_m), strata.between(depth_m, deepest_m)])
    offset_m, heading = level_direction(sensors_m[:, :2] - source_m[:2])

    # Snell's law, by Newton's method on the tangent in the fastest layer. The offset is concave in
    # that tangent, so the steps rise to the root and never pass it.
    path_m = legs_m.sum(axis=0)
    crossed = np.where(path_m > 0, speed_m_s, 0)
    ratio = crossed / crossed.max(axis=1, keepdims=True)
    tangent, reach_m, slack = np.zeros(len(depth_m)), path_m * ratio, 1 - ratio**2
    for _ in range(60):
        bend = 1 + tangent[:, None] ** 2 * slack
        share_m = reach_m / np.sqrt(bend)
        miss_m = offset_m - tangent * share_m.sum(axis=1)
        if miss_m.max(initial=0) < _MISS_M:
            break
        tangent += miss_m / (share_m / bend).sum(axis=1)
    secant = np.sqrt(1 + tangent**2)[:, None]
    sine, cosine = ratio * tangent[:, None] / secant, np.sqrt(bend) / secant

    rows, descends, ascends = np.arange(len(depth_m)), deepest_m > start_m, deepest_m > depth_m
    first = np.where(descends, strata.beside(start_m, True), strata.beside(start_m, False))
    last = np.where(ascends, strata.beside(depth_m, True), strata.beside(depth_m, False))
    length_m = legs_m / cosine
    return Rays(
        source_m,
        length_m / speed_m_s,
        length_m * sine,
        length_m.sum(axis=(0, 2)),
        sine[rows, last] / speed_m_s[last],
        heading,
        np.column_stack([sine[rows, first], cosine[rows, first] * np.where(descends, 1, -1)]),
        np.column_stack([sine[rows, last], cosine[rows, last] * np.where(ascends, -1, 1)]),
        last,
    )


def level_direction(apart_m: Floats) -> tuple[Floats, Floats]:
    """The length of each (x, y), and its unit vector. East stands in where there is none."""
    length_m = np.hypot(apart_m[..., 0], apart_m[..., 1])
    safe_m = np.where(length_m > 0, length_m, 1)[..., None]
    return length_m, np.where(length_m[..., None] > 0, apart_m / safe_m, (1.0, 0.0))


def dispersion(frequencies_hz: Floats) -> Floats:
    """Constant Q: speed grows by this over Q, which keeps an attenuated pulse causal."""
    return np.asarray(np.log(np.maximum(frequencies_hz, 0.1) / _REFERENCE_HZ) / np.pi)


def propagated(time_s: Floats, loss_s: Floats, frequencies_hz: Floats) -> Complexes:
    """Ray × frequency. `loss_s` is the sum of time over Q along the ray."""
    omega = (2 * np.pi * frequencies_hz).astype(np.float32)
    time_s, loss_s = time_s.astype(np.float32), loss_s.astype(np.float32)
    phase = np.outer(loss_s, omega * dispersion(frequencies_hz).astype(np.float32))
    phase -= np.outer(time_s, omega)
    size = np.exp(np.outer(loss_s, -omega / 2))
    wave = np.empty(phase.shape, np.complex64)
    wave.real, wave.imag = size * np.cos(phase), size * np.sin(phase)
    return wave
