"""What must be remembered about a vibrator across restarts, and who changed it."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any

from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import format_time


class Cause(StrEnum):
    """Why a source may not run until a person clears it."""

    SITE_STOP = "site_stop"  # a person stopped every source
    SOURCE_STOP = "source_stop"  # a person stopped this one by name
    DRIVE_FAULT = "drive_fault"
    INTERLOCK = "interlock"  # a limit, or any error in a sweep
    SPEED_MISMATCH = "speed_mismatch"  # by the pilot, or by the drive's own scale
    UNCOMMANDED_MOTION = "uncommanded_motion"
    STOP_UNCONFIRMED = "stop_unconfirmed"


BY_A_PERSON = frozenset({Cause.SITE_STOP, Cause.SOURCE_STOP})
OUT_OF_CONTROL = frozenset({Cause.UNCOMMANDED_MOTION, Cause.STOP_UNCONFIRMED})


@dataclass(frozen=True)
class LockOut:
    """One person's padlock. A source runs only when every one is off."""

    name: str
    reason: str
    time_ns: int
    drive: str  # its address, so that renaming the source does not shake the lock off

    def __str__(self) -> str:
        return f"locked out by {self.name}: {self.reason}"


@dataclass(frozen=True)
class SourceState:
    armed: bool = False
    latches: Mapping[Cause, str] = field(default_factory=dict)  # each with its first reason
    clear_by_name: bool = False  # a clear of every source has passed over it, and will again
    lock_outs: tuple[LockOut, ...] = ()
    turning: bool = False  # set before every start, and unset once the rotor must be at rest
    drive: str | None = None  # its address, as last configured
    last_start_ns: int | None = None
    rest_until_ns: int = 0
    last_direction: int = -1

    @property
    def latch(self) -> str | None:
        return "; ".join(dict.fromkeys(self.latches.values())) or None

    @property
    def lock_holders(self) -> list[str]:
        return [each.name for each in self.lock_outs]

    @property
    def hazard(self) -> str | None:
        """Why the rotor may be turning out of control, until it is known to be at rest."""
        reasons = (text for cause, text in self.latches.items() if cause in OUT_OF_CONTROL)
        return ("; ".join(reasons) or None) if self.turning else None

    def public(self) -> dict[str, Any]:
        return {
            "armed": self.armed,
            "latch": self.latch,
            "latch_causes": {cause.value: text for cause, text in self.latches.items()},
            "hazard": self.hazard,
            "lock_outs": [
                {"name": each.name, "reason": each.reason, "since": format_time(each.time_ns)}
                for each in self.lock_outs
            ],
        }


def load_state(store: Store, source: str) -> SourceState:
    row = store.execute("SELECT state FROM source_states WHERE source = ?", source).fetchone()
    if row is None:
        return SourceState()
    fields = json.loads(row[0])
    latches = {Cause(cause): text for cause, text in fields.pop("latches", {}).items()}
    if text := fields.pop("latch", None):
        latches[_cause_in_release_0_1(text)] = text
    lock_outs = tuple(LockOut(**each) for each in fields.pop("lock_outs", ()))
    return SourceState(**fields, latches=latches, lock_outs=lock_outs)


def save_state(store: Store, source: str, state: SourceState) -> None:
    store.execute("REPLACE INTO source_states VALUES (?, ?)", source, json.dumps(asdict(state)))


def follow_drives(store: Store, drives: Mapping[str, str]) -> None:
    """When a drive passes to another source, its lock-outs go with it, and that source is disarmed.

    `drives` has each source's address.
    """
    owners = {address: name for name, address in drives.items()}
    for (source,) in store.execute("SELECT source FROM source_states").fetchall():
        state = load_state(store, source)
        heir = owners.get(state.drive or "", source)
        if heir != source and (taken := load_state(store, heir)).armed:
            save_state(store, heir, replace(taken, armed=False))
            audit(store, "site file", f"disarm: it has the drive that {source} had", heir)
        if source not in drives and heir != source:  # once is enough
            save_state(store, source, replace(load_state(store, source), drive=None))
        for lock in load_state(store, source).lock_outs:
            if (owner := owners.get(lock.drive, source)) == source:
                continue
            with store.transaction():
                old, new = load_state(store, source), load_state(store, owner)
                rest = tuple(each for each in old.lock_outs if each != lock)
                # The source of the old name may have been the one meant, so it does not start.
                save_state(store, source, replace(old, lock_outs=rest, armed=False))
                moved = replace(new, lock_outs=(*new.lock_outs, lock), armed=False)
                save_state(store, owner, moved)
                audit(store, "site file", f"lock-out by {lock.name} moved from {source}", owner)


def audit(store: Store, actor: str, action: str, target: str) -> None:
    store.execute(
        "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", time.time_ns(), actor, action, target
    )


def _cause_in_release_0_1(text: str) -> Cause:
    """It stored the words alone."""
    openings = {
        "stopped by": Cause.SOURCE_STOP,
        "drive fault": Cause.DRIVE_FAULT,
        "the drive was turning": Cause.UNCOMMANDED_MOTION,
        "the drive did not confirm": Cause.STOP_UNCONFIRMED,
    }
    found = (cause for opening, cause in openings.items() if text.startswith(opening))
    return next(found, Cause.INTERLOCK)
