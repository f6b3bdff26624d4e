"""Follows new measurements and runs the rules on them."""

from collections import defaultdict
from dataclasses import dataclass

from sweepwatch.kinds import describe
from sweepwatch.monitor.alerts.life import Finding, Ledger
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, curves, measurements
from sweepwatch.monitor.store.curves import Arrival
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series
from sweepwatch.timebase import DAY_NS

_BATCH = 500
_CURSOR = "last measurement"
_MOST_NAMED = 3
# One alert stands for every series that shares the first of these tags that they have.
_PLACE_TAGS = ("zone", "gauge", "well", "source", "stream")
# The dashboard page that draws a kind, with the query that picks the series there.
_PAGES = {
    "dt_differential_s": "shifts?series={id}",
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

    @property
    def key(self) -> str:
        return _key(self.name, self.rule, self.series)

    @property
    def place(self) -> dict[str, str]:
        tags = self.series.tags
        return next(({key: tags[key]} for key in _PLACE_TAGS if key in tags), {})


class SeriesRules:
    def __init__(self, site: Site, store: Store, ledger: Ledger) -> None:
        self._site, self._store, self._ledger = site, store, ledger
        self._cursor: int = alerts.recall(store, _CURSOR) or 0
        self._watches: dict[int, list[_Watch]] = defaultdict(list)
        self._known: set[int] = set()
        self._find_series()

    def watched(self, name: str, place: dict[str, str]) -> bool:
        return bool(self._group(name, place))

    def catch_up(self, now_ns: int) -> bool:
        """Read one batch, and say whether more is waiting. Call inside a transaction."""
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
            for name, rule in self._site.alerts.rules.items():
                if applies(self._site, rule, series):
                    saved = alerts.recall(self._store, _key(name, rule, series))
                    watcher = Watcher.restore(saved) if saved else Watcher()
                    self._watches[series.id].append(_Watch(name, rule, series, watcher))

    def _take(self, watch: _Watch, arrival: Arrival, now_ns: int) -> bool:
        """Whether the watcher has changed enough to be saved."""
        last_ns = watch.watcher.last_ns
        # A last time in the future was a wrong clock's.
        late = last_ns is not None and arrival.time_ns <= last_ns < now_ns + DAY_NS
        if arrival.value is None or late:
            return False
        origin = curves.origin_of(self._store, arrival)
        if "file" in origin and arrival.time_ns < now_ns - DAY_NS:  # an old log is no news
            return False
        point = Point(arrival.value, arrival.sigma or 0.0, self._weather(watch, arrival))
        stack = len(origin.get("shots", ())) or 1
        sample = Sample(arrival.time_ns, point, stack, origin.get("baseline"))
        before = watch.watcher.state
        judged = watch.watcher.add(watch.rule, sample)
        if watch.watcher.state == "firing" and watch.rule.change:
            alert = self._ledger.open_alert(watch.name, watch.place)
            if alert and alert.state == "acknowledged":
                watch.watcher.accept()
        if watch.watcher.state != before:
            self._report(watch, now_ns)
        return judged or watch.watcher.state != before

    def _weather(self, watch: _Watch, arrival: Arrival) -> float:
        """Rays to the two zones cross the soil at different angles, so some rain is left over."""
        if watch.series.kind != "dt_differential_s" or arrival.value is None:
            return 0.0
        for series in measurements.find_series(self._store, "dt_s", watch.series.tags, False):
            raw = curves.latest(self._store, series, arrival.time_ns + 1)
            if raw and raw.time_ns == arrival.time_ns and raw.value is not None:
                return watch.rule.weather_share * (raw.value - arrival.value)
        return 0.0

    def _group(self, name: str, place: dict[str, str]) -> list[_Watch]:
        everything = (each for watches in self._watches.values() for each in watches)
        return [each for each in everything if each.name == name and each.place == place]

    def _report(self, watch: _Watch, now_ns: int) -> None:
        group = self._group(watch.name, watch.place)
        finding = Finding(watch.name, watch.place, "quiet", watch.watcher.ending)
        for level in ("pending", "firing"):
            if agreeing := [each for each in group if each.watcher.state == level]:
                text = ". ".join(map(_sentence, agreeing[:_MOST_NAMED]))
                if len(group) > 1:
                    text += f". Seen on {len(agreeing)} of the {len(group)} series here"
                finding = Finding(watch.name, watch.place, level, text, _page(agreeing[0].series))
        self._ledger.record(finding, watch.watcher.last_ns or now_ns, now_ns)


def is_current(site: Site, series: Series) -> bool:
    """A series that the site file has dropped gets no more values, and would fire for ever."""
    source, stream = series.tags.get("source"), series.tags.get("stream")
    return source in (None, *site.sources, *site.listen) and stream in (None, *site.streams)


def applies(site: Site, rule: Rule, series: Series) -> bool:
    zone = site.zones.get(series.tags.get("zone", ""))
    return (
        rule.enabled
        and is_current(site, series)
        and rule.kind == series.kind
        and rule.tags.items() <= series.tags.items()
        and rule.role in (None, zone.role if zone else None)
    )


def has_judged(store: Store, name: str, rule: Rule, series: Series, before_ns: int) -> bool:
    """Whether the rule had by then seen enough of the series to be able to fire."""
    ready_ns = (alerts.recall(store, _key(name, rule, series)) or {}).get("ready_ns")
    return ready_ns is not None and ready_ns < before_ns


def _key(name: str, rule: Rule, series: Series) -> str:
    return f"series {series.id} {name} {'change' if rule.change else 'limit'}"


def _sentence(watch: _Watch) -> str:
    where, evidence = describe(watch.series.tags), watch.watcher.evidence(watch.rule)
    return f"At {where}: {evidence}" if where else evidence


def _page(series: Series) -> str:
    return _PAGES.get(series.kind, "series?id={id}").format(id=series.id)
