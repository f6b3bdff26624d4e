"""From numba functions to object code that runs without numba."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NewType, ParamSpec, TypeVar, cast

import numba
from llvmlite import binding as llvm

P = ParamSpec("P")
T = TypeVar("T")

Floats = NewType("Floats", list[Any])  # a pointer to float32
Indices = NewType("Indices", list[int])  # a pointer to intp

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}
_TYPES = {
    Floats: numba.types.CPointer(numba.float32),
    Indices: numba.types.CPointer(numba.intp),
    int: numba.intp,
}


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """For the functions that a kernel calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Callable[P, T], numba.njit(function, **options, **_OPTIONS))


def object_code(kernel: str, machine: Any) -> bytes:
    """Compile "module.function" for the types it is annotated with, and export it by that name."""
    module, name = kernel.split(".")
    function = getattr(import_module(f"{__package__}.{module}"), name)
    types = [_TYPES[kind] for key, kind in function.__annotations__.items() if key != "return"]
    built = numba.cfunc(numba.void(*types), **_OPTIONS)(function)
    unit = llvm.parse_assembly(built.inspect_llvm())
    unit.get_function(built.native_name).name = kernel
    for each in unit.functions:
        if not each.is_declaration and each.name != kernel:
            each.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1))
    passes.getModulePassManager().run(unit, passes)
    for each in unit.functions:
        if each.is_declaration and not each.name.startswith("llvm."):
            raise RuntimeError(f"{kernel} calls {each.name}, which is not there without numba")
    return bytes(machine.emit_object(unit))
