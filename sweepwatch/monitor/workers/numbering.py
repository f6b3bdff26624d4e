"""Which of a shot's channels are which of the site file's, by what the record itself states."""

from collections.abc import Callable
from typing import Any

from sweepwatch.monitor.acquisition.raw_record import RawRecord
from sweepwatch.monitor.acquisition.spool import Manifest
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.processing import Processing
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baseline_notes, changes
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers import legacy_scale
from sweepwatch.monitor.workers.baseline_layout import (
    in_numbering_of,
    same_shape,
)
from sweepwatch.monitor.workers.lineage import Lineage, worked_on
from sweepwatch.monitor.workers.placing import Occasion, Placing

# By source, stream and time: where the channels lay then, if the site file has since followed them.
FormerGeometry = Callable[[str, str, int], Geometry | None]


def processing_of(site: Site, source: str) -> Processing:
    listened = site.listen.get(source)
    return listened.processing(site.processing) if listened else site.processing


class Numbering:
    def __init__(
        self,
        site: Site,
        store: Store,
        run: int,
        lineage: Lineage,
        placing: Placing,
        former_geometry: FormerGeometry,
    ) -> None:
        self._site, self._store, self._run = site, store, run
        self._lineage, self._placing, self._former_geometry = lineage, placing, former_geometry

    def fits(self, baseline: Baseline, raw: RawRecord, stated: dict[str, Any]) -> bool:
        shape, offset = in_numbering_of(baseline.layout, stated, raw.layout.spacing_m)
        if offset and self._is_timed_by(baseline.source, baseline.stream):
            return False  # the pilot or the trigger would be another place's
        return same_shape(shape, legacy_scale.corrected_layout(baseline.layout, shape))

    def _is_timed_by(self, source: str, stream: str) -> bool:
        if listened := self._site.listen.get(source):
            channels = listened.pilot, listened.trigger
        else:
            channels = self._site.sources[source].pilot, self._site.sources[source].fallback_pilot
        return any(each and each.stream == stream for each in channels)

    def numbered(
        self,
        manifest: Manifest,
        stream: str,
        baseline: Baseline | None,
        raw: RawRecord,
        stated: dict[str, Any],
    ) -> tuple[Baseline | None, dict[str, Any], int]:
        """The baseline, the shot's shape and its offset, in the site file's numbering."""
        spacing_m = raw.layout.spacing_m
        if baseline:
            _, offset = in_numbering_of(baseline.layout, stated, spacing_m)
            if offset and baseline.state == "ready":
                geometry = self.geometry(manifest, stream, raw.layout.channels)
                at = self.occasion(manifest, baseline)._replace(geometry=geometry)
                baseline = self._placing.follow_start(baseline, stated, offset, at)
            return baseline, *in_numbering_of(baseline.layout, stated, spacing_m)
        # While the site file is as it was, it speaks of the last baseline's channels.
        if last := self._lineage.predecessor(manifest.source, stream):
            shape, offset = in_numbering_of(last.layout, stated, spacing_m)
            stored = baseline_notes.places(self._store.baseline_path(last.id))
            geometry = self.geometry(manifest, stream, last.layout["channels"])
            if (
                offset
                and last.layout.get("spacing_m") == stated.get("spacing_m")
                and stored
                and baseline_notes.same_places(stored, geometry)
                and not changes.open_move(self._store, last.id, self._run)
                and not self._is_timed_by(manifest.source, stream)
            ):
                return None, shape | {"parent": last.id}, offset
        return None, stated, 0

    def geometry(self, manifest: Manifest, stream: str, channels: int) -> Geometry:
        former = self._former_geometry(manifest.source, stream, manifest.time_ns)
        if former and len(former.wells) == channels:
            return former
        return geometry_of(self._site.streams[stream], channels)

    def occasion(self, manifest: Manifest, baseline: Baseline) -> Occasion:
        channels = baseline.layout["channels"]
        settings = processing_of(self._site, manifest.source)
        return Occasion(
            manifest.time_ns,
            self.geometry(manifest, baseline.stream, channels),
            ShiftParameters(
                settings.window_s,
                baseline.parameters.method,
                settings.time_zero_s,
                settings.stretching,
            ),
            worked_on(self._lineage.orders(baseline, manifest.time_ns), channels),
        )
