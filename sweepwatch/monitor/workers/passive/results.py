"""Stores one well's passive results as measurements and a catalogue."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from sweepwatch.monitor.geophysics.passive.casing import GuidedWave
from sweepwatch.monitor.geophysics.passive.cement import cement_proxy, median_velocity, with_wave
from sweepwatch.monitor.geophysics.passive.events import KINDS, DetectedEvent, event_rate_per_h
from sweepwatch.monitor.geophysics.passive.multiplets import Multiplets, template_of
from sweepwatch.monitor.geophysics.passive.processor import PassiveResults
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.store import catalogue, products, wells
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.shots import near
from sweepwatch.monitor.workers.passive.comb_results import CombResultWriter
from sweepwatch.monitor.workers.passive.well_store import WellStore
from sweepwatch.monitor.workers.passive.wells import MonitoredWell
from sweepwatch.quality import Quality
from sweepwatch.timebase import DAY_NS, to_ns

# Design choices.
_EVENTS_RECALLED = 300  # after a restart, for their multiplets
_SHOT_MARGIN_S = 0.5
_LEAST_ANALYSED_SHARE = 0.1  # of a period, for it to have an event rate
_LARGEST_FLOAT16 = 6e4  # the type overflows above 65,504


class PassiveResultWriter:
    def __init__(
        self, store: Store, well: MonitoredWell, settings: Passive, origin_ns: int
    ) -> None:
        self._out, self._settings = WellStore(store, well, settings, origin_ns), settings
        self.comb = CombResultWriter(self._out, settings.comb_every_s)
        self.totals: Counter[str] = Counter()
        self._since_s: float | None = None
        self._analysed_s = 0.0
        self._counts: Counter[str] = Counter()

    def record(self, found: PassiveResults, shots: Mapping[str, float] | None = None) -> None:
        """`shots` gives the impulsive sources, and how long each one's record is."""
        with self._out.store.transaction():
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
                elif kind != "shot" and _is_unconfirmed(event):  # locating may yet confirm it
                    self._out.keep(catalogue.UNCONFIRMED, event.time_s, event.summary(), None)
            for event in found.revised:
                self._revise(event, self._is_a_shot(event.time_s, shots or {}))
            self._rates(found.analysed)

    def multiplets(self) -> Multiplets:
        """As they were before a restart."""
        out = self._out
        known = Multiplets(last=wells.load(out.store, "families", out.tags).get("last", 0))
        for event in products.find(out.store, "event", out.tags, most=_EVENTS_RECALLED):
            number = event.facts.get("family", 0)
            wanted = number and number not in known.templates
            if wanted and (arrays := products.arrays_of(out.store, event.id)):
                known.remember(number, template_of(arrays["waveforms"], float(arrays["rate_hz"])))
        return known

    def _is_a_shot(self, time_s: float, lengths_s: Mapping[str, float]) -> bool:
        out = self._out
        return any(
            near(
                out.store,
                source,
                out.time_ns(time_s - length_s / 2),
                to_ns(length_s / 2 + _SHOT_MARGIN_S),
            )
            for source, length_s in lengths_s.items()
        )

    def _casing_wave(self, wave: GuidedWave) -> None:
        out, time_s = self._out, wave.time_s
        out.write(
            out.value(time_s, "casing_velocity_m_s", wave.velocity_m_s, wave.sigma_m_s),
            out.value(time_s, "casing_attenuation_db_m", wave.attenuation_db_m),
            out.value(time_s, "casing_peak_fall_hz", wave.fall_hz),
        )
        if wave.echo_m is not None:
            out.write(out.value(time_s, "casing_echo_depth_m", wave.echo_m))
        self._cement(time_s, "cement_proxy_m_s", wave.velocity_m_s, {})
        for part in wave.intervals:
            tags = {"interval": f"{part.top_m:.0f}-{part.bottom_m:.0f}"}
            speed = part.velocity_m_s, part.sigma_m_s
            out.write(out.value(time_s, "casing_interval_velocity_m_s", *speed, tags=tags))
            self._cement(time_s, "cement_interval_proxy_m_s", part.velocity_m_s, tags)

    def _cement(self, time_s: float, kind: str, velocity_m_s: float, tags: dict[str, str]) -> None:
        out = self._out
        state = wells.load(out.store, "cement", out.tags | tags)
        history = state.get("baseline", []), state.get("recent", [])
        baseline, recent = with_wave(*history, velocity_m_s)
        wells.save(out.store, "cement", out.tags | tags, {"baseline": baseline, "recent": recent})
        if proxy := cement_proxy(baseline, recent):
            origin = {"reference_m_s": median_velocity(baseline)[0]}
            out.write(out.value(time_s, kind, *proxy, tags=tags, origin=origin))
        else:
            out.write(out.value(time_s, kind, None, quality=Quality.NO_BASELINE, tags=tags))

    def _event(self, event: DetectedEvent) -> None:
        out, arrays = self._out, None
        self._counts[event.kind] += 1
        facts = {**event.summary(), "lead_s": event.lead_s}
        kept = wells.waveforms_kept(out.store, out.tags, out.time_ns(event.time_s) - DAY_NS)
        if event.waveforms is not None and kept < self._settings.waveforms_per_day:
            waveforms = np.clip(event.waveforms, -_LARGEST_FLOAT16, _LARGEST_FLOAT16).astype(
                np.float16
            )
            arrays = {"waveforms": waveforms, "rate_hz": event.rate_hz}
        if "p_picks_s" in facts:
            facts["pick_channels"] = out.well.channels[out.well.array.axial].tolist()
        out.keep("event", event.time_s, facts, arrays)
        if facts.get("family", 0) > wells.load(out.store, "families", out.tags).get("last", 0):
            wells.save(out.store, "families", out.tags, {"last": facts["family"]})

    def _revise(self, event: DetectedEvent, is_a_shot: bool) -> None:
        """An event that was stored early gets its final facts, or is withdrawn."""
        out, kind = self._out, "shot" if is_a_shot else event.kind
        time_ns = out.time_ns(event.time_s)
        for stored in products.find(out.store, "event", out.tags, time_ns, time_ns + 1):
            for counts in (self.totals, self._counts):
                counts[stored.facts["kind"]] = max(counts[stored.facts["kind"]] - 1, 0)
                counts[kind] += 1
            if kind in KINDS:
                product = "event"
            elif not is_a_shot and _is_unconfirmed(event):
                product = catalogue.UNCONFIRMED
            else:
                product = catalogue.WITHDRAWN
            wells.revise_event(out.store, stored, product, stored.facts | event.summary())

    def _rates(self, analysed: list[tuple[float, float]]) -> None:
        """Per hour analysed, so that gaps do not lower them."""
        if not analysed:
            return
        out, end_s = self._out, analysed[-1][1]
        self._since_s = analysed[0][0] if self._since_s is None else self._since_s
        self._analysed_s += sum(stop_s - start_s for start_s, stop_s in analysed)
        every_s = self._settings.event_rate_every_s
        if (
            abs(end_s - self._since_s) < every_s
            or self._analysed_s < _LEAST_ANALYSED_SHARE * every_s
        ):
            return
        for kind in KINDS:
            rate = event_rate_per_h(self._counts[kind], self._analysed_s)
            out.write(out.value(end_s, "event_rate_per_h", *rate, tags={"event": kind}))
        self._since_s, self._analysed_s, self._counts = end_s, 0.0, Counter()


def _is_unconfirmed(event: DetectedEvent) -> bool:
    return event.attributes.get("cause") == "unconfirmed"
