"""Turns what was heard in one well into measurements and a catalogue."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from sweepwatch.monitor.geophysics.passive.casing import WellWave
from sweepwatch.monitor.geophysics.passive.cement import BASELINE_WAVES, RECENT_WAVES, cement_proxy
from sweepwatch.monitor.geophysics.passive.events import KINDS, Event
from sweepwatch.monitor.geophysics.passive.families import Families, template_of
from sweepwatch.monitor.geophysics.passive.listener import Findings
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.store import products, wells
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.shots import near
from sweepwatch.monitor.workers.passive.comb_log import CombLog
from sweepwatch.monitor.workers.passive.page import Page
from sweepwatch.monitor.workers.passive.wells import Well
from sweepwatch.quality import Quality
from sweepwatch.timebase import DAY_NS, to_ns

_EVENTS_RECALLED = 300
_LARGEST_HALF = 6e4


class Ledger:
    def __init__(self, store: Store, well: Well, settings: Passive, origin_ns: int) -> None:
        self._page, self._settings = Page(store, well, settings, origin_ns), settings
        self.comb = CombLog(self._page, settings.comb_every_s)
        self.totals: Counter[str] = Counter()
        self._since_s: float | None = None
        self._listened_s = 0.0
        self._counts: Counter[str] = Counter()

    def record(self, found: Findings, shots: Mapping[str, float] | None = None) -> None:
        """`shots` gives the sources that run on their own, and how long each shot is heard."""
        with self._page.store.transaction():
            for window in found.combs:
                self.comb.add(window)
            for wave in found.waves:
                if not self._is_a_shot(wave.time_s, shots or {}):
                    self._casing_wave(wave)
            for event in found.events:
                kind = "shot" if self._is_a_shot(event.time_s, shots or {}) else event.kind
                self.totals[kind] += 1
                if kind in KINDS:
                    self._event(event)
            self._rates(found.listened)

    def families(self) -> Families:
        """As they were before a restart."""
        page = self._page
        known = Families(last=wells.load(page.store, "families", page.tags).get("last", 0))
        for event in products.find(page.store, "event", page.tags, most=_EVENTS_RECALLED):
            family = event.facts.get("family", 0)
            wanted = family and family not in known.templates
            if wanted and (arrays := products.arrays_of(page.store, event.id)):
                known.remember(family, template_of(arrays["waveforms"], float(arrays["rate_hz"])))
        return known

    def _is_a_shot(self, time_s: float, heard_s: Mapping[str, float]) -> bool:
        page = self._page
        return any(
            near(page.store, source, page.time_ns(time_s - length_s / 2), to_ns(length_s / 2 + 0.5))
            for source, length_s in heard_s.items()
        )

    def _casing_wave(self, wave: WellWave) -> None:
        page, time_s = self._page, wave.time_s
        page.write(
            page.value(time_s, "casing_velocity_m_s", wave.velocity_m_s, wave.sigma_m_s),
            page.value(time_s, "casing_attenuation_db_m", wave.attenuation_db_m),
            page.value(time_s, "casing_peak_fall_hz", wave.fall_hz),
        )
        if wave.echo_m is not None:
            page.write(page.value(time_s, "casing_echo_depth_m", wave.echo_m))
        self._cement(time_s, "cement_proxy_m_s", wave.velocity_m_s, {})
        for part in wave.intervals:
            tags = {"interval": f"{part.top_m:.0f}-{part.bottom_m:.0f}"}
            speed = part.velocity_m_s, part.sigma_m_s
            page.write(page.value(time_s, "casing_interval_velocity_m_s", *speed, tags=tags))
            self._cement(time_s, "cement_interval_proxy_m_s", part.velocity_m_s, tags)

    def _cement(self, time_s: float, kind: str, velocity_m_s: float, tags: dict[str, str]) -> None:
        page = self._page
        state = wells.load(page.store, "cement", page.tags | tags)
        baseline = [*state.get("baseline", []), velocity_m_s][:BASELINE_WAVES]
        recent = [*state.get("recent", []), velocity_m_s][-RECENT_WAVES:]
        wells.save(page.store, "cement", page.tags | tags, {"baseline": baseline, "recent": recent})
        if proxy := cement_proxy(baseline, recent):
            origin = {"reference_m_s": float(np.median(baseline))}
            page.write(page.value(time_s, kind, *proxy, tags=tags, origin=origin))
        else:
            page.write(page.value(time_s, kind, None, quality=Quality.NO_BASELINE, tags=tags))

    def _event(self, event: Event) -> None:
        page, arrays = self._page, None
        self._counts[event.kind] += 1
        facts = {**event.summary(), "lead_s": event.lead_s}
        kept = wells.waveforms_kept(page.store, page.tags, page.time_ns(event.time_s) - DAY_NS)
        if event.waveforms is not None and kept < self._settings.waveforms_per_day:
            halves = np.clip(event.waveforms, -_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
            arrays = {"waveforms": halves, "rate_hz": event.rate_hz}
        if "p_picks_s" in facts:
            facts["pick_channels"] = page.well.channels[page.well.string.axial].tolist()
        page.keep("event", event.time_s, facts, arrays)
        if facts.get("family", 0) > wells.load(page.store, "families", page.tags).get("last", 0):
            wells.save(page.store, "families", page.tags, {"last": facts["family"]})

    def _rates(self, listened: list[tuple[float, float]]) -> None:
        """Per hour of listening, so that sweeps and gaps do not lower them."""
        if not listened:
            return
        page, end_s = self._page, listened[-1][1]
        self._since_s = listened[0][0] if self._since_s is None else self._since_s
        self._listened_s += sum(stop_s - start_s for start_s, stop_s in listened)
        every_s = self._settings.event_rate_every_s
        if abs(end_s - self._since_s) < every_s or self._listened_s < 0.1 * every_s:
            return
        hours = self._listened_s / 3600
        for kind in KINDS:
            rate = self._counts[kind] / hours, max(self._counts[kind], 1) ** 0.5 / hours
            page.write(page.value(end_s, "event_rate_per_h", *rate, tags={"event": kind}))
        self._since_s, self._listened_s, self._counts = end_s, 0.0, Counter()
