"""From findings to alerts: pending, firing, acknowledged and resolved, and their messages."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import structlog

from sweepwatch.kinds import describe
from sweepwatch.monitor.alerts.findings import Finding, worsening
from sweepwatch.monitor.publish.notify import sink_name
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, outbox
from sweepwatch.monitor.store.alerts import Alert, Scope
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import to_ns

log = structlog.get_logger()

_SEEN_EVERY_NS = to_ns(10)
_MOST_NAMED = 3
_STRANDED = (
    "That was before a new baseline or an edit of the site file, so it cannot be seen to come "
    "back, and stays open until a person closes it"
)


def message_of(site: Site, kind: str, time_ns: int, **fields: Any) -> outbox.Message:
    """In the outbox's shape: `kind` and `tags` make the MQTT topic."""
    head = {"type": "alert", "kind": kind, "tags": {}, "time_ns": time_ns}
    return head | {"severity": "info", "link": site.web.link, **fields}


class AlertStateMachine:
    """Call inside a transaction, so that an alert and its message commit together."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store

    def open_alert(self, rule: str, place: Mapping[str, str]) -> Alert | None:
        found = (each for each in alerts.unresolved(self._store) if each.rule == rule)
        return next((each for each in found if each.place == place), None)

    def latched(self, alert: Alert) -> bool:
        """Whether it outlasts its rule, series or baseline."""
        rule = self._site.alerts.rules.get(alert.rule)
        return rule.latching if rule else bool(alerts.scope_of(self._store, alert).held)

    def record(self, finding: Finding, time_ns: int, now_ns: int) -> None:
        """`time_ns` is the data's own time, and `now_ns` the clock's."""
        rule, alert = self._rule(finding.rule), self.open_alert(finding.rule, finding.place)
        fired = alert is not None and alert.state != "pending"
        scope = alerts.scope_of(self._store, alert) if alert else Scope()
        before = deepcopy(scope)
        if alert and fired and self.latched(alert):
            finding = _with_stranded(finding, scope, alert.page)
        if finding.level == "quiet" or (fired and finding.level == "pending"):
            if alert and (not fired or abs(time_ns - alert.seen_ns) >= to_ns(rule.clear_s)):
                self.close(alert, time_ns, now_ns, finding.text if finding.level == "quiet" else "")
            elif alert and scope != before:
                alerts.save_scope(self._store, alert, scope)
            return
        alert = alert or Alert(
            *(None, finding.rule, dict(finding.place), "pending", rule.severity),
            *(title_of(rule, finding.place), "", finding.page, time_ns, time_ns),
        )
        state, text = alert.state, f"{finding.text}. {rule.advice}".strip()
        scope.seen = finding.sizes()
        if fired:
            _weigh(alert, finding, scope, first=not (before.seen or before.held or before.covered))
        elif finding.level == "firing" and abs(time_ns - alert.opened_ns) >= to_ns(rule.for_s):
            alert.state, alert.fired_ns = "firing", time_ns
            if rule.latching:
                _with_stranded(finding, scope, alert.page)
            log.warning("alert firing", rule=alert.rule, title=alert.title)
        unchanged = (state, text, before) == (alert.state, alert.text, scope)
        if unchanged and abs(time_ns - alert.seen_ns) < _SEEN_EVERY_NS:
            return
        alert.text, alert.seen_ns = text, time_ns
        alerts.save(self._store, alert)
        alerts.save_scope(self._store, alert, scope)
        self.announce(alert, now_ns)

    def close(self, alert: Alert, time_ns: int, now_ns: int, reason: str = "") -> None:
        alerts.save_scope(self._store, alert, None)
        if alert.state == "pending":
            alerts.discard(self._store, alert)
            return
        alert.state, alert.resolved_ns = "resolved", max(time_ns, alert.fired_ns or time_ns)
        alert.text = f"{reason or 'Back to normal'}. Before that: {alert.text}"
        alerts.save(self._store, alert)
        log.info("alert resolved", rule=alert.rule, title=alert.title)
        if alert.notified:  # even in a silence: whoever heard of it must hear that it ended
            self._send(alert, alert.resolved_ns)
            self._restate_topic(alert)

    def announce(self, alert: Alert, now_ns: int) -> None:
        """Once for each alert and each worsening, as soon as no silence covers it."""
        if alert.state != "firing":
            return
        scope = alerts.scope_of(self._store, alert)
        if alert.notified and not scope.news:
            return
        silenced = {each.rule for each in alerts.silences(self._store, now_ns)}
        if silenced & {None, alert.rule} and self._rule(alert.rule).silenceable:
            return
        if scope.news:
            self._send(replace(alert, text=f"{scope.news}. {alert.text}"), alert.seen_ns)
        else:
            self._send(alert, alert.fired_ns or now_ns)
        alert.notified, scope.news = True, ""
        scope.cover()
        alerts.save(self._store, alert)
        alerts.save_scope(self._store, alert, scope)

    def _rule(self, name: str) -> Rule:
        return self._site.alerts.rules.get(name) or Rule(title=name)

    def _send(self, alert: Alert, time_ns: int) -> None:
        sinks = ["mqtt"] * bool(self._site.mqtt) + [
            sink_name(name)
            for name, target in self._site.alerts.notify.items()
            if alert.severity == "critical" or not target.critical_only
        ]
        outbox.enqueue(self._store, sinks, self._message(alert, time_ns))

    def _restate_topic(self, ended: Alert) -> None:
        """A broker retains a topic's last message, and one well's end is not the zone's."""
        for other in alerts.unresolved(self._store) if self._site.mqtt else ():
            shared = (other.rule, topic_tags(other.place)) == (ended.rule, topic_tags(ended.place))
            if shared and other.notified:
                message = self._message(other, other.seen_ns)
                outbox.enqueue(self._store, ["mqtt"], message | {"state": "firing", "repeat": True})
                return

    def _message(self, alert: Alert, time_ns: int) -> outbox.Message:
        keys = ("id", "state", "severity", "title", "text", "place")
        fields = {key: getattr(alert, key) for key in keys}
        fields |= {"tags": topic_tags(alert.place), "link": f"{self._site.web.link}/#{alert.page}"}
        return message_of(self._site, alert.rule, time_ns, **fields)


