from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from sweepwatch.drivers.vfd.drive import Feedback
from sweepwatch.errors import InterlockError
from sweepwatch.monitor.acquisition.interlocks import FeedbackGuard, check_plan
from sweepwatch.monitor.acquisition.timetable import next_due_ns, rest_s
from sweepwatch.monitor.settings.sources import Schedule
from sweepwatch.monitor.store.sources import SourceState
from sweepwatch.timebase import from_datetime, to_datetime
from tests.sites import write_site
from tests.support import refusal


def source(folder, points=((0, 0), (10, 100), (20, 0)), end="ramp", **limits):
    changes = {"sweep": {"points": points, "end": end}, "limits": limits}
    return write_site(folder, sources={"sov1": changes}).sources["sov1"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_speed_hz": 99}, "max_speed_hz is 99"),
        ({"max_force_n": 11800}, "11844 N"),
        ({"max_ramp_hz_s": 9}, "ramps at 10 Hz/s"),
        ({"no_dwell_hz": [[40, 65]]}, "stays 2.5 s"),
        ({"no_dwell_hz": [[85, 110]]}, "stays 3 s"),
        ({"no_dwell_hz": [[49, 51]], "points": [[0, 0], [5, 50], [8, 50], [13, 0]]}, "stays 3.2 s"),
        (
            {
                "no_dwell_hz": [[40, 50]],
                "points": [[0, 0], [10, 100]],
                "end": "coast",
                "coast_s": 130,
            },
            "stays 10 s",
        ),
    ],
)
def test_a_plan_past_a_limit_is_refused(tmp_path, changes, cause):
    unsafe = source(tmp_path, **changes)
    with pytest.raises(InterlockError, match=cause):
        check_plan(unsafe, unsafe.sweep)


def test_the_daemon_does_not_start_with_an_unsafe_sweep(tmp_path):
    source(tmp_path, max_speed_hz=99)
    assert "sources.sov1.sweep: the sweep reaches 100 Hz" in refusal("run", tmp_path)


@pytest.mark.parametrize(
    ("limits", "speed_hz", "cause"),
    [
        ({}, lambda t: 10 * t, None),
        ({"max_speed_hz": 100}, lambda t: 10.4 * t, "max_speed_hz"),
        ({"max_force_n": 12000}, lambda t: 10.4 * t, "max_force_n"),
        ({"max_ramp_hz_s": 10}, lambda t: 10 * t + 8 * (t > 5), "ramped"),
        ({"no_dwell_hz": [[40, 45]], "tracking_hz": 50}, lambda t: min(10 * t, 42), "dwelt"),
        ({}, lambda t: min(10 * t, 42), "asked for"),
        ({}, lambda t: -10 * t, "wrong way"),
    ],
)
def test_feedback_is_held_to_the_limits(tmp_path, limits, speed_hz, cause):
    vibrator = source(tmp_path, **limits)
    check_plan(vibrator, vibrator.sweep)
    guard, tripped = FeedbackGuard(vibrator, vibrator.sweep, direction=-1), None
    try:
        for step in range(200):
            guard.check(step / 20, Feedback(-speed_hz(step / 20), running=True, fault=None))
    except InterlockError as error:
        tripped = str(error)
    assert tripped is None if cause is None else cause in tripped


def due(now, **state):
    schedule = Schedule(every_s=3600, quiet_hours=["22:00-6:00"])
    now_ns = from_datetime(datetime.fromisoformat(now).replace(tzinfo=UTC))
    since = SourceState(**{key: now_ns + seconds * 10**9 for key, seconds in state.items()})
    found = next_due_ns(schedule, ZoneInfo("America/Edmonton"), since, 50, now_ns)
    return to_datetime(found).strftime("%Y-%m-%d %H:%M")


def test_interval_rest_and_quiet_hours_in_local_time():
    assert due("2026-01-10 18:00") == "2026-01-10 18:00"
    assert due("2026-01-10 18:00", last_start_ns=-600) == "2026-01-10 18:50"
    assert due("2026-01-10 18:00", last_start_ns=-7200, rest_until_ns=300) == "2026-01-10 18:05"
    assert due("2026-01-10 04:59:30") == "2026-01-10 13:00"  # it would run into 22:00
    assert due("2026-03-08 05:00") == "2026-03-08 12:00"  # the night the clocks go forward
    assert due("2025-11-02 04:00") == "2025-11-02 13:00"  # and back
    assert rest_s(Schedule(max_duty=0.2), 50) == pytest.approx(200)
