"""Steps that a shutdown must not cut short."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def shielded(step: Coroutine[Any, Any, None]) -> None:
    """A cancellation takes effect only once `step` is over. The step needs its own deadline."""
    task, cancelled = asyncio.create_task(step), False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    task.result()
    if cancelled:
        raise asyncio.CancelledError
