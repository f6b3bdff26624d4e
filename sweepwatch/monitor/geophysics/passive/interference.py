"""A stream's samples without its hum and its sweeps, for the search for events."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.conditioning import ConditionedWindow
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.history import SampleHistory
from sweepwatch.monitor.geophysics.passive.sweep_removal import TrackedSweep, sweep_in, track_sweep
from sweepwatch.monitor.geophysics.spectra import TINY, ramp

# A design choice: one window's estimate fades into the next, since a step would trigger.
_FADE_S = 0.5
_LONGEST_DWELL_S, _SAME_HZ = 30.0, 2.0  # design choices. After that, a steady line is hum.


class CleanStream:
    """`history` has the cores of the windows so far. `swept` has what sweeps added, if any did."""

    def __init__(self, channels: int, rate_hz: float, start_s: float) -> None:
        self.history = SampleHistory(rate_hz, start_s, np.empty((channels, 0), np.float32))
        self.swept: SampleHistory | None = None
        self._last_hz: float | None = None
        self._moved_s = -np.inf
        self._tail: Floats | None = None

    def add(self, conditioned: ConditionedWindow, expected: bool) -> list[DetectedEvent]:
        """Gives the sweeps heard in the core. `expected` says that a source is running."""
        window, history = conditioned.window, self.history
        core, count = window.core, window.core.stop - window.core.start
        wanted = slice(core.start, core.stop + round(_FADE_S * window.rate_hz))
        humless = conditioned.data * conditioned.noise_rms[:, None]
        hum = np.broadcast_to(np.float32(conditioned.hum), humless.shape)
        sweep = track_sweep(conditioned.data, window.rate_hz, expected)
        # A slow sweep passes for hum, and is then partly gone.
        if np.ndim(conditioned.hum) and (slow := self._slow_sweep(conditioned, humless + hum)):
            sweep, humless, hum = slow, humless + hum, np.zeros_like(hum)
        self._last_hz = sweep.hertz_at(core.stop) if sweep else None
        removed = sweep_in(humless, sweep, wanted) if sweep else np.zeros_like(hum[:, wanted])
        both = np.float32(conditioned.unit) * np.stack([hum[:, wanted], removed])
        if self._tail is not None:
            overlap = min(self._tail.shape[2], count)
            fade = ramp(np.arange(overlap) / self._tail.shape[2]).astype(np.float32)
            both[..., :overlap] = (
                fade * both[..., :overlap] + (1 - fade) * self._tail[..., :overlap]
            )
        self._tail = both[..., count:] if both.shape[2] > count else None
        if self.swept is None and both[1].any():
            self.swept = SampleHistory(
                history.rate_hz, history.zero_s, np.zeros_like(history.data), history.first
            )
        history.append(window.data[:, core] - both[0, :, :count] - both[1, :, :count])
        if self.swept:
            self.swept.append(both[1, :, :count])
        if not sweep:
            return []
        snr, hertz = (
            float(np.sqrt(sweep.ratios[:, 0].max())),
            sweep.hertz[sweep.ratios[:, 0].argmax()],
        )
        spans_s = np.clip(window.start_s + np.array(sweep.spans_s), *window.core_s).tolist()
        return [DetectedEvent("sweep", a, b - a, snr, float(hertz)) for a, b in spans_s if b > a]

    def _slow_sweep(self, conditioned: ConditionedWindow, data: Floats) -> TrackedSweep | None:
        """One that moves, or that dwells where it was in the window before."""
        window, scaled = (
            conditioned.window,
            data / (conditioned.noise_rms[:, None] + np.float32(TINY)),
        )
        if moving := track_sweep(scaled, window.rate_hz, expected=False):
            self._moved_s = window.start_s
            return moving
        if self._last_hz is None or window.start_s > self._moved_s + _LONGEST_DWELL_S:
            return None
        still = track_sweep(scaled, window.rate_hz, expected=True)
        hertz = still and still.hertz_at(window.core.start)
        return still if hertz and abs(hertz - self._last_hz) < _SAME_HZ else None

    def forget_before(self, time_s: float) -> None:
        self.history.forget_before(time_s)
        if self.swept:
            self.swept.forget_before(time_s)
            self.swept = self.swept if self.swept.data.any() else None
