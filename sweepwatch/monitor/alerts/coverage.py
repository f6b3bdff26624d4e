"""Whether each zone of each well is being watched, and if not, why.

The status, the overview, the heartbeat and the alerts on unwatched zones all read this.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, partial
from typing import Any

from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.alerts.coverage_words import STATES, State
from sweepwatch.monitor.alerts.rhythm import LEAST_STALE_S, lately_ns
from sweepwatch.monitor.alerts.scope import is_current, learnt, rules_on
from sweepwatch.monitor.geophysics.change import LEAST_VALUES
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.zoning import Place, places_on, referenced_wells, well_names
from sweepwatch.monitor.store import baselines, changes, curves, measurements, shots
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, Measurement, Series, key_of
from sweepwatch.monitor.store.sources import load_state
from sweepwatch.quality import Quality
from sweepwatch.timebase import format_time, to_ns

_LOST_VALUES = 3  # in a row; one or two are a bad shot, as for the rules with a threshold
_FAST_SOURCE = 5  # so many times the rule's shots need not also last an hour
_MOST_REASONS = 3
_GUARDED_ROLES = ("above_seal", "reservoir")
_CURED_BY_BASELINE = (Quality.MOVED, Quality.LAYOUT_CHANGED)
_AFTER_A_MOVE = (
    "Correct the stream's runs in the site file and, unless they moved by whole channels, "
    "run baseline --new --tie"
)
_AFTER_A_NEW_LAYOUT = "Set the instrument back, or run baseline --new --tie"


class Lapse(StrEnum):
    """Why a zone is not watched."""

    NO_RULE = "no_rule"
    BASELINE = "baseline"
    FEW_VALUES = "few_values"
    BEHIND = "behind"
    FLAGGED = "flagged"
    STOPPED = "source_stopped"
    NO_SHOTS = "no_shots"
    NO_REFERENCE = "no_reference"
    NO_CHANNELS = "no_channels"
    NO_SOURCE = "no_source"
    NOT_RUNNING = "not_running"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class View:
    """One source on one stream, in one zone of one well."""

    source: str = ""
    stream: str = ""
    series: Series | None = None
    state: State = "not_measured"
    cause: Lapse | None = None
    reason: str = ""
    good_ns: int | None = None  # the time of its last value
    lately_ns: int = 0
    stale: bool = False  # nothing usable has come lately
    lasting: bool = False  # the data or the site file show that the loss is no passing one
    learning_ns: int | None = None  # since when
    smallest_s: float | None = None  # the shift that would now fire promptly


@dataclass(frozen=True)
class ZoneCover:
    well: str
    zone: str
    role: str
    views: Sequence[View]  # the best first, and never none

    @property
    def best(self) -> View:
        return self.views[0]

    @property
    def unwatched(self) -> bool:
        """Whether it stands in the way of "all is well"."""
        if self.role == "reference" and self.best.cause == Lapse.NO_CHANNELS:
            return False  # the well's other zones borrow a reference, or say that they have none
        if self.best.state == "measured":
            return self.role in _GUARDED_ROLES
        return self.best.state != "watched"

    @property
    def reason(self) -> str:
        """Each view has to be lost for the zone to be, so each one's reason counts."""
        views = self.views if self.best.state == "not_measured" else [self.best]
        return "; ".join(list(dict.fromkeys(view.reason for view in views))[:_MOST_REASONS])

    def public(self) -> dict[str, Any]:
        last_ns = max((view.good_ns for view in self.views if view.good_ns), default=None)
        seen = [v.smallest_s for v in self.views if v.state == "watched" and v.smallest_s]
        return {
            "well": self.well or None,
            "zone": self.zone,
            "role": self.role,
            "state": self.best.state,
            "unwatched": self.unwatched,
            "cause": self.best.cause and self.best.cause.value,
            "reason": self.reason or None,
            "last_value": last_ns and format_time(last_ns),
            "smallest_change_s": min(seen, default=None),
        }


