"""Follows new measurements and runs the rules on them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sweepwatch.kinds import describe
from sweepwatch.monitor.alerts.closing import take_closed
from sweepwatch.monitor.alerts.findings import Finding, Part
from sweepwatch.monitor.alerts.scope import applies, rules_on, watch_key
from sweepwatch.monitor.alerts.seams import CARRIED_KINDS, Forerunner, Seams
from sweepwatch.monitor.alerts.state_machine import AlertStateMachine, title_of, topic_tags
from sweepwatch.monitor.alerts.surroundings import Surroundings
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.default_rules import STATUS_RULES
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, curves, measurements
from sweepwatch.monitor.store.alerts import Alert
from sweepwatch.monitor.store.curves import NewMeasurement
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series, key_of
from sweepwatch.timebase import DAY_NS, SECOND_NS, format_time

_BATCH = 500
_CURSOR = "last measurement"
_MOST_NAMED = 3
# One alert stands for every series that shares the first of these that they have.
_PLACES = (
    ("spot", "zone"),
    ("zone", "well"),
    ("zone",),
    ("gauge",),
    ("well",),
    ("source",),
    ("stream",),
)
# The dashboard page that draws a kind, with the query that picks the series there.
_PAGES = {
    "dt_differential_s": "shifts?series={id}",
    "reflection_change": "section?series={id}",
    "dt_s": "shifts?series={id}&kind=dt_s",
    **dict.fromkeys(
        ("pilot_ok", "pilot_fit_r2", "pilot_harmonic_ratio", "pilot_resonance_db"),
        "source?series={id}",
    ),
    **dict.fromkeys(("pressure_pa", "pressure_proxy", "comb_f0_hz"), "pressure?series={id}"),
    "cement_proxy_m_s": "cement",
    "event_rate_per_h": "events",
}


@dataclass
class _Watch:
    name: str
    rule: Rule
    series: Series
    watcher: Watcher
    found: tuple[Sequence[float], int] | None = (
        None  # a change's x, y and depth, and its shot's time
    )

    @property
    def key(self) -> str:
        return watch_key(self.name, self.rule, self.series)

    @property
    def place(self) -> dict[str, str]:
        tags = self.series.tags
        keys = next((each for each in _PLACES if tags.keys() >= set(each)), ())
        return {key: tags[key] for key in keys}

    @property
    def part_name(self) -> str:
        return f"series {self.series.id} epoch {self.watcher.epoch}"

    def part(self) -> Part:
        if self.watcher.state == "quiet":
            return self.watcher.part(self.rule, "")
        where, evidence = describe(self.series.tags), self.watcher.evidence(self.rule)
        if self.found:
            (x_m, y_m, z_m), time = self.found[0], format_time(self.found[1])
            evidence += f". It lies near x = {x_m} m, y = {y_m} m, {z_m} m deep, as of {time}"
        return self.watcher.part(self.rule, f"At {where}: {evidence}" if where else evidence)


class SeriesRules:
    """Call inside a transaction."""

    def __init__(self, site: Site, store: Store, states: AlertStateMachine, now_ns: int) -> None:
        self._site, self._store, self._states = site, store, states
        self._cursor: int = alerts.recall(store, _CURSOR) or 0
        self._watches: dict[int, list[_Watch]] = defaultdict(list)
        self._groups: dict[tuple[str, str], list[_Watch]] = defaultdict(list)
        self._surroundings = Surroundings(store)
        self._known: set[int] = set()
        self._seams = Seams(site, store)
        self._find_series()
        self._obey_closings()
        for alert in alerts.unresolved(store):
            if alert.rule not in STATUS_RULES:
                self._take_over(alert, now_ns)

    def catch_up(self, now_ns: int) -> bool:
        """Read one batch, and say whether more is waiting."""
        self._obey_closings()
        arrivals = curves.arrivals(self._store, self._cursor, _BATCH)
        if any(each.series not in self._known for each in arrivals):
            self._find_series()
        touched: dict[str, _Watch] = {}
        for arrival in arrivals:
            for watch in self._watches.get(arrival.series, ()):
                if self._take(watch, arrival, now_ns):
                    touched[watch.key] = watch
        for key, watch in touched.items():
            alerts.remember(self._store, key, watch.watcher.saved())
            self._report(watch, now_ns)
        if arrivals:
            self._cursor = arrivals[-1].id
        if touched or len(arrivals) == _BATCH:
            alerts.remember(self._store, _CURSOR, self._cursor)
        return len(arrivals) == _BATCH

    def _find_series(self) -> None:
        for series in measurements.find_series(self._store, per_channel=False):
            if series.id in self._known:
                continue
            self._known.add(series.id)
            self._surroundings.note(series)
            for name, rule in rules_on(self._site, series):
                watch = _Watch(name, rule, series, self._recall(name, rule, series) or Watcher())
                self._watches[series.id].append(watch)
                self._group(name, watch.place).append(watch)

    def _recall(self, name: str, rule: Rule, series: Series) -> Watcher | None:
        if not (saved := alerts.recall(self._store, watch_key(name, rule, series))):
            return None

        def past(count: int) -> list[float]:
            """Those that are no longer stored, and bins, are taken to have come evenly."""
            last_ns = saved["last_ns"] or 0
            known = (
                []
                if rule.every_s
                else curves.good_times_ns(self._store, series, 0, last_ns + 1, count)
            )
            times_s = [each / SECOND_NS for each in known or [last_ns]]
            apart_s = (times_s[0] - times_s[-1]) / max(len(times_s) - 1, 1) or rule.every_s or 3600
            times_s += [times_s[-1] - apart_s * back for back in range(1, count)]
            return times_s[:count][::-1]

        return Watcher.restore(saved, past)

    def _obey_closings(self) -> None:
        for name, place in take_closed(self._store):
            for watch in self._group(name, place):
                watch.watcher.close()
                alerts.remember(self._store, watch.key, watch.watcher.saved())

    def _take_over(self, alert: Alert, now_ns: int) -> None:
        """Hold an alert that was open before this start to the site file as it is now."""
        scope, others = alerts.scope_of(self._store, alert), []
        if not (scope.seen or scope.held):
            others = self._name_its_well(alert)
            firing = any(w.watcher.state == "firing" for w in self._group(alert.rule, alert.place))
            if not firing and alert.state != "pending" and self._states.latched(alert):
                advice = self._site.alerts.rules[alert.rule].advice
                scope.held["unknown"] = alert.text.removesuffix(advice).rstrip(". "), None
                alerts.save_scope(self._store, alert, scope)
        if group := self._group(alert.rule, alert.place):
            for watch in (max(group, key=lambda each: each.watcher.last_ns or 0), *others):
                self._report(watch, now_ns)
        elif self._states.latched(alert):
            self._states.record(Finding(alert.rule, alert.place, "quiet"), alert.seen_ns, now_ns)
        else:
            self._states.close(alert, now_ns, now_ns, "Its rule no longer applies")

    def _name_its_well(self, alert: Alert) -> list[_Watch]:
        """Release 0.1.0 kept one alert for a zone in all wells, and told only of the first.

        It goes to the well that changed first. The others are given back, for alerts of their own.
        """
        troubled = [
            watch
            for watches in self._watches.values()
            for watch in watches
            if (watch.name, topic_tags(watch.place)) == (alert.rule, alert.place)
            and watch.watcher.state != "quiet"
        ]

        def onset(watch: _Watch) -> tuple[bool, int]:
            watcher = watch.watcher
            stop_ns, change = (watcher.last_ns or 0) + 1, watcher.detector.change
            count = (change.age if change else 0) + 1
            times_ns = curves.good_times_ns(self._store, watch.series, 0, stop_ns, count)
            return watcher.state != "firing", min(times_ns, default=stop_ns)

        if troubled:
            first = min(troubled, key=onset)
            alert.place, alert.title = first.place, title_of(first.rule, first.place)
            alert.page = _page(first.series)
            alerts.save(self._store, alert)
        return troubled

    def _take(self, watch: _Watch, arrival: NewMeasurement, now_ns: int) -> bool:
        """Whether the watcher has changed enough to be saved."""
        watcher = watch.watcher
        # A last time in the future was a wrong clock's.
        late = watcher.last_ns is not None and arrival.time_ns <= watcher.last_ns < now_ns + DAY_NS
        if arrival.value is None or late:
            return False
        origin = curves.origin_of(self._store, arrival)
        if "file" in origin and arrival.time_ns < now_ns - DAY_NS:  # an old log is no news
            return False
        if "place_m" in origin:
            watch.found = origin["place_m"], arrival.time_ns
        point = self._surroundings.point(watch.rule, watch.series, arrival)
        stack, settings = len(origin.get("shots", ())) or 1, origin.get("settings")
        sample = Sample(arrival.time_ns, point, stack, origin.get("baseline"), settings)
        if watch.rule.change and "zone" in watch.series.tags and watch.series.kind in CARRIED_KINDS:
            sample = self._seams.across_ties(watch.series, sample, origin.get("datum"))
            if watcher.last_ns is None:
                watcher = watch.watcher = self._inherited(watch, arrival.time_ns) or watcher
            elif watcher.made_with != settings:
                self._seams.follow_edit(watcher, watch.series, arrival.time_ns, settings)
            if not watcher.matched and self._surroundings.is_matched(watch.series, arrival.time_ns):
                self._seams.follow_matching(watcher, watch.series, sample, origin.get("baseline"))
        before = watcher.state
        judged = watcher.add(watch.rule, sample)
        firing = judged and watcher.state == "firing"
        if firing or watcher.state != before:
            self._report(watch, now_ns)  # first, since a worsening ends an acknowledgement
        if firing and watch.rule.change and not watch.rule.latching:
            alert = self._states.open_alert(watch.name, watch.place)
            if alert and alert.state == "acknowledged":
                watcher.accept()
                self._report(watch, now_ns)
        return judged or watcher.state != before

    def _inherited(self, watch: _Watch, time_ns: int) -> Watcher | None:
        """A zone under a new name, or a new one, takes what the rule knew of the most like it."""
        tags, forerunners = watch.series.tags, []
        for series in measurements.find_series(self._store, watch.series.kind, per_channel=False):
            alike = {**series.tags, "zone": tags["zone"]} == tags and series.id != watch.series.id
            if alike and (watcher := self._recall(watch.name, watch.rule, series)):
                dropped = not applies(self._site, watch.rule, series)
                forerunners.append(Forerunner(series, watcher, dropped))
        return self._seams.inherit(watch.series, forerunners, time_ns)

    def _group(self, name: str, place: dict[str, str]) -> list[_Watch]:
        return self._groups[name, key_of(place)]

    def _report(self, watch: _Watch, now_ns: int) -> None:
        group = self._group(watch.name, watch.place)
        parts = {each.part_name: each.part() for each in group}
        finding = Finding(watch.name, watch.place, "quiet", watch.watcher.ending, parts=parts)
        largest_first = sorted(group, key=lambda each: -parts[each.part_name].size)
        for level in ("pending", "firing"):
            if agreeing := [each for each in largest_first if each.watcher.state == level]:
                text = ". ".join(parts[each.part_name].text for each in agreeing[:_MOST_NAMED])
                if len(group) > 1:
                    text += f". Seen on {len(agreeing)} of the {len(group)} series here"
                page = _page(agreeing[0].series)
                finding = Finding(watch.name, watch.place, level, text, page, parts, views=True)
        self._states.record(finding, watch.watcher.last_ns or now_ns, now_ns)


def _page(series: Series) -> str:
    return _PAGES.get(series.kind, "series?id={id}").format(id=series.id)
