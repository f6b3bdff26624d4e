"""Workers on a Dask cluster. Every machine must see the data folder at the same path."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, ParamSpec, TypeVar

from sweepwatch import __version__
from sweepwatch.errors import InputError
from sweepwatch.monitor.workers.memory import keep_freed_memory

P = ParamSpec("P")
T = TypeVar("T")

_CONNECT_S = 10


class ClusterExecutor(Executor):
    """Connects when first used and again after a loss, so the daemon starts without its cluster.

    The scheduler runs a dead worker's tasks again, which is safe: a task only writes its own
    part of a file, and always the same bytes.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("workers.cluster needs Dask: install sweepwatch[cluster]") from None
        self._connect: Callable[..., Any] = distributed.Client
        self._address, self._lock = address, threading.Lock()
        self._client: Any = None

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        # One opaque argument, or Dask would search ours for its own task syntax.
        call = _Call(fn, args, kwargs)
        task = self._connected().submit(call, key=None, pure=False)
        result: Future[T] = Future()
        result.add_done_callback(lambda _: task.release())
        task.add_done_callback(lambda done: self._pass_on(done, result))
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            if self._client:
                self._client.close(timeout=_CONNECT_S)
            self._client = None

    def _connected(self) -> Any:
        with self._lock:
            if self._client is None or self._client.status == "closed":
                try:
                    self._client = self._connect(
                        self._address, timeout=_CONNECT_S, set_as_default=False
                    )
                except OSError as error:
                    raise ConnectionError(
                        f"no Dask scheduler answers at {self._address}"
                    ) from error
            if self._client.status != "running":
                raise ConnectionError(f"the Dask scheduler at {self._address} was lost")
            return self._client

    def _pass_on(self, task: Any, result: Future[Any]) -> None:
        if not result.set_running_or_notify_cancel():
            return
        try:
            result.set_result(task.result())
        except BaseException as error:
            lost = ConnectionError(f"the Dask scheduler at {self._address} dropped a task")
            result.set_exception(lost if task.cancelled() else error)


class _Call:
    def __init__(self, function: Callable[..., Any], args: Any, kwargs: Any) -> None:
        self.__name__ = getattr(function, "__name__", "task")
        self._call, self._version = (function, args, kwargs), __version__

    def __call__(self) -> Any:
        if self._version != __version__:
            raise OSError(f"a worker has Sweepwatch {__version__}, and the daemon {self._version}")
        keep_freed_memory()
        function, args, kwargs = self._call
        return function(*args, **kwargs)
