"""Whether the workers run the compiled kernels or their SciPy twins."""

import asyncio
from concurrent.futures import Executor
from typing import Any

from sweepwatch import kernels

_RETRY_S = 30.0


class KernelReport:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._found: Any = None

    async def run(self) -> None:
        """A worker is asked, once: it may have to compile them, or be on another machine."""
        while self._found is None:
            try:
                future = await asyncio.to_thread(self._executor.submit, kernels.status)
                self._found = await asyncio.wrap_future(future)
            except ConnectionError:  # a cluster that is away is reported with the shots
                await asyncio.sleep(_RETRY_S)
        await asyncio.Future()

    def status(self) -> Any:
        return self._found
