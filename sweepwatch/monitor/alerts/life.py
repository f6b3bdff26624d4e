"""From findings to alerts: pending, firing, acknowledged, resolved, and one message for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import structlog

from sweepwatch.kinds import describe
from sweepwatch.monitor.geophysics.change import Level
from sweepwatch.monitor.publish.notify import sink_name
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, outbox
from sweepwatch.monitor.store.alerts import Alert
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import to_ns

log = structlog.get_logger()

_SEEN_EVERY_NS = to_ns(10)


@dataclass(frozen=True)
class Finding:
    """What a rule makes of one place now."""

    rule: str
    place: Mapping[str, str]
    level: Level
    text: str = ""
    page: str = "overview"


def message_of(site: Site, kind: str, time_ns: int, **fields: Any) -> outbox.Message:
    """In the outbox's shape: `kind` and `tags` make the MQTT topic."""
    head = {"type": "alert", "kind": kind, "tags": {}, "time_ns": time_ns}
    return head | {"severity": "info", "link": site.web.link, **fields}


class Ledger:
    """Call inside a transaction, so that an alert and its message commit together."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store

    def open_alert(self, rule: str, place: Mapping[str, str]) -> Alert | None:
        found = (each for each in alerts.unresolved(self._store) if each.rule == rule)
        return next((each for each in found if each.place == place), None)

    def record(self, finding: Finding, time_ns: int, now_ns: int) -> None:
        """`time_ns` is the data's own time, and `now_ns` the clock's."""
        rule = self._site.alerts.rules[finding.rule]
        alert = self.open_alert(finding.rule, finding.place)
        fired = alert is not None and alert.state != "pending"
        if finding.level == "quiet" or (fired and finding.level == "pending"):
            if alert and (not fired or abs(time_ns - alert.seen_ns) >= to_ns(rule.clear_s)):
                self.close(alert, time_ns, now_ns, finding.text)
            return
        if alert is None:
            title = f"{rule.title} ({describe(finding.place)})" if finding.place else rule.title
            alert = Alert(
                *(None, finding.rule, dict(finding.place), "pending", rule.severity),
                *(title, "", finding.page, time_ns, time_ns),
            )
        text = f"{finding.text}. {rule.advice}".strip()
        due = finding.level == "firing" and abs(time_ns - alert.opened_ns) >= to_ns(rule.for_s)
        if due and not fired:
            alert.state, alert.fired_ns = "firing", time_ns
            log.warning("alert firing", rule=alert.rule, title=alert.title)
        elif text == alert.text and abs(time_ns - alert.seen_ns) < _SEEN_EVERY_NS:
            return
        alert.text, alert.seen_ns = text, time_ns
        alerts.save(self._store, alert)
        self.announce(alert, now_ns)

    def close(self, alert: Alert, time_ns: int, now_ns: int, reason: str = "") -> None:
        if alert.state == "pending":
            alerts.discard(self._store, alert)
            return
        alert.state, alert.resolved_ns = "resolved", max(time_ns, alert.fired_ns or time_ns)
        alert.text = f"{reason or 'Back to normal'}. Before that: {alert.text}"
        alerts.save(self._store, alert)
        log.info("alert resolved", rule=alert.rule, title=alert.title)
        if alert.notified:  # even in a silence: whoever heard of it must hear that it ended
            self._send(alert, alert.resolved_ns)

    def announce(self, alert: Alert, now_ns: int) -> None:
        """Once for each alert, as soon as no silence covers it."""
        if alert.state != "firing" or alert.notified:
            return
        silenced = {each.rule for each in alerts.silences(self._store, now_ns)}
        if silenced & {None, alert.rule} and self._site.alerts.rules[alert.rule].silenceable:
            return
        alert.notified = True
        alerts.save(self._store, alert)
        self._send(alert, alert.fired_ns or now_ns)

    def _send(self, alert: Alert, time_ns: int) -> None:
        site = self._site
        sinks = ["mqtt"] * bool(site.mqtt) + [
            sink_name(name)
            for name, target in site.alerts.notify.items()
            if alert.severity == "critical" or not target.critical_only
        ]
        fields = {key: getattr(alert, key) for key in ("id", "state", "severity", "title", "text")}
        link = f"{site.web.link}/#{alert.page}"
        message = message_of(site, alert.rule, time_ns, tags=alert.place, link=link, **fields)
        outbox.enqueue(self._store, sinks, message)
