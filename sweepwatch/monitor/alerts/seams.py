"""Keeps a detector's past valid across a tie, an edit or renaming of a zone, and an upgrade."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.kinds import DIFFERENTIAL, kind_of
from sweepwatch.monitor.alerts.coverage_words import name_of
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.geophysics.active.ties import zone_tie_sigma_s
from sweepwatch.monitor.geophysics.active.zones import channels_per_gauge, edit_step, zone_mean
from sweepwatch.monitor.geophysics.change import NOISE_REACH
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baseline_notes, baselines, changes, curves, measurements
from sweepwatch.monitor.store.changes import Change
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Series
from sweepwatch.monitor.store.past_shifts import places_then
from sweepwatch.monitor.workers.results import zone_channels

CARRIED_KINDS = ("dt_s", DIFFERENTIAL)

_COMPARED_VALUES = 30  # their median is good to a quarter of one value's scatter
_ROUNDING_S = 1e-8  # a profile is stored as float32


class Step(NamedTuple):
    size_s: float = 0.0
    sigma_s: float = 0.0


class Forerunner(NamedTuple):
    series: Series
    watcher: Watcher
    dropped: bool  # the rule no longer watches it


class Seams:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._tie_sigma_s = lru_cache(maxsize=1024)(self._find_tie_sigma_s)

    def across_ties(self, series: Series, sample: Sample, datum: int | None) -> Sample:
        """A value of a tied baseline runs on from the first one's, less surely."""
        if datum is None:
            return sample
        tags = tuple(series.tags.items())
        sigma_s = self._tie_sigma_s(sample.baseline, series.kind, tags)
        return sample._replace(baseline=datum, tie_sigma=sigma_s)

    def follow_edit(
        self, watcher: Watcher, series: Series, time_ns: int, settings: str | None
    ) -> None:
        """Move the normal by what the edit alone did, so that a change across it still shows."""
        last = self._last_values(series, time_ns)
        if not last or last[0].origin.get("settings") == settings:
            return
        if (step := self._step(last, series)) and step != Step():
            watcher.follow_edit(*step)
            self._record(series, time_ns, "was edited, or its reference was", step)

    def follow_matching(
        self, watcher: Watcher, series: Series, sample: Sample, baseline: int | None
    ) -> None:
        """Move the normal, at a series' first matched value, by what its old method had left in it.

        The two methods differ by a plume's reflection, which the normal holds, and by today's
        weather, which it does not. So it moves only towards the new value, and no further than
        that difference or than zero, which is the baseline's own level.
        """
        watcher.matched = True
        tags = {key: series.tags.get(key, "") for key in ("source", "stream")}
        raw = measurements.find_series(self._store, "dt_s", tags, per_channel=True)
        if not (watcher.detector.learnt and raw and (geometry := self._geometry(baseline))):
            return
        masks = self._channels(geometry, series.kind, dict(series.tags))
        value = sample.point.value
        if np.isfinite(by_method := value - self._from_profile(raw[0], sample.time_ns, masks)):
            last = watcher.detector.expected + watcher.detector.departure
            bounds = 0, by_method, -last
            step = float(np.clip(value - last, min(bounds), max(bounds)))
            watcher.follow_edit(step, sample.point.sigma)

    def inherit(
        self, series: Series, forerunners: Sequence[Forerunner], time_ns: int
    ) -> Watcher | None:
        """From the forerunner whose values the new series would best have matched."""
        able = []
        for each in forerunners:
            step = self._step(self._last_values(each.series, time_ns), series)
            # One that carries on keeps its own trouble, and at a site's start has nothing to give.
            calm = each.watcher.state != "firing" and each.watcher.detector.learnt
            if each.dropped or (step and calm):
                able.append((step is None, step or Step(), each))
        if not able:
            return None
        _, step, best = min(able, key=lambda each: (each[0], float(np.hypot(*each[1]))))
        best.watcher.follow_edit(*step)
        name = best.series.tags["zone"]
        renamed = name if best.dropped and step == Step() else None
        self._record(series, time_ns, f"carries on from {name}", step, renamed)
        return replace(best.watcher, last_ns=None)

    def _last_values(self, series: Series, time_ns: int) -> list[Measurement]:
        """Newest first, and all made alike."""
        times_ns = curves.good_times_ns(self._store, series, 0, time_ns, _COMPARED_VALUES)
        found = [curves.latest(self._store, series, each + 1) for each in times_ns]
        values = [each for each in found if each]
        made = [(each.origin.get("settings"), each.origin.get("baseline")) for each in values]
        return [each for each, way in zip(values, made, strict=True) if way == made[0]]

    def _step(self, last: Sequence[Measurement], series: Series) -> Step | None:
        """From those values to what `series` would have been. None if that cannot be known."""
        tags = {key: series.tags.get(key, "") for key in ("source", "stream")}
        found = measurements.find_series(self._store, series.kind, tags, per_channel=True)
        geometry = self._geometry(last[0].origin.get("baseline")) if last and found else None
        if geometry is None:
            return None
        masks = self._channels(geometry, series.kind, dict(series.tags))
        differences = [
            self._from_profile(found[0], each.time_ns, masks) - (each.value or 0) for each in last
        ]
        known = np.array(differences)[np.isfinite(differences)]
        if not len(known):
            return None
        if np.abs(known).max() < _ROUNDING_S:
            return Step()
        return Step(*edit_step(known, len(last[0].origin.get("shots", ())) or 1))

    def _from_profile(self, profiles: Series, time_ns: int, masks: Sequence[Mask]) -> float:
        """The mean over the first mask, less that over any second. NaN if there is none."""
        profile = curves.profile_before(self._store, profiles, time_ns + 1)
        if not profile or profile.time_ns != time_ns or profile.sigmas is None:
            return np.nan
        dt_s, sigmas_s = profile.values.astype(float), profile.sigmas.astype(float)
        means = [zone_mean(dt_s[each], sigmas_s[each]) for each in masks]
        own, *reference = (each.value if each else np.nan for each in means)
        return own - sum(reference)

    def _geometry(self, number: int | None) -> Geometry | None:
        baseline = next((each for each in baselines.every(self._store) if each.id == number), None)
        if baseline is None or baseline.stream not in self._site.streams:
            return None
        count = baseline.layout["channels"]
        return places_then(self._site, self._store, baseline.stream, baseline.id, count)

    def _channels(self, geometry: Geometry, kind: str, tags: dict[str, str]) -> list[Mask]:
        """The zone's, and for a differential shift the reference's."""
        both = zone_channels(geometry, self._site.zones, tags["zone"], tags.get("well", ""))
        return list(both if kind == DIFFERENTIAL else both[:1])

    def _find_tie_sigma_s(self, number: int, kind: str, tags: tuple[tuple[str, str], ...]) -> float:
        sigmas_s = baseline_notes.tie_sigma_s(self._store.baseline_path(number))
        if sigmas_s is None or (geometry := self._geometry(number)) is None:
            return 0.0
        [layout] = [each.layout for each in baselines.every(self._store) if each.id == number]
        correlated = channels_per_gauge(layout.get("gauge_length_m"), layout.get("spacing_m"))
        masks = self._channels(geometry, kind, dict(tags))
        return float(np.linalg.norm([zone_tie_sigma_s(sigmas_s[m], correlated) for m in masks]))

    def _record(
        self, series: Series, time_ns: int, what: str, step: Step, former: str | None = None
    ) -> None:
        tags, kind = series.tags, kind_of(series.kind)
        sure = abs(step.size_s) > max(NOISE_REACH * step.sigma_s, _ROUNDING_S)
        text = f"The zone {name_of(tags.get('well', ''), tags['zone'])} {what}"
        if sure:
            text += f". That alone moves its values by {kind.text(step.size_s, 2, signed=True)}"
        change = Change(
            "zone_edited", time_ns, tags.get("source", ""), tags.get("stream", ""), text
        )
        where = replace(change, well=tags.get("well"), zone=tags["zone"], former_zone=former)
        changes.record(self._store, replace(where, step_s=step.size_s if sure else None))
