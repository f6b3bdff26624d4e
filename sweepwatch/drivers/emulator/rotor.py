"""An induction motor turning an eccentric mass, and the record of how it really turned."""

import math
import threading
from collections import deque
from itertools import islice

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.scenario import Machine

STEP_S = 0.01
_MEMORY_S = 600


class Rotor:
    def __init__(self, machine: Machine, rng: np.random.Generator) -> None:
        self._machine, self._rng = machine, rng
        self.speed_hz = 0.0
        self.time_s = 0.0
        self.started_s = 0.0  # when it last left rest
        self.turned_s = -math.inf  # when it was last seen to turn
        self.reversals = 0  # times it was driven against its own motion
        self._turns = 0.0
        self._error = 0.0
        self._turn = threading.Lock()  # frames are rendered on another thread
        self._history: deque[tuple[float, float, float]] = deque(maxlen=round(_MEMORY_S / STEP_S))

    def step(self, field_hz: float | None) -> None:
        """Advance one step behind a rotating field, or coast without one."""
        machine, before = self._machine, self.speed_hz
        if field_hz is None:
            self.speed_hz = math.copysign(max(abs(before) - machine.coast_hz_s * STEP_S, 0), before)
        else:
            if before == 0 and field_hz:
                self._turns, self.started_s = self._rng.random(), self.time_s
                self._error = self._rng.normal(0, machine.speed_error)
            self.reversals += field_hz * before < 0 and abs(before) > 0.5
            target = field_hz * machine.gearing_error * (1 - machine.slip + self._error)
            self.speed_hz += (target - before) * STEP_S / max(machine.lag_s, STEP_S)
            if not field_hz and abs(self.speed_hz) < 0.05:
                self.speed_hz = 0.0
        with self._turn:
            self._history.append((self._turns, before, self.speed_hz))
            self.time_s += STEP_S
        if before or self.speed_hz:
            self.turned_s = self.time_s
        self._turns += (before + self.speed_hz) / 2 * STEP_S

    def jump_to(self, time_s: float, rng: np.random.Generator) -> None:
        """Skip a stretch of rest."""
        self._history.clear()
        self.time_s, self.speed_hz, self._rng = time_s, 0.0, rng
        self.turned_s = -math.inf

    def motion(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Angle in radians and speed in hertz; at rest outside what is remembered."""
        with self._turn:
            now_s = self.time_s
            steps = max(math.ceil((now_s - times_s[0]) / STEP_S) + 1, 0)
            recent = list(islice(reversed(self._history), steps))[::-1]
        history = np.array([(0.0, 0.0, 0.0), *recent, (0.0, 0.0, 0.0)])
        position = (times_s - now_s) / STEP_S + len(history) - 1
        index = np.clip(np.floor(position), 0, len(history) - 1).astype(int)
        turns, first, last = history[index].T
        part = position - index
        speed = first + (last - first) * part
        return 2 * np.pi * (turns + (first + speed) / 2 * part * STEP_S), speed
