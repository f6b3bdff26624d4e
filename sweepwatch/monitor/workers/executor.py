"""Where the number work runs."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from sweepwatch.monitor.workers.memory import keep_freed_memory

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.processing import Workers

P = ParamSpec("P")
T = TypeVar("T")

_TASK_DEADLINE_S = 1800.0


class InlineExecutor(Executor):
    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class LocalExecutor(Executor):
    """Worker processes that are replaced if one dies, and that die with the daemon."""

    def __init__(self, processes: int) -> None:
        self._processes, self._lock = processes, threading.Lock()
        self._pool, self._closed = self._new_pool(), False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        with self._lock:
            if self._closed:
                raise BrokenProcessPool("the workers have been shut down")
            try:
                return self._pool.submit(fn, *args, **kwargs)
            except BrokenProcessPool:
                self._pool = self._new_pool()
                return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running tasks are ended too: every one can be done again."""
        with self._lock:
            self._closed = True
        for worker in list((self._pool._processes or {}).values()) if cancel_futures else ():
            worker.kill()
        if cancel_futures and (results := self._pool._result_queue):
            # Or the pool waits for ever for the rest of a result that a worker had half sent.
            results._writer.close()  # type: ignore[attr-defined]
        self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def _new_pool(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._processes, context, _become_worker)


def make_executor(workers: "Workers") -> Executor:
    if workers.cluster:
        from sweepwatch.monitor.workers.cluster import ClusterExecutor

        return ClusterExecutor(workers.cluster)
    return LocalExecutor(workers.processes or min(os.cpu_count() or 1, 8))


def run_all(
    executor: Executor, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> list[T]:
    futures = [executor.submit(task, *arguments) for arguments in calls]
    try:
        return [future.result(_TASK_DEADLINE_S) for future in futures]
    finally:
        for future in futures:
            future.cancel()


def run_one(executor: Executor, task: Callable[..., T], *arguments: Any) -> T:
    return run_all(executor, task, [arguments])[0]


def _become_worker() -> None:
    # Acquisition and the stop command come first. The tests, which share their cores, set 0.
    os.nice(int(os.environ.get("SWEEPWATCH_WORKER_NICE", 10)))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()
    keep_freed_memory()


def die_with_parent() -> None:
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
