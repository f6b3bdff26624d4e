"""Machine code for the kernels, cached on disk.

numba's own cache needs numba to load it, which costs each process most of a second.
"""

import ctypes
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from tempfile import NamedTemporaryFile
from threading import Lock
from typing import Any

import llvmlite
import numpy as np

from sweepwatch.arrays import Floats

LANES = 16  # float32 numbers that compiled code handles as one

_HERE = Path(__file__).parent
_DIGEST_BYTES = 32
_LOADING = Lock()  # LLVM is not safe to set up from two threads


def run(kernel: str, *arguments: Any) -> None:
    """Call `kernel`, a "module.function" of `source`, with arrays and integers."""
    with _LOADING:
        function, _ = _load(kernel, len(arguments))
    function(*[each.ctypes.data if type(each) is np.ndarray else int(each) for each in arguments])


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line."""
    count = math.prod(shape)
    spare = np.empty(count + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + count].reshape(shape)


@cache
def _load(kernel: str, arguments: int) -> tuple[Any, Any]:
    """The function, and the owner of the memory that it lies in."""
    from llvmlite import binding as llvm

    new_machine, version = _target()
    machine, name = new_machine(), f"{kernel}.{version}.kernel"
    if not (code := _read(name)):
        code = import_module(f"{__package__}.source.compiler").object_code(kernel, machine)
        _write(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * arguments)
    return signature(engine.get_function_address(kernel)), engine


@cache
def _target() -> tuple[Callable[[], Any], str]:
    """A maker of code generators for this processor, and a digest of what the code rests on."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    version = sha256(f"{llvmlite.__version__} {triple} {cpu} {features}".encode())
    for path in (Path(__file__), *sorted((_HERE / "source").glob("*.py"))):
        version.update(path.read_bytes())
    create = llvm.Target.from_triple(triple).create_target_machine
    return partial(create, cpu, features, opt=3, jit=True), version.hexdigest()[:16]


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [_HERE / "__pycache__", Path(own, "sweepwatch")]


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            saved = (folder / name).read_bytes()
            # Code that a power cut has damaged must never be run.
            if sha256(code := saved[_DIGEST_BYTES:]).digest() == saved[:_DIGEST_BYTES]:
                return code
    return None


def _write(name: str, code: bytes) -> None:
    """Where nothing can be written, each process compiles for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(sha256(code).digest() + code)
            Path(file.name).chmod(0o644)
            Path(file.name).replace(folder / name)
            return
