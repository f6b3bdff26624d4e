"""When a source is next due."""

from zoneinfo import ZoneInfo

from sweepwatch.monitor.settings.sources import Schedule, Sweep
from sweepwatch.monitor.store.sources import SourceState
from sweepwatch.timebase import DAY_NS, SECOND_NS, to_datetime, to_ns

_MINUTE_NS = 60 * SECOND_NS


def is_quiet(schedule: Schedule, zone: ZoneInfo, time_ns: int) -> bool:
    now = to_datetime(time_ns).astimezone(zone).time()
    return any(
        start <= now < stop if start < stop else not stop <= now < start
        for start, stop in schedule.quiet_hours
    )


def next_due_ns(
    schedule: Schedule, zone: ZoneInfo, state: SourceState, run_s: float, now_ns: int
) -> int | None:
    """The first time from now that a run of `run_s` fits, or None if quiet hours never allow one.

    It steps through UTC and asks the local time, so daylight saving needs no special case.
    """
    due_ns = max(now_ns, state.rest_until_ns)
    if state.last_start_ns is not None:
        due_ns = max(due_ns, state.last_start_ns + to_ns(schedule.every_s))
    run_ns, last_ns = to_ns(run_s), due_ns + 2 * DAY_NS
    while due_ns < last_ns:
        moments = (*range(due_ns, due_ns + run_ns, _MINUTE_NS), due_ns + run_ns)
        if not any(is_quiet(schedule, zone, moment) for moment in moments):
            return due_ns
        due_ns = (due_ns // _MINUTE_NS + 1) * _MINUTE_NS
    return None


def rest_s(schedule: Schedule, run_s: float) -> float:
    return run_s * (1 / schedule.max_duty - 1)


def next_direction(sweep: Sweep, state: SourceState) -> int:
    return {"clockwise": 1, "counterclockwise": -1}.get(sweep.rotation, -state.last_direction)
