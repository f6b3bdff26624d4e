"""When, in a period, a change in a zone of a well would have gone unseen."""

from collections.abc import Iterable, Iterator

from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.alerts.coverage import ZoneCover
from sweepwatch.monitor.alerts.rhythm import lately_ns
from sweepwatch.monitor.alerts.scope import learnt, rules_on
from sweepwatch.monitor.geophysics.change import LEAST_VALUES
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, changes, curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series

Span = tuple[int, int]


def unwatched_spans(site: Site, store: Store, cover: ZoneCover, period: Span) -> list[Span]:
    """A judged value speaks for as long after it as the overview would have let it."""
    watched: list[Span] = []
    for series in measurements.find_series(store, DIFFERENTIAL, {"zone": cover.zone}, False):
        if series.tags.get("well", "") == cover.well and rules_on(site, series):
            reach_ns = lately_ns(site, store, series.tags["source"])
            times_ns = _judged_times_ns(site, store, series, period[0] - reach_ns, period[1])
            watched += [(each, each + reach_ns) for each in times_ns]
    return list(_outside(sorted(watched), period))


def unimaged_spans(site: Site, store: Store, role: str, period: Span) -> list[Span]:
    """When no source and well had lately measured a reflection from zones of this role."""
    watched: list[Span] = []
    for series in measurements.find_series(store, "reflection_change", per_channel=False):
        if (zone := site.zones.get(series.tags.get("zone", ""))) and zone.role == role:
            reach_ns = lately_ns(site, store, series.tags["source"])
            times_ns = curves.good_times_ns(store, series, period[0] - reach_ns, period[1])
            watched += [(each, each + reach_ns) for each in times_ns]
    return list(_outside(sorted(watched), period))


def _judged_times_ns(
    site: Site, store: Store, series: Series, start_ns: int, stop_ns: int
) -> list[int]:
    """Of its values, those that came when its rules were able to fire."""
    times_ns = [
        time_ns
        for each in (series, *_under_former_names(store, series))
        for time_ns in curves.good_times_ns(store, each, start_ns, stop_ns)
    ]
    begun_ns = [
        each.time_ns
        for each in baselines.every(store)
        if (each.source, each.stream) == (series.tags["source"], series.tags["stream"])
        and each.datum == each.id
    ]
    for name, rule in rules_on(site, series):
        far = learnt(store, name, rule, series)
        if far.ready_ns is None or far.last_ns is None:
            return []
        times_ns = [each for each in times_ns if far.ready_ns <= each <= far.last_ns]
        for begin_ns in begun_ns if rule.change else ():  # each baseline starts the learning again
            if begin_ns > far.ready_ns:
                unjudged = curves.good_times_ns(store, series, begin_ns, stop_ns)[
                    1 - LEAST_VALUES :
                ]
                times_ns = sorted(set(times_ns).difference(unjudged))
    return times_ns


def _under_former_names(store: Store, series: Series) -> Iterator[Series]:
    tags = dict(series.tags)
    for change in reversed(changes.on_stream(store, tags["source"], tags["stream"])):
        if change.former_zone and (change.zone, change.well) == (tags["zone"], tags.get("well")):
            tags["zone"] = change.former_zone
            yield from measurements.find_series(store, series.kind, tags, False)


def _outside(spans: Iterable[Span], period: Span) -> Iterator[Span]:
    reached_ns = period[0]
    for start_ns, stop_ns in (*spans, (period[1], period[1])):
        if start_ns > reached_ns:
            yield reached_ns, start_ns
        reached_ns = max(reached_ns, stop_ns)
