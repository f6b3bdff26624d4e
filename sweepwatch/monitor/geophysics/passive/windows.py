"""Cuts a run of samples into overlapping analysis windows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats

# The length in which St-Onge (2013, appendix 4) picked the comb.
WINDOW_S = 2.0


@dataclass(frozen=True)
class AnalysisWindow:
    """`core` is the part to report on. The rest is context, up to a core's length each side."""

    data: Floats
    rate_hz: float
    start_s: float  # of the first sample of `data`
    core: slice

    @property
    def whole(self) -> bool:
        return bool(self.core.stop - self.core.start == round(WINDOW_S * self.rate_hz))

    @property
    def core_s(self) -> tuple[float, float]:
        return self.time_s(self.core.start), self.time_s(self.core.stop)

    def time_s(self, sample: float) -> float:
        return float(self.start_s + sample / self.rate_hz)


class WindowBuffer:
    """Takes samples in blocks of any length, and gives windows that do not depend on the blocks."""

    def __init__(self, rate_hz: float, start_s: float) -> None:
        self._rate_hz, self._start_s = rate_hz, start_s
        self._size = round(WINDOW_S * rate_hz)
        self._blocks: list[Floats] = []
        self._first = 0  # the number of the first sample held
        self._core = 0
        self._received = 0

    def add(self, samples: Floats) -> Iterator[AnalysisWindow]:
        self._blocks.append(samples)
        self._received += samples.shape[1]
        while self._received >= self._core + 2 * self._size:
            yield self._next()

    def finish(self) -> Iterator[AnalysisWindow]:
        while self._received > self._core:
            yield self._next()

    def _next(self) -> AnalysisWindow:
        held = np.hstack(self._blocks) if len(self._blocks) > 1 else self._blocks[0]
        core = self._core - self._first
        data = np.ascontiguousarray(held[:, : core + 2 * self._size], np.float32)
        start_s = self._start_s + self._first / self._rate_hz
        self._blocks, self._first = [held[:, core:]], self._core
        self._core += self._size
        stop = min(core + self._size, data.shape[1])
        return AnalysisWindow(data, self._rate_hz, start_s, slice(core, stop))
