"""What holds the traffic light at amber or red. It is stored, so it outlasts a restart."""

import time
from dataclasses import asdict, dataclass
from typing import Any, Literal

from sweepwatch.monitor.settings.traffic_light import COLOURS, Colour, TrafficLight
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import to_ns

_CAUSES = "traffic light"
_MOST_CAUSES = 20  # of a colour: the first is kept, and the newest

Verdict = Colour | Literal["not judged"]


@dataclass(frozen=True)
class LightCause:
    verdict: Verdict
    event: int  # its id in the catalogue
    text: str
    raised_ns: int  # by the clock
    withdrawn: bool = False  # then only a person ends it


def causes(store: Store, settings: TrafficLight, now_ns: int) -> list[LightCause]:
    """Those in force, oldest first. Taking a colour out of the site file does not end it."""
    holds_ns = {c: to_ns(own.hold_s) for c, own in settings.limits.items() if own.hold_s}
    return [
        each
        for each in _stored(store)
        if each.withdrawn
        or each.verdict not in holds_ns
        or now_ns - each.raised_ns < holds_ns[each.verdict]
    ]


def colour_of(in_force: list[LightCause]) -> Literal["green", "amber", "red"]:
    return next((c for c in COLOURS[::-1] if any(e.verdict == c for e in in_force)), "green")


def status(store: Store, settings: TrafficLight, hearing: bool) -> dict[str, Any]:
    """Green is a claim, so it needs a limit, and samples that a limit can be judged on."""
    in_force = causes(store, settings, time.time_ns())
    state: str = colour_of(in_force)
    if state == "green" and not (settings.limits and hearing):
        state = "unknown" if settings.limits else "not set"
    return {"state": state, "causes": [each.text for each in in_force if each.verdict == state]}


def add(store: Store, settings: TrafficLight, verdict: Verdict, event: int, text: str) -> None:
    with store.transaction():  # the time is taken within it, for `reset`
        kept = causes(store, settings, now_ns := time.time_ns())
        if len(alike := [each for each in kept if each.verdict == verdict]) >= _MOST_CAUSES:
            kept.remove(alike[1])
        _save(store, [*kept, LightCause(verdict, event, text, now_ns)])


def withdraw(store: Store, settings: TrafficLight, event: int) -> None:
    """A colour that the event holds stays, and is told again, so that it never ends in silence."""
    with store.transaction():
        kept = causes(store, settings, now_ns := time.time_ns())
        for cause in [each for each in kept if each.event == event and each.verdict in COLOURS]:
            text = f"The detector has withdrawn this event; check it before closing: {cause.text}"
            kept.remove(cause)
            kept.append(LightCause(cause.verdict, event, text, now_ns, withdrawn=True))
        _save(store, kept)


def reset(store: Store, verdict: Verdict, seen_ns: int) -> None:
    """Ends the causes that its alert had shown by `seen_ns`, and none that came after."""
    _save(store, [e for e in _stored(store) if e.verdict != verdict or e.raised_ns > seen_ns])


def _stored(store: Store) -> list[LightCause]:
    return [LightCause(**each) for each in alerts.recall(store, _CAUSES) or ()]


def _save(store: Store, kept: list[LightCause]) -> None:
    alerts.remember(store, _CAUSES, [asdict(each) for each in kept] or None)