class Coverage:
    """Reads only the store and the site file, so it needs no daemon."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._places_on = cache(partial(places_on, site))
        self._wells = cache(partial(well_names, site))

    def survey(self, now_ns: int, running: bool = True) -> list[ZoneCover]:
        site, store = self._site, self._store
        known = {
            (series.kind, key_of(series.tags)): series
            for kind in ("dt_s", DIFFERENTIAL)
            for series in measurements.find_series(store, kind, per_channel=False)
            if is_current(site, series)
        }
        newest = {(each.source, each.stream): each for each in baselines.every(store)}
        views: dict[Place, list[View]] = defaultdict(list)
        for source in (*site.sources, *site.listen):
            blank = View(source, lately_ns=lately_ns(site, store, source))
            for stream in streams_of(source, site.listen, site.streams):
                baseline = newest.get((source, stream))
                for place, view in self._views(
                    replace(blank, stream=stream), baseline, known, now_ns
                ):
                    views[place].append(view)
        # A well whose runs were taken out of the site file does not vanish without a word.
        measured = {series.tags["well"] for series in known.values() if "well" in series.tags}
        covers = []
        for well in sorted({*self._wells(), *measured}) or [""]:
            for name, zone in site.zones_in(well).items():
                own = _best_first(views[well, name]) or [self._no_view(well, name)]
                if not running and own[0].state != "not_measured":
                    reason = "the daemon is not running"
                    own = [_as(view, "not_measured", Lapse.NOT_RUNNING, reason) for view in own]
                covers.append(ZoneCover(well, name, zone.role, own))
        return covers

    def status(self, now_ns: int, running: bool = True) -> list[dict[str, Any]]:
        """A failure here is a row that says so: the rest of the status guards the motors."""
        try:
            covers = self.survey(now_ns, running)
        except Exception as error:
            view = View(cause=Lapse.UNKNOWN, reason=f"this could not be worked out: {error!r}")
            covers = [ZoneCover("", "every zone", "other", [view])]
        return [cover.public() for cover in covers]

    def _no_view(self, well: str, name: str) -> View:
        if not self._site.sources and not self._site.listen:
            return View(cause=Lapse.NO_SOURCE, reason="the site has no source")
        zone = self._site.zones_in(well)[name]
        reason = f"no source is measured on a channel at {zone.top_m:g}–{zone.bottom_m:g} m"
        return View(cause=Lapse.NO_CHANNELS, reason=reason, lasting=True)

    def _views(
        self,
        blank: View,
        baseline: Baseline | None,
        known: dict[tuple[str, str], Series],
        now_ns: int,
    ) -> Iterator[tuple[Place, View]]:
        current = baseline if baseline and baseline.state != "retired" else None
        places = self._places_on(blank.stream, current.layout["channels"] if current else None)
        referenced = bool(referenced_wells(self._site, places))
        for well, zone in places:
            role = self._site.zones[zone].role
            if role in _GUARDED_ROLES and not referenced:
                reason = f"{blank.stream} has no channel in a reference zone"
                view = _as(blank, "not_measured", Lapse.NO_REFERENCE, reason)
                yield (well, zone), replace(view, lasting=True)
                continue
            kind = DIFFERENTIAL if referenced and role != "reference" else "dt_s"
            tags = {"source": blank.source, "stream": blank.stream, "zone": zone}
            series = known.get((kind, key_of(tags | ({"well": well} if well else {}))))
            good_ns = curves.last_good_time_ns(self._store, series) if series else None
            view = replace(blank, series=series, good_ns=good_ns)
            yield (well, zone), self._judge(view, baseline, now_ns)

    def _judge(self, view: View, baseline: Baseline | None, now_ns: int) -> View:
        heard_ns = view.good_ns
        if baseline and baseline.state == "collecting":
            heard_ns = curves.last_gather_ns(self._store, baseline.id) or heard_ns
        view = replace(view, stale=heard_ns is None or now_ns - heard_ns > view.lately_ns)
        if lost := self._flagged(view, baseline) or self._stopped(view):
            return lost
        if view.stale:
            last = shots.latest(self._store, view.source)
            why = f" (last shot: {last[0].reason})" if last and last[0].reason else ""
            reason = f"no time shift from {view.source} {since(heard_ns)}{why}"
            return _as(view, "not_measured", Lapse.NO_SHOTS, reason)
        if view.series is None or (baseline and baseline.state != "ready"):
            reason = f"the baseline of {view.source} is being collected"
            begun_ns = baseline.time_ns if baseline and baseline.state == "collecting" else None
            return replace(_as(view, "learning", Lapse.BASELINE, reason), learning_ns=begun_ns)
        return self._by_its_rules(view, view.series, baseline)

    def _flagged(self, view: View, baseline: Baseline | None) -> View | None:
        if view.series is None:
            return None
        allowed = round(self._site.alerts.rules["not-measured"].above or 0)
        many = max(_FAST_SOURCE * allowed, _LOST_VALUES)
        lost_ns = curves.times_after_ns(self._store, view.series, view.good_ns or FIRST_NS, many)
        last = curves.latest(self._store, view.series) if lost_ns else None
        if last and baseline and baseline.state != "ready" and last.quality in _CURED_BY_BASELINE:
            return None
        if last and self._awaits_baseline(last, baseline):
            reason = "its channels were worked on, and their baseline is being collected"
            return replace(_as(view, "learning", Lapse.BASELINE, reason), learning_ns=view.good_ns)
        if last is None or (view.good_ns and len(lost_ns) < _LOST_VALUES):
            return None
        long = lost_ns[0] - (view.good_ns or lost_ns[-1]) >= to_ns(LEAST_STALE_S)
        reason = f"no usable value {since(view.good_ns)}, flagged {last.quality.label}"
        if baseline and (move := changes.open_move(self._store, baseline.id)):
            reason += f". {move.text}. {_AFTER_A_MOVE}"
        elif last.quality == Quality.LAYOUT_CHANGED:
            reason += f". {_AFTER_A_NEW_LAYOUT}"
        view = _as(view, "not_measured", Lapse.FLAGGED, reason)
        return replace(view, lasting=len(lost_ns) > allowed and (long or len(lost_ns) >= many))

    def _awaits_baseline(self, last: Measurement, baseline: Baseline | None) -> bool:
        if baseline is None or last.quality not in (Quality.MAINTENANCE, Quality.NO_REFERENCE):
            return False
        where = baseline.source, baseline.stream
        return bool(changes.orders(self._store, *where, baseline.settled_ns, last.time_ns))

    def _stopped(self, view: View) -> View | None:
        if view.source not in self._site.sources:
            return None
        state = load_state(self._store, view.source)
        if state.armed and not state.latches and not state.lock_outs:
            return None
        held = "locked out" if state.lock_outs else "stopped" if state.latches else "disarmed"
        reason = f"{view.source} is {held}"
        return _as(view, "not_measured", Lapse.STOPPED, reason)

    def _by_its_rules(self, view: View, series: Series, baseline: Baseline | None) -> View:
        if not (judges := rules_on(self._site, series)):
            return _as(view, "measured", Lapse.NO_RULE, "no rule judges it")
        smallest = []
        for name, rule in judges:
            far = learnt(self._store, name, rule, series)
            unread_ns = (view.good_ns or 0) - (far.last_ns or 0)
            other_baseline = rule.change and baseline and far.baseline != baseline.datum
            if unread_ns > view.lately_ns + to_ns(rule.every_s) or other_baseline:
                return _as(view, "learning", Lapse.BEHIND, f"{name} has not read its values yet")
            if rule.change and far.learnt_from is None:
                seen = far.values or 0
                reason = f"its detector has {seen} of the {LEAST_VALUES} or more values it needs"
                first_ns = curves.good_times_ns(self._store, series, most=seen)
                begun_ns = min(first_ns) if first_ns and unread_ns <= to_ns(rule.every_s) else None
                view = _as(view, "learning", Lapse.FEW_VALUES, reason)
                return replace(view, learning_ns=begun_ns)
            smallest += [far.smallest] if far.smallest else []
        return replace(view, state="watched", smallest_s=min(smallest, default=None))


def since(time_ns: int | None) -> str:
    return f"since {format_time(time_ns)[:16]}Z" if time_ns else "yet"


def _as(view: View, state: State, cause: Lapse, reason: str) -> View:
    return replace(view, state=state, cause=cause, reason=reason)


def _best_first(views: list[View]) -> list[View]:
    """A stream without a reference says nothing of a zone that another stream can measure."""
    able = [view for view in views if view.cause != Lapse.NO_REFERENCE]
    return sorted(able or views, key=lambda view: STATES.index(view.state))
