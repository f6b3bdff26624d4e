"""A person closes an alert on a series, by name and with a reason."""

from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.state_machine import AlertStateMachine
from sweepwatch.monitor.alerts.traffic_light import reset_light
from sweepwatch.monitor.settings.default_rules import STATUS_RULES
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.alerts import Alert
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import audit

_CLOSED = "closed alerts"
_LONGEST_NAME, _LONGEST_REASON = 100, 500


def close_alert(
    site: Site, store: Store, number: int, name: str, reason: str, actor: str, now_ns: int
) -> Alert:
    """The level that its series have now becomes their normal. It needs no daemon."""
    name, reason = " ".join(name.split()), " ".join(reason.split())
    if not (0 < len(name) <= _LONGEST_NAME and 0 < len(reason) <= _LONGEST_REASON):
        raise InputError(
            f"closing an alert takes a name of up to {_LONGEST_NAME} characters, "
            f"and a reason of up to {_LONGEST_REASON}"
        )
    with store.transaction():
        alert = alerts.by_number(store, number)
        if alert.state not in ("firing", "acknowledged"):
            raise InputError(f"alert {number} is {alert.state}, so there is nothing to close")
        if alert.rule in STATUS_RULES and not reset_light(store, alert):
            raise InputError(f"alert {number} ({alert.rule}) ends when its cause does")
        AlertStateMachine(site, store).close(
            alert, now_ns, now_ns, f"Closed by {name}: {reason.rstrip('.')}"
        )
        waiting = alerts.recall(store, _CLOSED) or []
        alerts.remember(store, _CLOSED, [*waiting, (alert.rule, alert.place)])
        audit(store, actor, "close", f"alert {number} ({alert.rule}), by {name}: {reason}")
    return alert


def take_closed(store: Store) -> list[Any]:
    """The rule and place of each alert closed since the last call, for its detectors."""
    if closed := alerts.recall(store, _CLOSED):
        alerts.remember(store, _CLOSED, None)
    return closed or []
