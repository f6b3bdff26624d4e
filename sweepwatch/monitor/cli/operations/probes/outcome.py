"""From a probe, which gives a sentence or raises, to a line of `check`."""

import asyncio
from collections.abc import Awaitable

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.publish.sink import UnavailableError

Probes = dict[str, Awaitable[str]]  # by the site file's key

DEADLINE_S = 10.0
_REACH = "check host and port, and that it is on"


class DoubtError(SweepwatchError):
    """Worth a warning, but the site can run."""


async def result_of(key: str, probe: Awaitable[str]) -> Result:
    try:
        return Result(key, "ok", await asyncio.wait_for(probe, DEADLINE_S))
    except DoubtError as doubt:
        return Result(key, "warning", str(doubt))
    except TimeoutError:
        return Result(key, "failed", f"no data in {DEADLINE_S:g} s; {_REACH}")
    except (InputError, UnavailableError) as error:
        return Result(key, "failed", str(error))
    except (SweepwatchError, OSError) as error:
        return Result(key, "failed", f"{error}; {_REACH}")
