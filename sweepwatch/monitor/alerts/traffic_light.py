"""The rules that tell of the seismic traffic light."""

from functools import partial

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.traffic_light import COLOURS, Colour
from sweepwatch.monitor.store import traffic_light
from sweepwatch.monitor.store.alerts import Alert
from sweepwatch.monitor.store.database import Store

_COLOUR_OF_RULE = {f"seismicity-{colour}": colour for colour in COLOURS}


def light_checks(site: Site, store: Store, now_ns: int) -> Checks:
    """They read the store, and not the status, which may be from before a reset."""
    in_force = traffic_light.causes(store, site.traffic_light, now_ns)

    def shown(colour: Colour, _: Rule, __: Status) -> Trouble:
        # Each event is a part, so that a further one is told even after an acknowledgement.
        if parts := {
            f"event {e.event}{' withdrawn' * e.withdrawn}": Part(text=e.text)
            for e in in_force
            if e.verdict == colour
        }:
            first, *later = (part.text for part in parts.values())
            yield {}, f"{later[-1]}. Before that: {first}" if later else first, parts

    def not_judged(_: Rule, __: Status) -> Trouble:
        if doubts := [each for each in in_force if each.verdict == "not judged"]:
            traffic_light.reset(store, "not judged", doubts[-1].raised_ns)
            yield {}, doubts[-1].text

    checks: Checks = {
        rule: (partial(shown, colour), "overview") for rule, colour in _COLOUR_OF_RULE.items()
    }
    return checks | {"event-not-judged": (not_judged, "overview")}


def reset_light(store: Store, alert: Alert) -> bool:
    """If the alert is a colour's, end that colour. Says whether it was."""
    if colour := _COLOUR_OF_RULE.get(alert.rule):
        traffic_light.reset(store, colour, alert.seen_ns)
    return colour is not None
