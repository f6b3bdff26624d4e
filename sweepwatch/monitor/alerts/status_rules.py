"""The rules that watch the equipment and the daemon rather than a series."""

import sqlite3

import numpy as np
import structlog

from sweepwatch.monitor.alerts import output_rules, source_rules
from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.alerts.coverage import Coverage
from sweepwatch.monitor.alerts.coverage_rules import CoverageRules
from sweepwatch.monitor.alerts.findings import Finding, Part
from sweepwatch.monitor.alerts.scope import is_current
from sweepwatch.monitor.alerts.traffic_light import light_checks
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, changes, curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import LAST_NS, Profile, Series
from sweepwatch.quality import Quality

log = structlog.get_logger()

_DEAD_SHOTS = 3
_CHANGES_TOLD = "changes told"
_WHOLE = {"all": Part()}


class StatusRules:
    def __init__(self, site: Site, store: Store, coverage: Coverage) -> None:
        self._site, self._store, self._coverage = site, store, coverage
        self._clock_steps: dict[str, int] = {}
        self.failed: set[str] = set()  # the rules that could not be judged last time

    def findings(self, status: Status, now_ns: int) -> list[Finding]:
        """Only what is wrong now. One rule's failure must not keep another's alert back."""
        checks: Checks = {
            **source_rules.CHECKS,
            **light_checks(self._site, self._store, now_ns),
            "stale-data": (_stale_data, "overview"),
            **CoverageRules(self._site, self._store, self._coverage, now_ns).checks,
            "clock-step": (self._clock_step, "overview"),
            "unread-file": (self._unread_file, "overview"),
            "dead-channels": (self._dead_channels, "shifts"),
            "zone-edited": (self._zone_edited, "shifts"),
            "low-disk": (_low_disk, "overview"),
            **output_rules.CHECKS,
            "part-failed": (_part_failed, "overview"),
        }
        rules, found, failed = self._site.alerts.rules, [], set()
        for name, (check, page) in checks.items():
            try:
                for trouble in check(rules[name], status) if rules[name].enabled else ():
                    parts = trouble[2] if len(trouble) == 3 else _WHOLE
                    found.append(Finding(name, trouble[0], "firing", trouble[1], page, parts))
            except sqlite3.Error:
                raise  # the transaction may be gone
            except Exception as error:
                if name not in self.failed:
                    log.exception("rule failed", rule=name)
                failed.add(name)
                if rules["part-failed"].enabled:
                    place, text = {"part": f"rule {name}"}, f"It cannot be judged: {error!r}"
                    found.append(Finding("part-failed", place, "firing", text, parts=_WHOLE))
        self.failed = failed
        return found

    def _clock_step(self, _: Rule, status: Status) -> Trouble:
        for name, stream in status.get("streams", {}).items():
            before, self._clock_steps[name] = self._clock_steps.get(name, 0), stream["clock_steps"]
            reasons = (
                (source.get("last_shot") or {}).get("reason") or ""
                for source in status["sources"].values()
            )
            if stream["clock_steps"] > before:
                yield {"stream": name}, f"Its timestamps have stepped {stream['clock_steps']} times"
            elif any(f"{name}: timing" in reason.split("; ") for reason in reasons):
                yield {"stream": name}, "Its timestamps stepped or disagreed in the last shot"

    def _unread_file(self, _: Rule, status: Status) -> Trouble:
        for name, stream in status.get("streams", {}).items():
            key, last = f"set aside {name}", stream.get("last_set_aside")
            if last and last != alerts.recall(self._store, key):
                alerts.remember(self._store, key, last)
                yield {"stream": name}, f"It was set aside: {last}"

    def _zone_edited(self, rule: Rule, _: Status) -> Trouble:
        """What an edit brings into a zone is no new change, but nor is it taken in unseen."""
        known, told = changes.every(self._store), alerts.recall(self._store, _CHANGES_TOLD) or 0
        if len(known) > told:
            alerts.remember(self._store, _CHANGES_TOLD, len(known))
        for change in known[told:]:
            zone = self._site.zones.get(change.zone or "")
            if zone and zone.role == "above_seal" and abs(change.step_s or 0) > (rule.above or 0):
                place = {"zone": change.zone or ""} | ({"well": change.well} if change.well else {})
                yield place, change.text

    def _dead_channels(self, rule: Rule, _: Status) -> Trouble:
        worst: dict[str, tuple[float, str]] = {}
        for series in measurements.find_series(self._store, "dt_s", per_channel=True):
            share, text = self._newly_dead(series)
            if share > (rule.above or 0) and is_current(self._site, series):
                stream = series.tags["stream"]
                worst[stream] = max(worst.get(stream, (0, "")), (share, text))
        for stream, (share, text) in worst.items():
            yield {"stream": stream}, text, {"dead": Part(size=share, at_least=share)}

    def _newly_dead(self, series: Series) -> tuple[float, str]:
        """Of the channels that have worked under this baseline, those dead in the last shots."""
        key = f"channels {series.id}"
        saved = alerts.recall(self._store, key) or {}
        if saved.get("time_ns") == curves.last_time_ns(self._store, series):
            return saved.get("share", 0.0), saved.get("text", "")
        profiles, stop_ns = list[Profile](), LAST_NS
        while len(profiles) < _DEAD_SHOTS + 1:
            if (profile := curves.profile_before(self._store, series, stop_ns)) is None:
                break
            profiles.append(profile)
            stop_ns = profile.time_ns
        baseline = profiles[0].origin.get("baseline")
        flags = np.array([p.qualities for p in profiles if p.origin.get("baseline") == baseline])
        worked = (flags == Quality.OK).any(axis=0)
        if saved.get("baseline") == baseline and "worked" in saved:
            worked |= np.unpackbits(np.array(saved["worked"], np.uint8), count=len(worked)) > 0
        if (flags[0] == Quality.OK).any() or (flags[0] == Quality.DEAD).any():
            dead = np.flatnonzero(worked & (flags[:_DEAD_SHOTS] == Quality.DEAD).all(axis=0))
            share = len(dead) / max(int(worked.sum()), 1)
            text = f"{len(dead)} of {worked.sum()} channels are dead: {_ranges(dead.tolist())}"
            if share >= saved.get("share", 0) or (flags[:_DEAD_SHOTS] == Quality.OK).any(1).all():
                saved |= {"share": share, "text": text}  # a failed shot revives nothing
        saved |= {"time_ns": profiles[0].time_ns, "baseline": baseline}
        alerts.remember(self._store, key, saved | {"worked": np.packbits(worked).tolist()})
        return saved.get("share", 0.0), saved.get("text", "")


def _ranges(channels: list[int]) -> str:
    known = set(channels)
    starts = [each for each in channels if each - 1 not in known]
    stops = [each + 1 for each in channels if each + 1 not in known]
    spans = [f"{a}:{b}" if b > a + 1 else str(a) for a, b in zip(starts, stops, strict=True)]
    return ", ".join(spans[:8]) + (" and more" if len(spans) > 8 else "")


def _stale_data(_: Rule, status: Status) -> Trouble:
    for section in ("streams", "gauges"):
        for name, device in status.get(section, {}).items():
            if device.get("connected") is False:
                why = device.get("error") or "it has not connected"
                yield {section.removesuffix("s"): name}, f"No data is arriving: {why}"


def _low_disk(rule: Rule, status: Status) -> Trouble:
    free = status.get("disk", {}).get("free_bytes")
    if free is not None and free < (rule.below or 0):
        yield {}, f"{free / 1e9:.1f} GB are free, and the limit is {(rule.below or 0) / 1e9:g} GB"


def _part_failed(_: Rule, status: Status) -> Trouble:
    for name, part in status.get("parts", {}).items():
        if not part["running"] and part["error"]:
            yield {"part": name}, f"It is down after {part['restarts']} restarts: {part['error']}"
