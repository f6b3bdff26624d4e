"""The moments at which a site's instruments or zones changed, as recorded or as noticed."""

from dataclasses import asdict, dataclass
from typing import Literal

from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.sources import audit

Kind = Literal["new_baseline", "maintenance", "moved", "moved_back", "matched", "zone_edited"]
_ORDERS = ("new_baseline", "maintenance")


@dataclass(frozen=True)
class Change:
    kind: Kind
    time_ns: int  # by the data's clock: it holds for the shots from here on
    source: str
    stream: str
    text: str
    actor: str = "sweepwatch"
    before_ns: int | None = None  # values from before this are sound, if not all before `time_ns`
    channels: tuple[int, int] | None = None  # None is the whole stream
    tie: bool = False
    baseline: int | None = None
    well: str | None = None
    zone: str | None = None
    former_zone: str | None = None  # the name that it had, if it was only renamed
    move_m: float | None = None
    step_s: float | None = None  # that an edit made in a zone's series, where it is beyond doubt

    @property
    def sound_until_ns(self) -> int:
        return self.time_ns if self.before_ns is None else self.before_ns


def every(store: Store, run: int = LIVE_RUN) -> list[Change]:
    """In the order in which they were recorded."""
    return [
        Change(**each | {"channels": each["channels"] and tuple(each["channels"])})
        for each in alerts.recall(store, f"changes {run}") or ()
    ]


def between(store: Store, start_ns: int, stop_ns: int) -> list[Change]:
    found = (each for each in every(store) if start_ns <= each.time_ns < stop_ns)
    return sorted(found, key=lambda each: each.time_ns)


def on_stream(store: Store, source: str, stream: str, run: int = LIVE_RUN) -> list[Change]:
    return [each for each in every(store, run) if (each.source, each.stream) == (source, stream)]


def orders(store: Store, source: str, stream: str, after_ns: int, until_ns: int) -> list[Change]:
    """What people have asked of a stream's baseline. Every run obeys the same."""
    return [
        each
        for each in on_stream(store, source, stream)
        if each.kind in _ORDERS and after_ns < each.time_ns <= until_ns
    ]


def open_move(store: Store, baseline: int, run: int = LIVE_RUN) -> Change | None:
    """The move that keeps shots from being compared with a baseline, if there is one."""
    own = [
        each
        for each in every(store, run)
        if each.baseline == baseline and each.kind in ("moved", "moved_back")
    ]
    return own[-1] if own and own[-1].kind == "moved" else None


def record(store: Store, change: Change, run: int = LIVE_RUN, again: bool = False) -> None:
    """With an entry in the audit log. A repeat, as after a crash, counts only with `again`."""
    with store.transaction():
        if change in (known := every(store, run)) and not again:
            return
        alerts.remember(store, f"changes {run}", [asdict(each) for each in (*known, change)])
        if run == LIVE_RUN:
            target = f"{change.source} on {change.stream}: {change.text}"
            audit(store, change.actor, change.kind.replace("_", " "), target)
