"""One person's command to several sources, with or without a daemon."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

import structlog

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.acquisition.vibrator import Vibrator
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause, LockOut, audit

log = structlog.get_logger()

_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Order:
    action: str
    actor: str  # the account or address that it came from
    source: str | None = None  # None for every source
    name: str | None = None  # of the person whose lock-out it is
    reason: str | None = None

    def __post_init__(self) -> None:
        needs = {"lock-out": ("name", "reason"), "unlock": ("name",)}.get(self.action, ())
        for key in needs:
            text = getattr(self, key) or ""
            if not text.strip() or len(text) > _LONGEST_TEXT or not text.isprintable():
                raise InputError(
                    f"{self.action} needs a {key}: one line of at most {_LONGEST_TEXT} characters"
                )
        if self.action == "seen-at-rest" and self.source is None:
            raise InputError("name the source whose rotor was seen at rest")

    @property
    def entry(self) -> str:
        """For the audit log."""
        by = f" by {self.name}" if self.name else ""
        return self.action + by + (f": {self.reason}" if self.reason else "")

    def addressed(self, vibrators: Mapping[str, Vibrator]) -> dict[str, str | None]:
        """The sources that it is for. Those that it passes over come with the reason."""
        if self.source is None:
            return {name: self._passes_over(each, vibrators) for name, each in vibrators.items()}
        if self.source not in vibrators:
            known = ", ".join(vibrators) or "none that Sweepwatch fires"
            raise InputError(f"there is no source {self.source!r}; there is {known}")
        return {self.source: None}

    async def give(self, vibrator: Vibrator) -> None:
        match self.action:
            case "stop":
                cause = Cause.SOURCE_STOP if self.source else Cause.SITE_STOP
                await vibrator.stop(cause, f"stopped by {self.actor}")
            case "lock-out":
                assert self.name and self.reason
                address = vibrator.source.drive.address
                lock = LockOut(self.name.strip(), self.reason.strip(), time.time_ns(), address)
                await vibrator.stop(Cause.SOURCE_STOP, f"stopped by {lock.name}", lock)
            case "unlock":
                await vibrator.unlock((self.name or "").strip())
            case "arm" | "disarm":
                await vibrator.arm(self.action == "arm")
            case "clear":
                await vibrator.clear()
            case "seen-at-rest":
                await vibrator.vouch_for_rest()
            case _:
                raise InputError(f"there is no command {self.action!r}")

    def _passes_over(self, vibrator: Vibrator, vibrators: Mapping[str, Vibrator]) -> str | None:
        state = vibrator.state
        if self.action == "unlock":
            held = [n for n, v in vibrators.items() if self.name in v.state.lock_holders]
            if held and vibrator.name not in held:
                return f"not locked out by {self.name}"
        if self.action in ("arm", "clear", "sweep") and state.lock_outs:
            return vibrator.refusal()
        if self.action == "clear" and Cause.SOURCE_STOP in state.latches:
            # Whoever clears one source's trouble does not mean the one stopped for work.
            others = (each.state for each in vibrators.values() if each is not vibrator)
            if state.clear_by_name or any(
                each.latches.keys() - {Cause.SOURCE_STOP} for each in others
            ):
                vibrator.memory.change(clear_by_name=True)
                return f"{state.latches[Cause.SOURCE_STOP]}; clear it by name"
        return None


async def carry_out(
    store: Store,
    order: Order,
    vibrators: Mapping[str, Vibrator],
    give: Callable[[Vibrator], Awaitable[None]],
) -> dict[str, str | None]:
    """All at once, so that no source waits on another. An error says which did obey.

    Gives the sources addressed and, for those that were passed over, why.
    """
    addressed = order.addressed(vibrators)
    steps = {name: give(vibrators[name]) for name, passed in addressed.items() if not passed}
    outcomes = await asyncio.gather(*steps.values(), return_exceptions=True)
    errors = {name: error for name, error in zip(steps, outcomes, strict=True) if error}
    log.info(
        "command", action=order.entry, sources=list(steps), actor=order.actor, failed=list(errors)
    )
    try:
        for name in steps:
            entry = order.entry
            if name in errors:  # a lock-out holds, whatever became of its stop
                entry += " (the stop failed)" if order.action == "lock-out" else " (failed)"
            await asyncio.to_thread(audit, store, order.actor, entry, name)
    except sqlite3.Error:  # the outcome matters more, and the log has the entry
        log.exception("the audit log could not be written")
    for error in errors.values():
        if not isinstance(error, SweepwatchError):
            raise error
    if errors:
        obeyed = [f"{name} accepted the {order.action}" for name in steps if name not in errors]
        first = next(iter(errors.values()))
        first.args = ("; ".join([*map(str, errors.values()), *obeyed]),)
        raise first
    return addressed
