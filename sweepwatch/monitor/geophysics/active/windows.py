"""The stretch of each trace in which a shift is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import Arrivals
from sweepwatch.monitor.geophysics.active.gather import LagGrid, soft_ends
from sweepwatch.monitor.geophysics.spectra import ramp, segments

# In pulse lengths (all tuned).
_SEARCH_PULSES = 3  # the largest shift that is looked for
_LEAST_HALF_WINDOW, _MOST_HALF_WINDOW = 0.75, 3
_SHARE_OF_GAP = 0.3  # to the next arrival: with its taper, the window ends well short of that
_TAPER_SHARE = 0.15  # of a window that is given
_END_SAMPLES = 8  # at each end of a cut, tapered


@dataclass(frozen=True)
class Windows:
    """Per channel: flat between start and stop, falling to zero over `taper_s` outside them.

    Work is done on a cut of `size` samples that holds the window and the lags to be searched.
    """

    grid: LagGrid
    start_s: Floats
    stop_s: Floats
    taper_s: Floats
    search_s: Floats

    @cached_property
    def size(self) -> int:
        span_s = self.stop_s - self.start_s + 2 * (self.taper_s + self.search_s)
        return fft.fast_size(int(span_s.max() * self.grid.rate_hz) + 2 * _END_SAMPLES + 1)

    @cached_property
    def omega(self) -> Floats:
        """Radians a sample, at a cut's frequencies."""
        return np.linspace(0, np.pi, self.size // 2 + 1, dtype=np.float32)

    @cached_property
    def lags_s(self) -> Floats:
        return (
            (self.first[:, None] - self.grid.lead + np.arange(self.size)) / self.grid.rate_hz
        ).astype(np.float32)

    @cached_property
    def weights(self) -> Floats:
        lags_s = self.lags_s
        outside = np.maximum(self.start_s[:, None] - lags_s, lags_s - self.stop_s[:, None])
        return ramp((1 - outside / self.taper_s[:, None]).astype(np.float32))

    def cut(self, traces: Floats) -> Floats:
        return segments(traces, self.first, self.size) * self._ends

    @cached_property
    def first(self) -> Integers:
        """The sample of the trace at which each cut begins."""
        centre = np.round((self.start_s + self.stop_s) / 2 * self.grid.rate_hz)
        return np.asarray(centre + self.grid.lead - self.size // 2, int)

    @cached_property
    def _ends(self) -> Floats:
        return soft_ends(self.size, _END_SAMPLES / self.size)


def choose_windows(
    grid: LagGrid, arrivals: Arrivals, window_s: tuple[float, float] | None
) -> Windows:
    """`window_s` on every channel or, without it, a window on each direct arrival."""
    pulse_s = arrivals.pulse_s
    search_s = np.minimum(_SEARCH_PULSES * pulse_s, grid.lags_s[-1] / 4)
    if window_s:
        start_s, stop_s = window_s
        taper_s = np.minimum(pulse_s, _TAPER_SHARE * (stop_s - start_s))
        return Windows(grid, start_s + taper_s, stop_s - taper_s, taper_s, search_s)
    # The sharp top of the band rings and carries most of the timing, so the window is as long
    # as the next arrival allows.
    half_s = np.clip(
        _SHARE_OF_GAP * arrivals.clear_s, _LEAST_HALF_WINDOW * pulse_s, _MOST_HALF_WINDOW * pulse_s
    )
    return Windows(grid, arrivals.direct_s - half_s, arrivals.direct_s + half_s, half_s, search_s)
