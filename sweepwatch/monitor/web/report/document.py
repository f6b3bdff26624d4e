"""Gathers what the report says."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from sweepwatch import __version__
from sweepwatch.errors import InputError
from sweepwatch.kinds import DIFFERENTIAL, describe, kind_of
from sweepwatch.monitor.alerts.coverage import Coverage, ZoneCover
from sweepwatch.monitor.alerts.coverage_words import name_of
from sweepwatch.monitor.alerts.scope import applies, learnt
from sweepwatch.monitor.alerts.watcher import limits_of
from sweepwatch.monitor.figures.report import draw_curves, draw_depth_map
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import (
    alerts,
    baselines,
    changes,
    curves,
    measurements,
    products,
    shots,
)
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.measurements import FIRST_NS, Series, Tags
from sweepwatch.monitor.web.field.injection import injected_masses
from sweepwatch.monitor.web.pictures import depth_grid
from sweepwatch.monitor.web.report.field import FieldReport
from sweepwatch.monitor.web.report.gaps import Span, unwatched_spans
from sweepwatch.monitor.web.report.gauges import mass_finding, monthly_readings
from sweepwatch.monitor.web.report.parts import Drawing, Rows, embedded, share_text, when
from sweepwatch.monitor.web.report.seismicity import SeismicityReport
from sweepwatch.timebase import SECOND_NS

_QUESTIONS = {
    "above-seal": "Change above the seal",
    "reservoir": "Change in the reservoir",
    "reflection": "Change in a reflection, at either level",
    "pressure": "Change of gauge pressure",
    "cement": "Change of cement",
    "event-rate": "More microseismic events",
}
_MOST_GAPS = 5
_PASSIVE = (
    "pressure_pa",
    "injection_kg_s",
    "temperature_c",
    "pressure_proxy",
    "cement_proxy_m_s",
    "event_rate_per_h",
)


class Report:
    def __init__(self, site: Site, store: Store, start_ns: int, stop_ns: int) -> None:
        now_ns = time.time_ns()
        start_ns = (curves.first_time_ns(store) or now_ns - 1) if start_ns == FIRST_NS else start_ns
        self._site, self._store = site, store
        self._span = start_ns, min(stop_ns, now_ns)
        if self._span[0] >= self._span[1]:
            raise InputError("that period is in the future, or ends before the record begins")
        self._alerts = alerts.fired_in(store, *self._span)[::-1]
        self._gaps = [
            (cover, unwatched_spans(site, store, cover, self._span))
            for cover in Coverage(site, store).survey(now_ns)
            if cover.role != "reference"
        ]

    def html(self) -> str:
        site, store, span = self._site, self._store, self._span
        template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
            Path(__file__).with_name("page.html").read_text("utf-8")
        )
        events = Counter(
            each.facts.get("kind") for each in products.find(store, "event", None, *span)
        )
        field, seismicity = FieldReport(site, store, span), SeismicityReport(site, store, span)
        masses = injected_masses(store)
        return template.render(
            site=site,
            version=__version__,
            since=when(span[0]),
            until=when(span[1]),
            written=when(time.time_ns()),
            emulated=site.emulator.scenario is not None,
            findings=[
                *self._findings(),
                ("The map at the period's end", field.finding()),
                ("Mass injected", mass_finding(masses, span)),
                ("Seismicity", seismicity.finding()),
                ("Alerts of every kind", len(self._alerts)),
            ],
            field_figures=[*field.map(seismicity.events), *field.extent(masses)],
            spots=list(field.spots()),
            field_coverage=list(field.coverage()),
            field_area=field.whole_area(),
            gauges=list(monthly_readings(store, span)),
            located=list(seismicity.rows()),
            event_figures=list(seismicity.figures()),
            alerts=[
                (
                    when(a.fired_ns),
                    a.severity,
                    f"{a.title}. {a.text}",
                    a.acknowledged_by,
                    when(a.resolved_ns) or "still open",
                )
                for a in self._alerts
            ],
            silences=[
                (when(s.start_ns), when(s.stop_ns), s.rule or "all", s.actor, s.reason)
                for s in alerts.silences(store, *span)
            ],
            shifts=list(self._shifts()),
            shift_figures=list(self._shift_figures()),
            passive_figures=list(self._curves("Listening and gauges", _PASSIVE)),
            source_figures=list(
                self._curves("Source health", ("pilot_fit_r2", "pilot_harmonic_ratio"))
            ),
            events=events.most_common(),
            images=list(self._images()),
            audit=[
                (each["time"][:19].replace("T", " "), each["actor"], each["action"], each["target"])
                for each in reversed(alerts.audit_log(store, *span))
            ],
            baselines=[
                (b.id, b.source, b.stream, when(b.time_ns), len(b.shots), b.state, b.datum)
                for b in baselines.every(store)
                if b.time_ns < span[1]
            ],
            changes=[
                (when(each.time_ns), each.source, each.stream, each.text, each.actor)
                for each in changes.between(store, *span)
            ],
            zones=list(self._zones()),
            coverage=[
                (cover.well or None, cover.zone, *self._watched_share(gaps), _smallest(cover))
                for cover, gaps in self._gaps
            ],
            rules=[
                (n, kind_of(r.kind).label, _test(r)) for n, r in site.alerts.rules.items() if r.kind
            ],
            **self._completeness(),
        )

    def _findings(self) -> Iterator[tuple[str, str]]:
        """Nothing is called quiet that was not both measured and judged."""
        for name, question in _QUESTIONS.items():
            rule = self._site.alerts.rules[name]
            fired = [each for each in self._alerts if each.rule == name]
            watched = [
                series
                for series in measurements.find_series(self._store, rule.kind, per_channel=False)
                if applies(self._site, rule, series)
            ]
            usable = sum(self._statistics(series)[1] for series in watched)
            ready_ns = (learnt(self._store, name, rule, series).ready_ns for series in watched)
            if fired:
                still = sum(each.resolved_ns is None for each in fired)
                first = when(fired[0].fired_ns)
                finding = f"Alerts: {len(fired)}, the first on {first}. Still open: {still}."
                yield question, finding + self._exceptions(rule)
            elif not rule.enabled:
                yield question, "Not watched: the rule is disabled."
            elif not usable:
                yield question, "Not assessed: there are no usable values."
            elif not any(each is not None and each < self._span[1] for each in ready_ns):
                yield question, f"Not assessed: the rule had seen too few of the {usable} values."
            elif exceptions := self._exceptions(rule):
                finding = f"Assessed only in part, with no alert in {usable} usable values."
                yield question, finding + exceptions
            else:
                yield question, f"No alert, in {usable} usable values."

    def _exceptions(self, rule: Rule) -> str:
        """The zones of a rule of which its finding says nothing, for all or part of the period."""
        return "".join(
            f" Not watched: {name_of(cover.well, cover.zone)}, "
            + ("throughout." if gaps == [self._span] else f"for {_hours(gaps)}.")
            for cover, gaps in self._gaps
            if gaps and cover.role == rule.role
        )

    def _watched_share(self, gaps: list[Span]) -> tuple[str, str | None]:
        unwatched_ns = sum(stop - start for start, stop in gaps)
        period_ns = self._span[1] - self._span[0]
        longest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS])
        listed = [f"{when(start)} to {when(stop)}" for start, stop in longest]
        listed += [f"and {len(gaps) - _MOST_GAPS} shorter"] * (len(gaps) > _MOST_GAPS)
        return share_text(period_ns - unwatched_ns, period_ns), "; ".join(listed) or None

    def _zones(self) -> Iterator[Sequence[Any]]:
        for name, zone in self._site.zones.items():
            for well, own in {"any other" if zone.wells else "all": zone, **zone.wells}.items():
                depths = (f"{own.top_m:g}", f"{own.bottom_m:g}") if own else (None, None)
                yield name, well, *depths, zone.role

    def _statistics(self, series: Series) -> Any:
        return self._store.execute(
            "SELECT count(*), count(value), min(value), max(value), "
            "min(time_ns) FILTER (WHERE value NOT NULL), "
            "max(time_ns) FILTER (WHERE value NOT NULL) "
            "FROM measurements WHERE series = ? AND time_ns >= ? AND time_ns < ?",
            *(series.id, *self._span),
        ).fetchone()

    def _shifts(self) -> Iterator[Sequence[Any]]:
        kind = kind_of(DIFFERENTIAL)
        for series in measurements.find_series(self._store, DIFFERENTIAL, per_channel=False):
            count, usable, low, high, *ends_ns = self._statistics(series)
            if not usable:
                yield describe(series.tags), f"0 of {count}", None, None, None
                continue
            ends = (curves.latest(self._store, series, at + 1) for at in ends_ns)
            yield (
                describe(series.tags),
                f"{usable} of {count}",
                *(
                    f"{1e3 * (e.value or 0):+.3f} ± {1e3 * (e.sigma or 0):.3f} {kind.unit}"
                    for e in ends
                    if e
                ),
                f"{1e3 * low:+.3f} to {1e3 * high:+.3f} {kind.unit}",
            )

    def _shift_figures(self) -> Iterator[Drawing]:
        found = measurements.find_series(self._store, "dt_s", per_channel=False)
        arrays = {
            describe(t): t
            for t in ({k: v for k, v in s.tags.items() if k != "zone"} for s in found)
        }
        for name, tags in arrays.items():
            yield from self._curves(
                f"Zone shifts for {name}", (DIFFERENTIAL, "dt_s", "rain_mm_h"), tags
            )
            stream = {key: tags[key] for key in ("source", "stream")}
            well = tags.get("well", "")
            if grid := depth_grid(self._site, self._store, DIFFERENTIAL, stream, well, *self._span):
                caption = f"Differential shift by depth for {name}. Grey is no value."
                yield caption, embedded(draw_depth_map(*grid, self._site.zones_in(well)))

    def _curves(
        self, caption: str, kinds: Sequence[str], tags: Tags | None = None
    ) -> Iterator[Drawing]:
        panels = {}
        for kind in kinds:
            own = tags if tags and kind.startswith("dt_") else {}
            lines = {
                describe({k: v for k, v in series.tags.items() if k not in own}): curve
                for series in measurements.find_series(self._store, kind, own, False)
                if (curve := curves.curve(self._store, series, *self._span)).times_ns
            }
            if lines:
                panels[kind_of(kind)] = lines
        if panels:
            marks_ns = [
                each.time_ns
                for each in changes.between(self._store, *self._span)
                if tags and (each.source, each.stream) == (tags["source"], tags["stream"])
            ]
            caption += ". Dashed lines are changes at the site." * bool(marks_ns)
            yield caption, embedded(draw_curves(panels, *self._span, marks_ns))

    def _images(self) -> Iterator[Drawing]:
        for each in curves.newest_figures(self._store, self._span[1]):
            png = products.figure_of(self._store, each.id)
            if png and each.time_ns >= self._span[0] and each.kind != "sweep_proposal":
                yield f"{each.kind}, {describe(each.tags)}, {when(each.time_ns)}", embedded(png)

    def _completeness(self) -> dict[str, Rows]:
        rows = self._store.execute(
            "SELECT source, time_ns, status, reason FROM shots "
            "WHERE run = ? AND time_ns >= ? AND time_ns < ? ORDER BY time_ns",
            *(LIVE_RUN, *self._span),
        ).fetchall()
        table: Rows = []
        for source in dict.fromkeys((*self._site.sources, *(row[0] for row in rows))):
            own = [row for row in rows if row[0] == source]
            counts = Counter(row[2] for row in own)
            times_ns = (
                self._span[0],
                *(row[1] for row in own if row[2] == "processed"),
                self._span[1],
            )
            longest_h = max(b - a for a, b in pairwise(times_ns)) / SECOND_NS / 3600
            table.append((source, *(counts[each] for each in shots.STATUSES), f"{longest_h:.1f} h"))
        reasons = Counter(row[3] for row in rows if row[3])
        return {"shots": table, "reasons": list(reasons.most_common(20))}


def _smallest(cover: ZoneCover) -> str | None:
    smallest_s = cover.public()["smallest_change_s"]
    return f"{1e3 * smallest_s:.3f} ms" if smallest_s else None


def _hours(spans: list[Span]) -> str:
    return f"{math.ceil(sum(stop - start for start, stop in spans) / SECOND_NS / 360) / 10:g} h"


def _test(rule: Rule) -> str:
    kind = kind_of(rule.kind or "")
    if not rule.enabled:
        return "disabled"
    if not rule.change:
        return limits_of(rule)
    least = [kind.text(rule.min_change)] * bool(rule.min_change)
    least += [f"{rule.min_fraction:.0%}"] * bool(rule.min_fraction)
    way = "either way" if rule.change == "either" else rule.change
    return " and ".join([f"a step or drift {way}, beyond the series' scatter", *least])
