"""The rules that fire when the ground is not being watched."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.alerts.coverage import Coverage, Lapse, ZoneCover, since
from sweepwatch.monitor.alerts.coverage_words import name_of
from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.alerts.rhythm import LEAST_STALE_S, stale_after_s
from sweepwatch.monitor.alerts.scope import is_current
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS, to_ns


class CoverageRules:
    """For one moment."""

    def __init__(self, site: Site, store: Store, coverage: Coverage, now_ns: int) -> None:
        self._site, self._store, self._coverage, self._now_ns = site, store, coverage, now_ns
        self.checks: Checks = {
            "stale-shifts": (self._stale_shifts, "schedule"),
            "not-measured": (self._not_measured, "overview"),
            "still-learning": (self._still_learning, "overview"),
        }

    @cached_property
    def _unwatched(self) -> list[ZoneCover]:
        return [cover for cover in self._coverage.survey(self._now_ns) if cover.unwatched]

    @cached_property
    def _stale(self) -> dict[str, dict[str, int]]:
        """By source, the streams with no value lately in any zone, and the time of their last."""
        newest: dict[str, dict[str, int]] = defaultdict(dict)
        for series in measurements.find_series(self._store, "dt_s", per_channel=False):
            if {"source", "stream"} <= series.tags.keys() and is_current(self._site, series):
                streams, stream = newest[series.tags["source"]], series.tags["stream"]
                time_ns = curves.last_good_time_ns(self._store, series) or 0
                streams[stream] = max(streams.get(stream, 0), time_ns)
        stale = {}
        for name, streams in newest.items():
            limit_ns = stale_after_s(self._site, self._store, name) * SECOND_NS
            if late := {s: at for s, at in streams.items() if self._now_ns - at > limit_ns}:
                stale[name] = late
        return stale

    def _stale_shifts(self, _: Rule, status: Status) -> Trouble:
        for name, streams in self._stale.items():
            live = status["sources"].get(name) or status.get("listen", {}).get(name, {})
            why = live.get("waiting_for") or (live.get("last_shot") or {}).get("reason")
            text = f"No usable time shift on {', '.join(streams)} {since(max(streams.values()))}"
            text += f" ({why})" if why else ""
            blind = [
                name_of(cover.well, cover.zone)
                for cover in self._unwatched
                if cover.role != "reference" and any(view.source == name for view in cover.views)
            ]
            text += f". Not watched meanwhile: {', '.join(blind)}" if blind else ""
            yield {"source": name}, text, dict.fromkeys(streams, Part())

    def _not_measured(self, _: Rule, __: Status) -> Trouble:
        told = self._stale if self._site.alerts.rules["stale-shifts"].enabled else {}

        def overdue(cover: ZoneCover, noticed_ns: int) -> bool:
            if not all(view.lasting or view.stale for view in cover.views):
                return False
            if any(view.lasting for view in cover.views):
                return True
            # No shot has come at all. Where stale-shifts says so, one alert is enough.
            untold = [view for view in cover.views if view.stream not in told.get(view.source, ())]
            waits_ns = (to_ns(LEAST_STALE_S) if v.good_ns else v.lately_ns for v in untold)
            return bool(untold) and noticed_ns >= min(waits_ns)

        lost = [cover for cover in self._unwatched if cover.best.state == "not_measured"]
        return self._by_well("not-measured", lost, overdue)

    def _still_learning(self, rule: Rule, _: Status) -> Trouble:
        def overdue(cover: ZoneCover, noticed_ns: int) -> bool:
            begun_ns = cover.best.learning_ns or self._now_ns
            lasted_ns = max(noticed_ns, self._now_ns - begun_ns)
            return cover.best.cause != Lapse.BEHIND and lasted_ns > to_ns(rule.above or 0)

        learning = [
            cover
            for cover in self._unwatched
            if cover.best.state == "learning" and cover.role != "reference"
        ]
        return self._by_well("still-learning", learning, overdue)

    def _by_well(
        self, rule: str, covers: Sequence[ZoneCover], overdue: Callable[[ZoneCover, int], bool]
    ) -> Trouble:
        """`overdue` is given how long ago, by the clock, the zone was first noticed to be so.

        Once overdue, a zone stays so until it is watched: another reason is no recovery.
        """
        before = alerts.recall(self._store, f"zones {rule}") or {}
        noticed, wells = {}, defaultdict(list)
        for cover in self._unwatched:
            key = name_of(cover.well, cover.zone)
            first_ns, due = before.get(key, (self._now_ns, False))
            first_ns = min(first_ns, self._now_ns)  # the clock may have been set back
            if cover in covers or (due and cover.best.cause != Lapse.NO_RULE):
                noticed[key] = [first_ns, due or overdue(cover, self._now_ns - first_ns)]
                if noticed[key][1]:
                    wells[cover.well].append(cover)
        if noticed != before:
            alerts.remember(self._store, f"zones {rule}", noticed)
        for well, own in wells.items():
            zones = defaultdict(list)
            for cover in own:
                zones[cover.reason].append(cover.zone)
            text = ". ".join(f"In {' and '.join(names)}: {why}" for why, names in zones.items())
            yield {"well": well} if well else {}, text, {cover.zone: Part() for cover in own}
