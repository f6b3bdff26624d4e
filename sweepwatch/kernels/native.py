"""Machine code for the kernels: loading it, calling it, and the folders that keep it.

numba's own cache needs numba to load it, which costs each process most of a second.
"""

import ctypes
import math
import os
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats

LANES = 16  # float32 numbers that compiled code handles as one

_HERE = Path(__file__).parent
_DIGEST_BYTES = 32
_functions: dict[str, Any] = {}
_engines: list[Any] = []  # they own the memory that the functions lie in


def run(kernel: str, *arguments: Any) -> None:
    """Call a loaded `kernel`, a "module.function" of `source`, with arrays and integers."""
    _functions[kernel](
        *[each.ctypes.data if type(each) is np.ndarray else int(each) for each in arguments]
    )


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line."""
    count = math.prod(shape)
    spare = np.empty(count + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + count].reshape(shape)


def load(kernels: Mapping[str, tuple[int, str]]) -> None:
    """Make kernels callable, each from its number of arguments and its object code in hex."""
    from llvmlite import binding as llvm

    llvm.check_jit_execution()  # where a sandbox forbids it, the first call would crash
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    for _, code in kernels.values():
        engine.add_object_file(llvm.ObjectFileRef.from_data(bytes.fromhex(code)))
    engine.finalize_object()
    _engines.append(engine)
    for kernel, (arguments, _) in kernels.items():
        if not (address := engine.get_function_address(kernel)):
            raise LookupError(f"{kernel} is not in its object code")
        _functions[kernel] = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * arguments)(address)


def target_machine() -> Any:
    """A code generator for this processor."""
    from llvmlite import binding as llvm

    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)


def processor_key() -> str:
    return sha256(" ".join(_host()).encode()).hexdigest()[:16]


def software_key() -> str:
    """A digest of the code and libraries that the kernels rest on. It imports none of them."""
    digest = sha256(np.__version__.encode())
    for library in ("llvmlite", "numba"):
        if (spec := find_spec(library)) is None or spec.origin is None:
            raise ModuleNotFoundError(f"{library} is not installed")
        digest.update(f"{spec.origin} {Path(spec.origin).stat().st_mtime_ns}".encode())
        with suppress(OSError):
            digest.update(Path(spec.origin).with_name("_version.py").read_bytes())
    for path in (Path(__file__), _HERE / "build.py", *sorted((_HERE / "source").glob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def is_cached(pattern: str) -> bool:
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob(pattern)):
                return True
    return False


def read_cached(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            saved = (folder / name).read_bytes()
            # Code that a power cut has damaged must never be run.
            if sha256(content := saved[_DIGEST_BYTES:]).digest() == saved[:_DIGEST_BYTES]:
                return content
    return None


def write_cached(name: str, content: bytes) -> None:
    """Into the first folder that takes it, if any does."""
    for folder in _folders():
        partial = folder / f"{name}.{os.getpid()}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(sha256(content).digest() + content)
            partial.chmod(0o644)
            partial.replace(folder / name)
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            return


@contextmanager
def cache_lock() -> Iterator[None]:
    """Held by one process at a time, where the system can lock a folder."""
    with ExitStack() as opened:
        for folder in _folders():
            with suppress(OSError, ImportError):
                import fcntl

                folder.mkdir(parents=True, exist_ok=True)
                opened.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
                break
        yield


def _host() -> tuple[str, str, str]:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        usual = [Path(chosen)]
    else:
        own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        usual = [_HERE / "__pycache__", Path(own, "sweepwatch")]
    yield from usual
    if not any(map(_can_be_written, usual)) and (spare := _temporary_folder()):
        yield spare


def _can_be_written(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def _temporary_folder() -> Path | None:
    """The last resort. Code is run from it, so it must be this user's alone."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"sweepwatch-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid():
            return None if found.st_mode & (stat.S_IRWXG | stat.S_IRWXO) else folder
    return None
