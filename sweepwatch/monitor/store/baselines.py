"""Versioned baselines, and the gathers that can be compared with each."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from sweepwatch.monitor.store.database import LIVE_RUN, Store

if TYPE_CHECKING:  # `status` reads baselines, and need not wait for the science to load
    from sweepwatch.monitor.geophysics.active.deconvolve import DeconvolutionParameters


@dataclass(frozen=True)
class Baseline:
    id: int
    source: str
    stream: str
    state: Literal["collecting", "ready", "retired"]
    time_ns: int
    layout: dict[str, Any]
    shots: list[str]

    @property
    def parameters(self) -> "DeconvolutionParameters":
        """Those it was made with, so that an edit of the site file makes no step."""
        from sweepwatch.monitor.geophysics.active.deconvolve import DeconvolutionParameters
        from sweepwatch.monitor.geophysics.active.gather import LagGrid

        fields = self.layout["recipe"]
        typed = {"grid": LagGrid(**fields["grid"]), "band_hz": tuple(fields["band_hz"])}
        return DeconvolutionParameters(**fields | typed)

    @property
    def parent(self) -> int | None:
        """The baseline that it was derived from, if it is no plain stack of its shots."""
        return self.layout.get("parent")

    @property
    def datum(self) -> int:
        """The baseline that its time shifts count from: itself, unless it is tied to another."""
        return int(self.layout.get("datum", self.id))

    @property
    def settled_ns(self) -> int:
        """It takes in every new baseline and all maintenance that was asked for up to this time."""
        return int(self.layout.get("settled_ns", self.time_ns))

    @property
    def numbered_ns(self) -> int:
        """Profiles since this time have its channels and its datum."""
        return int(self.layout.get("numbered_ns", self.time_ns))


@dataclass(frozen=True)
class Member:
    shot: str
    direction: int


def every(store: Store, run: int = LIVE_RUN) -> list[Baseline]:
    rows = store.execute(
        "SELECT id, source, stream, state, time_ns, layout, shots FROM baselines WHERE run = ?", run
    )
    return [
        Baseline(number, source, stream, state, time_ns, json.loads(layout), json.loads(shots))
        for number, source, stream, state, time_ns, layout, shots in rows
    ]


def current(store: Store, source: str, stream: str, run: int = LIVE_RUN) -> Baseline | None:
    active = (each for each in every(store, run) if each.state != "retired")
    return next((each for each in active if (each.source, each.stream) == (source, stream)), None)


def begin(
    store: Store,
    source: str,
    stream: str,
    time_ns: int,
    layout: dict[str, Any],
    run: int = LIVE_RUN,
) -> Baseline:
    added = store.execute(
        "INSERT INTO baselines VALUES (NULL, ?, ?, ?, 'collecting', ?, ?, '[]')",
        *(run, source, stream, time_ns, json.dumps(layout)),
    )
    return Baseline(added.lastrowid or 0, source, stream, "collecting", time_ns, layout, [])


def complete(store: Store, baseline: int, shots: list[str]) -> None:
    store.execute(
        "UPDATE baselines SET state = 'ready', shots = ? WHERE id = ? AND state = 'collecting'",
        *(json.dumps(shots), baseline),
    )


def amend(store: Store, baseline: int, layout: dict[str, Any]) -> None:
    store.execute("UPDATE baselines SET layout = ? WHERE id = ?", json.dumps(layout), baseline)


def retire(store: Store, source: str, stream: str | None = None, run: int = LIVE_RUN) -> int:
    """The next shots form a new baseline. The old one and its measurements are kept."""
    return store.execute(
        "UPDATE baselines SET state = 'retired' "
        "WHERE run = ? AND source = ? AND stream = coalesce(?, stream) AND state != 'retired'",
        *(run, source, stream),
    ).rowcount


def add_gather(store: Store, baseline: int, time_ns: int, member: Member) -> None:
    store.execute(
        "INSERT OR IGNORE INTO gathers VALUES (?, ?, ?, ?)",
        *(baseline, time_ns, member.shot, member.direction),
    )


def copy_gathers(store: Store, old: int, new: int, start_ns: int) -> None:
    store.execute(
        "INSERT OR IGNORE INTO gathers SELECT ?, time_ns, shot, direction FROM gathers "
        "WHERE baseline = ? AND time_ns >= ?",
        *(new, old, start_ns),
    )


def gather_time_ns(store: Store, baseline: int, shot: str, start_ns: int) -> int | None:
    query = "SELECT time_ns FROM gathers WHERE baseline = ? AND time_ns >= ? AND shot = ?"
    row = store.execute(query, baseline, start_ns, shot).fetchone()
    return row[0] if row else None


def of_shot(store: Store, shot: str) -> list[tuple[Baseline, int]]:
    """For each stream on which the shot left a gather: its baseline, and its sense of rotation."""
    senses = dict(
        map(tuple, store.execute("SELECT baseline, direction FROM gathers WHERE shot = ?", shot))
    )
    newest = {each.stream: each for each in every(store) if each.id in senses}
    return [(each, senses[each.id]) for each in newest.values()]


def gathers(store: Store, baseline: int, start_ns: int, stop_ns: int, most: int) -> list[Member]:
    """The last `most` from `start_ns` up to but not including `stop_ns`, oldest first."""
    rows = store.execute(
        "SELECT shot, direction FROM gathers WHERE baseline = ? AND time_ns >= ? AND time_ns < ? "
        "ORDER BY time_ns DESC LIMIT ?",
        *(baseline, start_ns, stop_ns, most),
    )
    return [Member(*row) for row in rows][::-1]