def title_of(rule: Rule, place: Mapping[str, str]) -> str:
    return f"{rule.title} ({describe(place)})" if place else rule.title


def topic_tags(place: Mapping[str, str]) -> dict[str, str]:
    """A zone has one MQTT topic for all its wells."""
    return {"zone": place["zone"]} if "zone" in place else dict(place)


def _weigh(alert: Alert, finding: Finding, scope: Scope, first: bool) -> None:
    """An alert that has spread or grown beyond what people know of is firing again."""
    # What has gone and comes again is news, but a stranded change has not gone.
    if not scope.held:
        scope.covered = {key: scope.covered[key] for key in scope.covered.keys() & finding.keys()}
    acknowledged = alert.state == "acknowledged"
    if first:
        scope.cover()
    elif (acknowledged or alert.notified) and (news := worsening(finding, scope, acknowledged)):
        if not scope.news:
            log.warning("alert worse", rule=alert.rule, title=alert.title)
        alert.state, alert.acknowledged_by, scope.news = "firing", None, scope.news or news


def _with_stranded(finding: Finding, scope: Scope, page: str) -> Finding:
    """Hold each firing part until it is seen to come back, under the settings it fired with."""
    for name, part in finding.parts.items():
        settings = scope.held.get(name, ("", None))[1] or part.settings
        if settings != part.settings:
            continue
        if part.level == "firing":
            scope.held[name] = part.text, settings
        else:
            scope.held.pop(name, None)
    firing = {name for name, part in finding.parts.items() if part.level == "firing"}
    stranded = [text for name, (text, _) in scope.held.items() if name not in firing]
    if not stranded:
        return finding
    sentences = [*[finding.text] * bool(firing), *stranded[:_MOST_NAMED], _STRANDED]
    return replace(finding, level="firing", text=". ".join(sentences), page=page)
