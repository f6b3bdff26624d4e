"""When the vibrators that nobody commands sweep."""

from collections.abc import Sequence

from sweepwatch.drivers.emulator.rig import EmulatedVibrator
from sweepwatch.drivers.emulator.scenario import Timers


class Timetable:
    """They take turns from day 0, with a pause before each sweep."""

    def __init__(self, timers: Timers, vibrators: Sequence[EmulatedVibrator]) -> None:
        self._top_hz, self._round_s = timers.top_hz, 0.0
        self._turns: list[tuple[EmulatedVibrator, float, float]] = []
        for each in vibrators:
            if each.timer_sweep_s:
                self._turns.append((each, self._round_s + timers.pause_s, each.timer_sweep_s))
                self._round_s += timers.pause_s + each.timer_sweep_s

    def speeds_hz(self, time_s: float, since_s: float) -> dict[str, float]:
        """A sweep that should have begun before `since_s` is left out."""
        speeds_hz = {}
        for vibrator, start_s, sweep_s in self._turns:
            number, elapsed_s = divmod(time_s - start_s, self._round_s)
            share = max(1 - abs(2 * elapsed_s / sweep_s - 1), 0) * (time_s - elapsed_s >= since_s)
            sense = -1 if vibrator.alternates and number % 2 else 1
            speeds_hz[vibrator.name] = sense * share * self._top_hz
        return speeds_hz
