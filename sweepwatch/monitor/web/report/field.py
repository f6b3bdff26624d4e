"""The report on where change has been found, and on how much of the field was watched."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepwatch.monitor.figures.field import DrawnEvent, DrawnLevel, draw_extent, draw_map
from sweepwatch.monitor.geophysics.field.outlines import hull_of, ribbons_of
from sweepwatch.monitor.settings.layout import layout_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.web.field.events import ShownEvent
from sweepwatch.monitor.web.field.injection import InjectedMass
from sweepwatch.monitor.web.field.record import ROLES, FieldRecord, Level
from sweepwatch.monitor.web.report.gaps import Span, unimaged_spans
from sweepwatch.monitor.web.report.parts import Drawing, embedded, share_text, when
from sweepwatch.timebase import SECOND_NS, to_ns

_MOMENTS = 24  # at which the field is looked at, for its mean and for the plume's growth


class FieldReport:
    def __init__(self, site: Site, store: Store, span: Span) -> None:
        self._site, self._store, self._span = site, store, span
        self._record, self._layout = FieldRecord(site, store), layout_of(site)
        self._end = self._record.at(span[1] - 1)
        middles_ns = np.linspace(*span, 2 * _MOMENTS + 1)[1::2]
        self._moments = [self._record.at(round(each)) for each in middles_ns]
        strips = (
            pair.tracked.strip
            for levels in (*self._moments, self._end)
            for level in levels.values()
            for pair in level.pairs
        )
        reach_m = [ring for each in strips for ring in ribbons_of(each, np.isfinite(each.x_m))]
        self._whole_m2 = hull_of(np.vstack([self._layout.corners_m(), *reach_m])).area_m2

    def whole_area(self) -> str:
        return _area(self._whole_m2)

    def finding(self) -> str:
        said = []
        for role, level in self._end.items():
            if (first_s := level.first_change_s) is not None:
                found = f"about {_area(level.changed.area_m2)} changed, "
                found += f"the first by {when(to_ns(first_s))}"
            elif level.seen.polygons:
                found = f"no change in the {_area(level.seen.area_m2)} seen"
            else:
                found = "not seen"
            said.append(f"{ROLES[role]}: {found}.")
        return " ".join(said)

    def coverage(self) -> Iterator[Sequence[Any]]:
        """For each level that has had an image."""
        period_ns = self._span[1] - self._span[0]
        for role, title in ROLES.items():
            moments = [each[role] for each in self._moments]
            if not any(each.pairs for each in (*moments, self._end[role])):
                continue
            gaps = unimaged_spans(self._site, self._store, role, self._span)
            mean_m2 = float(np.mean([each.seen.area_m2 for each in moments]))
            pooled = Level([pair for each in moments for pair in each.pairs])
            yield (
                title,
                share_text(period_ns - sum(stop - start for start, stop in gaps), period_ns),
                *(
                    share_text(each, self._whole_m2)
                    for each in (mean_m2, self._end[role].seen.area_m2)
                ),
                *(size and f"{100 * size:.2g}%" for size in map(pooled.smallest, (0.5, 0.9))),
            )

    def spots(self) -> Iterator[Sequence[Any]]:
        for name, spot in self._site.spots.items():
            yield name, *(level.at_spot(spot) for level in self._end.values())

    def map(self, events: Sequence[ShownEvent]) -> Iterator[Drawing]:
        if not len(self._layout.corners_m()):
            return
        levels = {
            r: DrawnLevel(ROLES[r], each.seen, each.felt, each.fronts)
            for r, each in self._end.items()
        }
        drawn = [
            DrawnEvent(
                e.place_m if e.compact else None, e.region_m(np.eye(3)[:2]), e.facts.get("light")
            )
            for e in events
        ]
        caption = f"The field on {when(self._span[1])}, with when the change had come."
        if any(len(each.region_m) for each in drawn):
            caption += " The period's events, at any depth, are drawn with their 95% regions."
        yield caption, embedded(draw_map(self._layout, levels, drawn))

    def extent(self, masses: Sequence[InjectedMass]) -> Iterator[Drawing]:
        imaged_ns = self._record.times_ns()
        start_ns, stop_ns = self._span
        if not imaged_ns or imaged_ns[0] >= stop_ns or imaged_ns[-1] < start_ns:
            return
        ends_ns = max(imaged_ns[0], start_ns), min(imaged_ns[-1], stop_ns - 1)
        areas_m2 = {}  # by the time of the newest strip, which is what the mass goes with
        for step in range(_MOMENTS + 1):
            time_ns = ends_ns[0] + (ends_ns[1] - ends_ns[0]) * step // _MOMENTS
            level = self._record.at(time_ns)["reservoir"]
            if any(pair.seen.any() for pair in level.pairs):
                areas_m2[max(pair.time_ns for pair in level.pairs)] = level.changed.area_m2
            else:
                areas_m2[time_ns] = np.nan
        times_ns, sizes_m2 = np.array(sorted(areas_m2.items())).T
        if np.isnan(sizes_m2).all():
            return
        times_s = times_ns / SECOND_NS
        masses_kg = {m.name: own for m in masses if np.isfinite(own := m.at_kg(times_s)).any()}
        caption = "The area of the reservoir that has changed."
        caption += " No gauge gave the injected mass or its rate." * (not masses_kg)
        yield caption, embedded(draw_extent(times_s, sizes_m2, masses_kg))


def _area(area_m2: float) -> str:
    """To two figures, which is more than the strips' widths justify."""
    return f"{float(f'{area_m2:.2g}'):,.0f} m²"
