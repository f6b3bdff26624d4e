"""Which rules judge a series, and how far each has got with it."""

from typing import NamedTuple

from sweepwatch.monitor.geophysics.change import Level
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series


def is_current(site: Site, series: Series) -> bool:
    """A series that the site file has dropped gets no more values, and would fire for ever."""
    source, stream, zone = (series.tags.get(key) for key in ("source", "stream", "zone"))
    return (
        source in (None, *site.sources, *site.listen)
        and stream in (None, *site.streams)
        and series.tags.get("spot") in (None, *site.spots)
        and zone in (None, *site.zones_in(series.tags.get("well", "")))
    )


def applies(site: Site, rule: Rule, series: Series) -> bool:
    zone = site.zones.get(series.tags.get("zone", ""))
    return (
        rule.enabled
        and rule.kind == series.kind
        and rule.tags.items() <= series.tags.items()
        and rule.role in (None, zone.role if zone else None)
        and is_current(site, series)
    )


class Readiness(NamedTuple):
    """How far a rule has got with a series."""

    state: str | None = None
    baseline: int | None = None
    last_ns: int | None = None
    ready_ns: int | None = None  # when it was first able to fire
    learnt_from: int | None = None  # values; None while it cannot fire
    values: int | None = None  # that it has seen, while it cannot fire
    smallest: float | None = None  # the change that would now fire promptly


def learnt(store: Store, name: str, rule: Rule, series: Series) -> Readiness:
    paths = ["state", "baseline", "last_ns", "ready_ns"]
    paths += [f"detector.{key}" for key in ("normal.count", "unlearnt", "smallest")]
    key = watch_key(name, rule, series)
    return Readiness(*alerts.recall_fields(store, key, *(f"$.{path}" for path in paths)))


def rules_on(site: Site, series: Series) -> list[tuple[str, Rule]]:
    rules = site.alerts.rules.items()
    return [(name, rule) for name, rule in rules if applies(site, rule, series)]


def level_of(site: Site, store: Store, series: Series) -> Level:
    """The worst that any rule makes of it."""
    states = {learnt(store, name, rule, series).state for name, rule in rules_on(site, series)}
    return "firing" if "firing" in states else "pending" if "pending" in states else "quiet"


def watch_key(name: str, rule: Rule, series: Series) -> str:
    return f"series {series.id} {name} {'change' if rule.change else 'limit'}"
