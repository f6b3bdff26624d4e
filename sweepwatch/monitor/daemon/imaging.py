"""The scheduled imaging jobs and sweep proposals."""

import asyncio
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import structlog

from sweepwatch.monitor.acquisition.vibrator import Vibrator
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.imaging import accepted_sweeps
from sweepwatch.monitor.workers.imaging.jobs import jobs_of
from sweepwatch.monitor.workers.imaging.results import JobResult
from sweepwatch.monitor.workers.imaging.scheduling import ImagingScheduler, ScheduledJob
from sweepwatch.timebase import format_time

log = structlog.get_logger()

_POLL_S = 20.0
_JOB_DEADLINE_S = 900.0


class ImagingJobs:
    def __init__(
        self,
        site: Site,
        store: Store,
        executor: Executor,
        vibrators: Mapping[str, Vibrator],
        shedding: Callable[[], bool],
    ) -> None:
        self._site, self._store, self._executor = site, store, executor
        self._vibrators, self._shedding = vibrators, shedding
        self._timetable = ImagingScheduler(site, store)
        self.working = False  # a job is with the workers
        self._last: dict[str, dict[str, Any]] = {}
        self._accepting = asyncio.Lock()

    async def run(self) -> None:
        """One job at a time, and none while shots are queueing."""
        while True:
            for job in await asyncio.to_thread(jobs_of, self._site, self._store):
                if self._shedding():
                    break
                if run := await asyncio.to_thread(self._timetable.due, job, time.time_ns()):
                    await self._carry_out(run)
            await asyncio.sleep(_POLL_S)

    def status(self) -> dict[str, Any]:
        vibrators = self._vibrators
        designed = [name for name, each in vibrators.items() if each.sweep != each.source.sweep]
        return {"jobs": dict(self._last), "designed_sweeps": designed}

    async def accept_sweep(
        self, source: str | None, actor: str, revert: bool = False
    ) -> dict[str, Any]:
        """A sweep that is running finishes as it was planned."""
        async with self._accepting:
            name, sweep = await asyncio.to_thread(
                accepted_sweeps.accept, self._site, self._store, source, actor, revert
            )
            self._vibrators[name].sweep = sweep
        log.info("sweep changed", source=name, actor=actor, revert=revert)
        return {"source": name, "points": sweep.points}

    async def _carry_out(self, run: ScheduledJob) -> None:
        name, self.working = run.job.name, True
        try:
            future = await asyncio.to_thread(self._executor.submit, run.task)
            outcome = await asyncio.wait_for(asyncio.wrap_future(future), _JOB_DEADLINE_S)
        except Exception as error:  # one job must not keep the others from their turn
            log.exception("imaging failed", job=name)
            outcome = JobResult({"problem": f"the job failed: {error!r}"})
        finally:
            self.working = False
        await asyncio.to_thread(self._timetable.keep, run, outcome)
        problem = outcome.facts.get("problem")
        self._last[name] = {"time": format_time(run.time_ns), "problem": problem}
        log.info("imaged", job=name, problem=problem)
