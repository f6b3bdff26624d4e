"""Whether this process uses the compiled kernels or their twins. It is decided once.

A compiler or a kernel can crash rather than raise, so both are first tried in a child process.
Only code that passed its check there is cached, for that software on that kind of processor.
"""

import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime
from hashlib import sha256
from threading import Lock
from typing import Any, Literal, TypedDict

from sweepwatch.kernels import native

_OFF = ("off", "0", "false", "no")
_BUILD_DEADLINE_S = 600  # a build takes about 10 s of one core
_RETRY_AFTER_S = 3600  # until then, other processes take a failed build's word for it
_REMEMBERED_RUNS = 64

_SELECTING = Lock()  # LLVM is not safe to set up from two threads


class KernelStatus(TypedDict):
    in_use: Literal["compiled", "scipy"]
    reason: str | None  # why the compiled kernels are not in use


class _BuildError(Exception):
    pass


_selected: KernelStatus | None = None


def status() -> KernelStatus:
    """Which kernels this process uses and, if they are the twins, why.

    The first call loads the kernels, or waits for them to be compiled if they are not cached, so
    keep it off an event loop. Later calls return at once.
    """
    return (_selected or select()).copy()


def is_compiled() -> bool:
    return (_selected or select())["in_use"] == "compiled"


def select(*, retry: bool = False, warn: bool = True) -> KernelStatus:
    """Decide, unless that is done. With `retry`, a build that failed lately is tried again."""
    global _selected
    with _SELECTING:
        if _selected:
            return _selected
        if (switch := os.environ.get("SWEEPWATCH_KERNELS", "")).strip().lower() in _OFF:
            _selected = {"in_use": "scipy", "reason": f"SWEEPWATCH_KERNELS is {switch}"}
            return _selected
        try:
            use(_checked_code(retry))
        except Exception as error:  # a library that has changed inside may raise anything
            reason = describe(error)
            _selected = {"in_use": "scipy", "reason": reason}
            if warn:
                _warn_once(reason)
        assert _selected
        return _selected


def use(kernels: dict[str, tuple[int, str]]) -> None:
    """Load this object code, and send this process's work to it."""
    global _selected
    native.load(kernels)
    _selected = {"in_use": "compiled", "reason": None}


def describe(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    is_plain = isinstance(error, _BuildError | ModuleNotFoundError)
    return first_line if is_plain else f"{type(error).__name__}: {first_line}"


def _checked_code(retry: bool) -> Any:
    software = native.software_key()
    if kernels := _cached_code(software):
        return kernels
    with native.cache_lock():  # workers start together: one builds, and the others find it done
        if kernels := _cached_code(software):
            return kernels
        now_s, note = datetime.now(UTC).timestamp(), f"{software}.failure"
        if not retry and (failure := native.read_cached(note)):
            then_s, reason = json.loads(failure)
            if 0 <= now_s - then_s < _RETRY_AFTER_S:
                raise _BuildError(reason)
        built = _build_in_child()
        if "reason" in built:
            now_s = datetime.now(UTC).timestamp()
            native.write_cached(note, json.dumps([now_s, built["reason"]]).encode())
            raise _BuildError(built["reason"])
        name = f"{software}.{built['processor']}.kernels"
        native.write_cached(name, json.dumps(built["kernels"]).encode())
        return built["kernels"]


def _cached_code(software: str) -> Any:
    # Naming the processor takes llvmlite, which is not imported before a child has survived it.
    if not native.is_cached(f"{software}.*.kernels"):
        return None
    return json.loads(native.read_cached(f"{software}.{native.processor_key()}.kernels") or "null")


def _build_in_child() -> Any:
    """What `build.main` reports, or a reason if it died."""
    # The alarm ends the child even within C code, and even if this process is gone.
    script = f"import signal; signal.alarm({_BUILD_DEADLINE_S}); "
    child = subprocess.run(
        [sys.executable, "-P", "-c", f"{script}from {__package__}.build import main; main()"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_DISABLE_JIT": "0"},
        start_new_session=True,  # Ctrl-C is for the parent
    )
    if child.returncode == 0 and child.stdout:
        return json.loads(child.stdout)
    if child.returncode >= 0:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return {"reason": f"their build ended with status {child.returncode} {last_words}".strip()}
    if -child.returncode == signal.SIGALRM:
        return {"reason": f"their build hung for {_BUILD_DEADLINE_S} s"}
    cause = signal.strsignal(-child.returncode)
    if -child.returncode in (signal.SIGTERM, signal.SIGKILL):  # from outside, so not worth noting
        raise _BuildError(f"their build was stopped ({cause})")
    return {"reason": f"their build or self-check crashed ({cause})"}


def _warn_once(reason: str) -> None:
    """Once for a command or a daemon, however many workers it starts."""
    import logging
    from multiprocessing import current_process

    # Workers inherit their parent's random key, so its digest names the whole run.
    run = sha256(current_process().authkey).hexdigest()[:16].encode()
    with native.cache_lock():
        warned = (native.read_cached("warned") or b"").split()
        if run in warned:
            return
        native.write_cached("warned", b" ".join([*warned[-_REMEMBERED_RUNS:], run]))
    logging.getLogger(__package__).warning(
        "Sweepwatch cannot use its compiled kernels (%s). SciPy stands in, which is slower. "
        "SWEEPWATCH_KERNELS=off makes that the choice, without this warning.",
        reason,
    )
