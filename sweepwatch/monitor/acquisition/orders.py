"""One person's command to several sources, with or without a daemon."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Mapping

import structlog

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import audit

log = structlog.get_logger()


async def carry_out(
    store: Store, action: str, actor: str, orders: Mapping[str, Awaitable[None]]
) -> None:
    """All at once, so that no source waits on another. An error says which did obey."""
    outcomes = await asyncio.gather(*orders.values(), return_exceptions=True)
    errors = {name: error for name, error in zip(orders, outcomes, strict=True) if error}
    log.info("command", action=action, sources=list(orders), actor=actor, failed=list(errors))
    try:
        for name in orders:
            entry = f"{action} (failed)" if name in errors else action
            await asyncio.to_thread(audit, store, actor, entry, name)
    except sqlite3.Error:  # the outcome matters more, and the log has the entry
        log.exception("the audit log could not be written")
    for error in errors.values():
        if not isinstance(error, SweepwatchError):
            raise error
    if errors:
        obeyed = [f"{name} accepted the {action}" for name in orders if name not in errors]
        first = next(iter(errors.values()))
        raise type(first)("; ".join([*map(str, errors.values()), *obeyed]))
