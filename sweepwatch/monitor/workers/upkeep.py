"""A person asks for a new baseline, or records maintenance. It needs no daemon."""

import time
from dataclasses import dataclass

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, changes, shots
from sweepwatch.monitor.store.changes import Change
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import DAY_NS, format_time

_LONGEST_REASON = 500


@dataclass(frozen=True)
class Upkeep:
    actor: str
    maintenance: bool = False
    tie: bool = False
    stream: str | None = None
    channels: tuple[int, int] | None = None
    since_ns: int | None = None  # when the work began; None is after the last shot
    reason: str = ""

    @property
    def text(self) -> str:
        if not self.maintenance:
            what = f"A new baseline, {'tied to the old one' if self.tie else 'from zero'}"
        elif self.channels:
            what = "Maintenance on channels {}:{}".format(*self.channels)
        else:
            what = "Maintenance on every channel"
        what += f", begun {format_time(self.since_ns)[:16]}Z" if self.since_ns else ""
        return f"{what}: {' '.join(self.reason.split())}" if self.reason.strip() else what


def order(site: Site, store: Store, sources: list[str], upkeep: Upkeep) -> None:
    """For each of the sources that is measured on the stream, or on every stream."""
    if len(upkeep.reason) > _LONGEST_REASON:
        raise InputError(f"a reason has at most {_LONGEST_REASON} characters")
    if upkeep.since_ns and upkeep.since_ns > time.time_ns() + DAY_NS:
        raise InputError("--since is in the future: record the work once it is done")
    pairs = [
        (source, stream)
        for source in sources
        for stream in streams_of(source, site.listen, site.streams)
        if upkeep.stream in (None, stream)
    ]
    if upkeep.stream and not pairs:
        raise InputError(f"no time shift of {', '.join(sources)} is measured on {upkeep.stream}")
    with store.transaction():
        for source, stream in pairs:
            _order(store, source, stream, upkeep)
        for source in sources if not upkeep.stream else ():  # streams that the site file has lost
            for each in baselines.every(store):
                if each.source == source and (source, each.stream) not in pairs:
                    baselines.retire(store, source, each.stream)


def _order(store: Store, source: str, stream: str, upkeep: Upkeep) -> None:
    own = [
        each for each in baselines.every(store) if (each.source, each.stream) == (source, stream)
    ]
    if own and upkeep.channels and upkeep.channels[1] > own[-1].layout["channels"]:
        raise InputError(f"{stream} has {own[-1].layout['channels']} channels, counted from 0")
    complete = [each for each in own if each.shots]
    if complete and upkeep.since_ns is not None and upkeep.since_ns <= complete[-1].numbered_ns:
        raise InputError(
            f"--since is before the baseline of {source} on {stream}, which began at "
            f"{format_time(complete[-1].numbered_ns)}"
        )
    last = shots.latest(store, source)
    next_ns = max([last[0].time_ns if last else 0, *(each.settled_ns for each in own)]) + 1
    time_ns = max(next_ns, upkeep.since_ns or 0)
    change = Change(
        "maintenance" if upkeep.maintenance else "new_baseline",
        *(time_ns, source, stream, upkeep.text, upkeep.actor),
        before_ns=upkeep.since_ns,
        channels=upkeep.channels,
        tie=upkeep.tie,
    )
    changes.record(store, change, again=True)
    if upkeep.channels is None and time_ns == next_ns:
        baselines.retire(store, source, stream)
