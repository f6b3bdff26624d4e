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


def of_shot(store: Store, shot: str) -> list[tuple[Baseline, int]]:
    """For each stream on which the shot left a gather: its baseline, and its sense of rotation."""
    senses = dict(
        map(tuple, store.execute("SELECT baseline, direction FROM gathers WHERE shot = ?", shot))
    )
    return [(each, senses[each.id]) for each in every(store) if each.id in senses]


def gathers(store: Store, baseline: int, start_ns: int, stop_ns: int, most: int) -> list[Member]:
    """The last `most` from `start_ns` up to but not including `stop_ns`, oldest first."""
    rows = store.execute(
        "SELECT shot, direction FROM gathers WHERE baseline = ? AND time_ns >= ? AND time_ns < ? "
        "ORDER BY time_ns DESC LIMIT ?",
        *(baseline, start_ns, stop_ns, most),
    )
    return [Member(*row) for row in rows][::-1]
