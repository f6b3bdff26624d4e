"""The rules that watch the equipment and the daemon rather than a series."""

import math

import numpy as np

from sweepwatch.monitor.alerts import output_rules, source_rules
from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.alerts.life import Finding
from sweepwatch.monitor.alerts.series_rules import is_current
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, curves, measurements, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import LAST_NS, Profile, Series
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, format_time

_DEAD_SHOTS = 3
_RHYTHM_SHOTS = 200
_LEAST_STALE_S = 3600


class StatusRules:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._clock_steps: dict[str, int] = {}
        self._now_ns = 0
        self._checks: Checks = {
            **source_rules.CHECKS,
            "stale-data": (_stale_data, "overview"),
            "stale-shifts": (self._stale_shifts, "schedule"),
            "clock-step": (self._clock_step, "overview"),
            "unread-file": (self._unread_file, "overview"),
            "dead-channels": (self._dead_channels, "shifts"),
            "low-disk": (_low_disk, "overview"),
            **output_rules.CHECKS,
            "part-failed": (_part_failed, "overview"),
        }

    def findings(self, status: Status, now_ns: int) -> list[Finding]:
        """Only what is wrong now."""
        self._now_ns, rules = now_ns, self._site.alerts.rules
        return [
            Finding(name, place, "firing", text, page)
            for name, (check, page) in self._checks.items()
            if rules[name].enabled
            for place, text in check(rules[name], status)
        ]

    def _stale_shifts(self, rule: Rule, status: Status) -> Trouble:
        for name in (*self._site.sources, *self._site.listen):
            every_s, quiet_s = self._rhythm_s(name)
            limit_s = max((rule.above or 0) * every_s, _LEAST_STALE_S) + quiet_s
            newest: dict[str, int] = {}
            for series in measurements.find_series(self._store, "dt_s", {"source": name}, False):
                if is_current(self._site, series):
                    stream = series.tags["stream"]
                    time_ns = curves.last_good_time_ns(self._store, series) or 0
                    newest[stream] = max(newest.get(stream, 0), time_ns)
            stale = {s: t for s, t in newest.items() if self._now_ns - t > limit_s * SECOND_NS}
            if stale:
                live = status["sources"].get(name) or status.get("listen", {}).get(name, {})
                why = live.get("waiting_for") or (live.get("last_shot") or {}).get("reason")
                last_ns = max(stale.values())
                since = f"since {format_time(last_ns)[:16]}Z" if last_ns else "yet"
                text = f"No usable time shift on {', '.join(stale)} {since}"
                yield {"source": name}, f"{text} ({why})" if why else text

    def _rhythm_s(self, name: str) -> tuple[float, float]:
        """The usual time between a source's shots, and the longest pause that is no fault."""
        if source := self._site.sources.get(name):
            quiet_s = sum(
                (60 * (stop.hour - start.hour) + stop.minute - start.minute) % 1440 * 60
                for start, stop in source.schedule.quiet_hours
            )
            rest_s = source.sweep.duration_s / source.schedule.max_duty
            return max(source.schedule.every_s, rest_s), quiet_s
        times_ns = [shot.time_ns for shot in shots.latest(self._store, name, _RHYTHM_SHOTS)]
        pauses_s = -np.diff(times_ns) / SECOND_NS
        if pauses_s.sum() < _LEAST_STALE_S and len(times_ns) < _RHYTHM_SHOTS:
            return math.inf, 0  # one burst of shots says nothing of when the next is due
        return float(np.median(pauses_s)), pauses_s.max()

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

    def _dead_channels(self, rule: Rule, _: Status) -> Trouble:
        worst: dict[str, tuple[float, str]] = {}
        for series in measurements.find_series(self._store, "dt_s", per_channel=True):
            share, text = self._newly_dead(series)
            if share > (rule.above or 0) and is_current(self._site, series):
                stream = series.tags["stream"]
                worst[stream] = max(worst.get(stream, (0, "")), (share, text))
        for stream, (_share, text) in worst.items():
            yield {"stream": stream}, text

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
