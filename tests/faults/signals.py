"""A source on its own timer, in closed form, so that any clock can sample it."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sweepwatch.drivers.frame import Frame

EPOCH_NS = 1_800_000_000 * 10**9
TRAVEL_S = 0.06 + 0.004 * np.arange(24)


def rotor(time_s, sweep_s=6.0, top_hz=100.0, turn=0.0):
    """Up and down again, with a force that goes as the square of the speed."""
    time_s = np.clip(time_s, 0, sweep_s)
    ramp, edge_s = 2 * top_hz / sweep_s, np.minimum(time_s, sweep_s - time_s)
    turns = np.where(time_s < sweep_s / 2, 0.5, -0.5) * ramp * edge_s**2
    turns += (time_s >= sweep_s / 2) * ramp * sweep_s**2 / 4
    return (ramp * edge_s / top_hz) ** 2 * np.cos(2 * np.pi * (turns + turn))


def flat_sweep(time_s, sweep_s=6.0):
    taper = np.clip(np.minimum(time_s, sweep_s - time_s) / 0.2, 0, 1)
    return taper * np.sin(2 * np.pi * (10 * time_s + 55 / sweep_s * time_s**2))


def ricker(time_s, peak_hz=80.0):
    square = (np.pi * peak_hz * time_s) ** 2
    return (1 - 2 * square) * np.exp(-square)


@dataclass
class Ground:
    """`shots` are (start, shift) in seconds."""

    shots: list
    wave: object = rotor
    noise: float = 0.003
    travel_s: np.ndarray = field(default_factory=lambda: TRAVEL_S)

    def __post_init__(self):
        self._random = np.random.default_rng(7)

    def pilot(self, times_s):
        return self._noisy(sum(self.wave(times_s - start_s) for start_s, _ in self.shots)[None])

    def receivers(self, times_s):
        since_s = times_s - self.travel_s[:, None]
        return self._noisy(sum(self.wave(since_s - sum(shot)) for shot in self.shots))

    def _noisy(self, clean):
        return (clean + self.noise * self._random.standard_normal(clean.shape)).astype(np.float32)


def blocks(signal, rate_hz, start_s, stop_s, block_s=0.25, fast=0.0, stamp=lambda time_s: time_s):
    """Frames of an instrument whose sampling runs `fast`, stamped by `stamp` of the true time."""
    count, true_hz = round(block_s * rate_hz), rate_hz * (1 + fast)
    for first in range(0, round((stop_s - start_s) * rate_hz), count):
        times_s = start_s + np.arange(first, first + count) / true_hz
        yield Frame(EPOCH_NS + round(stamp(times_s[0]) * 1e9), Fraction(rate_hz), signal(times_s))
