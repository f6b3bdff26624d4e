"""The report on located events and the traffic light."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepwatch.kinds import kind_of
from sweepwatch.monitor.figures.field import draw_magnitudes
from sweepwatch.monitor.figures.report import with_gaps
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.web.field.events import (
    ShownEvent,
    count_by_light,
    events_in,
    magnitude_limits,
)
from sweepwatch.monitor.web.report.gaps import Span
from sweepwatch.monitor.web.report.parts import Drawing, embedded, when
from sweepwatch.timebase import DAY_NS, SECOND_NS

_LARGEST = 10
_SCALES = {"magnitude": "Mw", "relative_magnitude": "relative size"}


class SeismicityReport:
    def __init__(self, site: Site, store: Store, span: Span) -> None:
        self._site, self._store, self._span = site, store, span
        self.events, self._count = events_in(store, *span)

    def finding(self) -> str:
        lights = count_by_light(self._store, *self._span)
        sized = [e.facts["magnitude"] for e in self.events if e.facts.get("magnitude") is not None]
        largest = f", the largest of Mw {max(sized):.1f}" if sized else ""
        said = f"Events: {self._count}{largest}." if self._count else "No event was catalogued."
        if lights:
            return said + "".join(f" {name.capitalize()}: {n}." for name, n in lights.items())
        if not self._site.traffic_light.limits:
            return f"{said} The traffic light has no limits."
        return said + " None reached a limit." * bool(self._count)

    def rows(self) -> Iterator[Sequence[Any]]:
        """The largest, and those that the light took notice of."""
        ranked = sorted(self.events, key=_size, reverse=True)
        listed = {each.id for each in ranked[:_LARGEST]}
        for event in self.events:
            facts = event.facts
            if event.id in listed or facts.get("light"):
                known = [key for key in _SCALES if facts.get(key) is not None]
                axes = () if event.place_m is None else "xyz" if event.compact else "z"
                yield (
                    when(event.time_ns),
                    facts.get("kind"),
                    next((f"{_SCALES[key]} {facts[key]:.1f}" for key in known), None),
                    *(
                        f"{facts[f'{a}_m']:.0f} ± {facts[f'{a}_sigma_m']:.0f}"
                        if a in axes
                        else None
                        for a in "xyz"
                    ),
                    facts.get("pgv_m_s") and kind_of("event_pgv_m_s").text(facts["pgv_m_s"], 2),
                    facts.get("light"),
                )

    def figures(self) -> Iterator[Drawing]:
        sizes = {
            scale: own
            for key, scale in _SCALES.items()
            if (
                own := [
                    (e.time_ns / SECOND_NS, e.facts[key], e.facts.get("light"))
                    for e in self.events
                    if e.facts.get(key) is not None
                ]
            )
        }
        if not sizes:
            return
        rates = {}
        for series in measurements.find_series(self._store, "injection_kg_s", per_channel=False):
            if (curve := curves.curve(self._store, series, *self._span)).times_ns:
                days, rows = with_gaps(
                    np.array(curve.times_ns) / DAY_NS, np.array([curve.values], float)
                )
                rates[series.tags["gauge"]] = days, rows[0]
        limits = magnitude_limits(self._site)
        caption = "The events' sizes." + " Dashed lines are the traffic light's limits." * bool(
            limits
        )
        caption += f" Of {self._count}, the newest and the largest." * (
            self._count > len(self.events)
        )
        period_s = self._span[0] / SECOND_NS, self._span[1] / SECOND_NS
        yield caption, embedded(draw_magnitudes(sizes, limits, rates, period_s))


def _size(event: ShownEvent) -> list[float]:
    return [-np.inf if (size := event.facts.get(key)) is None else size for key in _SCALES]
