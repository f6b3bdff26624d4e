"""The limits, checked on the plan before a sweep and on the drive's feedback during it."""

import math
from collections import deque
from itertools import pairwise

from sweepwatch.drivers.vfd.drive import Feedback
from sweepwatch.errors import InterlockError
from sweepwatch.monitor.settings.sources import Source, Sweep

STANDSTILL_HZ = 0.2
_FEEDBACK_LAG_S = 0.5
_RAMP_SPAN_S = 1.0
_RAMP_MARGIN = 1.3  # polls are not evenly spaced
_SPEED_MARGIN = 1.005  # a register's last digit
_PILOT_MARGIN = 1.03  # twice the worst error measured in the pilot's speed: see docs/validation.md


def force_n(source: Source, speed_hz: float) -> float:
    return source.eccentric_moment_kg_m * (2 * math.pi * speed_hz) ** 2


def check_plan(source: Source, sweep: Sweep) -> None:
    limits = source.limits
    _check_speed(source, sweep.top_hz, "the sweep reaches")
    full_scale_hz = source.drive.full_scale_hz
    if full_scale_hz and sweep.top_hz > full_scale_hz * source.drive.rotor_hz_per_drive_hz:
        raise InterlockError(f"the sweep reaches {sweep.top_hz:g} Hz, past the drive's full scale")
    for (start_s, start_hz), (stop_s, stop_hz) in pairwise(sweep.points):
        ramp = abs(stop_hz - start_hz) / (stop_s - start_s)
        if ramp > limits.max_ramp_hz_s * (1 + 1e-9):
            raise InterlockError(
                f"the sweep ramps at {ramp:.3g} Hz/s after {start_s:g} s; "
                f"max_ramp_hz_s is {limits.max_ramp_hz_s:g}"
            )
    points = list(sweep.points)
    if sweep.end == "coast":
        points.append((sweep.duration_s + limits.coast_s * points[-1][1] / limits.max_speed_hz, 0))
    for low, high in limits.no_dwell_hz:
        if (dwell_s := _longest_stay_s(points, low, high)) > limits.max_dwell_s * (1 + 1e-9):
            raise InterlockError(
                f"the sweep stays {dwell_s:.3g} s in the no-dwell band {low:g}–{high:g} Hz; "
                f"max_dwell_s is {limits.max_dwell_s:g}"
            )


def speed_mismatch(source: Source, top_hz: float, ratio: float) -> str | None:
    """What is wrong with a rotor that turned at `ratio` times the speed of a sweep to `top_hz`."""
    shown = f"the pilot shows the rotor at {ratio:.0%} of the speed asked for"
    if abs(ratio - 1) > source.limits.pilot_speed_tolerance:
        return f"{shown}; check the drive's scale, rotor_hz_per_drive_hz and the belt"
    try:
        _check_speed(source, top_hz * ratio / _PILOT_MARGIN, f"{shown}, past")
    except InterlockError as error:
        return str(error)
    return None


class FeedbackGuard:
    """Raises as soon as the drive does something other than the sweep."""

    def __init__(self, source: Source, sweep: Sweep, direction: int) -> None:
        self._source, self._sweep, self._direction = source, sweep, direction
        self._recent: deque[tuple[float, float]] = deque()
        self._entered_s: dict[tuple[float, float], float] = {}

    def check(self, elapsed_s: float, feedback: Feedback) -> None:
        limits, speed_hz = self._source.limits, feedback.speed_hz * self._direction
        if feedback.fault:
            raise InterlockError(f"drive fault: {feedback.fault}")
        if not feedback.running:
            raise InterlockError("the drive stopped running by itself")
        if speed_hz < -STANDSTILL_HZ:
            raise InterlockError("the drive is turning the wrong way")
        _check_speed(self._source, speed_hz / _SPEED_MARGIN, "the drive reached")
        self._check_ramp(elapsed_s, speed_hz)
        self._check_dwell(elapsed_s, speed_hz)
        asked = [self._sweep.speed_hz(elapsed_s - _FEEDBACK_LAG_S * part / 4) for part in range(5)]
        if not min(asked) - limits.tracking_hz <= speed_hz <= max(asked) + limits.tracking_hz:
            raise InterlockError(
                f"the drive is at {speed_hz:.1f} Hz, not the {asked[0]:.1f} Hz asked for"
            )

    def _check_ramp(self, elapsed_s: float, speed_hz: float) -> None:
        recent, limit = self._recent, self._source.limits.max_ramp_hz_s
        recent.append((elapsed_s, speed_hz))
        while len(recent) > 1 and elapsed_s - recent[1][0] >= _RAMP_SPAN_S:
            recent.popleft()
        ramp = abs(speed_hz - recent[0][1]) / max(elapsed_s - recent[0][0], _RAMP_SPAN_S)
        if ramp > _RAMP_MARGIN * limit + STANDSTILL_HZ:
            raise InterlockError(f"the drive ramped at {ramp:.3g} Hz/s; max_ramp_hz_s is {limit:g}")

    def _check_dwell(self, elapsed_s: float, speed_hz: float) -> None:
        limits = self._source.limits
        for band in limits.no_dwell_hz:
            if not band[0] <= speed_hz <= band[1]:
                self._entered_s.pop(band, None)
            elif elapsed_s - self._entered_s.setdefault(band, elapsed_s) > limits.max_dwell_s + 0.2:
                raise InterlockError(
                    f"the drive dwelt in the no-dwell band {band[0]:g}–{band[1]:g} Hz"
                )


def _check_speed(source: Source, speed_hz: float, subject: str) -> None:
    limits = source.limits
    if speed_hz > limits.max_speed_hz:
        raise InterlockError(
            f"{subject} {speed_hz:.4g} Hz; max_speed_hz is {limits.max_speed_hz:g}"
        )
    if (force := force_n(source, speed_hz)) > limits.max_force_n:
        raise InterlockError(f"{subject} {force:.0f} N; max_force_n is {limits.max_force_n:g}")


def _longest_stay_s(points: list[tuple[float, float]], low: float, high: float) -> float:
    longest = stay = 0.0
    for (start_s, start_hz), (stop_s, stop_hz) in pairwise(points):
        if not low <= start_hz <= high:
            stay = 0.0
        slowest, fastest = sorted((start_hz, stop_hz))
        if slowest == fastest:
            stay += (stop_s - start_s) * (low <= slowest <= high)
        else:
            inside = max(min(fastest, high) - max(slowest, low), 0)
            stay += (stop_s - start_s) * inside / (fastest - slowest)
        longest = max(longest, stay)
    return longest
