"""Runs every rule. What it reads, decides and sends is one transaction, so a crash loses none."""

from sweepwatch.monitor.alerts.checks import Status
from sweepwatch.monitor.alerts.coverage import Coverage
from sweepwatch.monitor.alerts.coverage_words import coverage_lines, sensitivity_lines
from sweepwatch.monitor.alerts.findings import Finding
from sweepwatch.monitor.alerts.series_rules import SeriesRules
from sweepwatch.monitor.alerts.state_machine import AlertStateMachine, message_of
from sweepwatch.monitor.alerts.status_rules import StatusRules
from sweepwatch.monitor.publish.notify import sink_name
from sweepwatch.monitor.settings.default_rules import STATUS_RULES
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import to_ns

_HEARTBEAT = "last heartbeat"


class Engine:
    """After an error, make a new one: its memory may be ahead of the store's."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._states = AlertStateMachine(site, store)
        self._series: SeriesRules | None = None
        self._coverage = Coverage(site, store)
        self._status = StatusRules(site, store, self._coverage)

    def follow(self, now_ns: int) -> bool:
        """Judge a batch of new measurements, and say whether more are waiting."""
        with self._store.transaction():
            if self._series is None:
                self._series = SeriesRules(self._site, self._store, self._states, now_ns)
            return self._series.catch_up(now_ns)

    def review(self, status: Status, now_ns: int) -> None:
        """Judge the status, and send what is due. It does not depend on `follow`."""
        with self._store.transaction():
            findings = self._status.findings(status, now_ns)
            wrong = [(finding.rule, finding.place) for finding in findings]
            for finding in findings:
                self._states.record(finding, now_ns, now_ns)
            for alert in alerts.unresolved(self._store):
                if alert.rule not in STATUS_RULES or (alert.rule, alert.place) in wrong:
                    self._states.announce(alert, now_ns)
                elif not self._site.alerts.rules[alert.rule].enabled:
                    self._states.close(alert, now_ns, now_ns, "Its rule no longer applies")
                elif alert.rule not in self._status.failed:
                    self._states.record(Finding(alert.rule, alert.place, "quiet"), now_ns, now_ns)
            self._beat(status, now_ns)

    def _beat(self, status: Status, now_ns: int) -> None:
        settings = self._site.alerts
        last_ns = alerts.recall(self._store, _HEARTBEAT)
        if not settings.heartbeat_s or (
            last_ns and abs(now_ns - last_ns) < to_ns(settings.heartbeat_s)
        ):
            return
        alerts.remember(self._store, _HEARTBEAT, now_ns)
        if last_ns is None:
            return
        counts = alerts.summary(self._store, now_ns)
        zones = self._coverage.status(now_ns)
        sentences = (
            f"Shots processed: {status['shots_processed']}",
            f"Alerts firing: {counts['firing']}, acknowledged: {counts['acknowledged']}",
            *coverage_lines(zones),
            *sensitivity_lines(zones),
            f"If no such message follows in {settings.heartbeat_s / 3600:g} h, the monitor or its "
            "link is down.",
        )
        blind = any(zone["unwatched"] for zone in zones)
        title = "Running, but not watching every zone" if blind else "Still watching"
        sinks = [sink_name(name) for name, to in settings.notify.items() if not to.critical_only]
        # A heartbeat that had queued would say nothing about the present.
        idle = [sink for sink in sinks if not outbox.waiting(self._store, sink, 1)]
        fields = {"state": "heartbeat", "title": title, "text": ". ".join(sentences)}
        outbox.enqueue(self._store, idle, message_of(self._site, "heartbeat", now_ns, **fields))
