"""How long a source may go without a shot before its time shifts are stale."""

import math

import numpy as np

from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS

LEAST_STALE_S = 3600
_RHYTHM_SHOTS = 200
_WITHOUT_RHYTHM_S = 86400


def stale_after_s(site: Site, store: Store, name: str) -> float:
    """Infinite for a source that is listened to, until its shots show a rhythm."""
    every_s, quiet_s = _rhythm_s(site, store, name)
    intervals = site.alerts.rules["stale-shifts"].above or 0
    return every_s if math.isinf(every_s) else max(intervals * every_s, LEAST_STALE_S) + quiet_s


def lately_ns(site: Site, store: Store, name: str) -> int:
    """How old a value may be and still speak for the present."""
    limit_s = stale_after_s(site, store, name)
    return round(SECOND_NS * (_WITHOUT_RHYTHM_S if math.isinf(limit_s) else limit_s))


def _rhythm_s(site: Site, store: Store, name: str) -> tuple[float, float]:
    """The usual time between a source's shots, and the longest pause that is no fault."""
    if source := site.sources.get(name):
        quiet_s = sum(
            (60 * (stop.hour - start.hour) + stop.minute - start.minute) % 1440 * 60
            for start, stop in source.schedule.quiet_hours
        )
        rest_s = source.sweep.duration_s / source.schedule.max_duty
        return max(source.schedule.every_s, rest_s), quiet_s
    times_ns = [shot.time_ns for shot in shots.latest(store, name, _RHYTHM_SHOTS)]
    pauses_s = -np.diff(times_ns) / SECOND_NS
    if pauses_s.sum() < LEAST_STALE_S and len(times_ns) < _RHYTHM_SHOTS:
        return math.inf, 0  # one burst of shots says nothing of when the next is due
    return float(np.median(pauses_s)), float(pauses_s.max())
