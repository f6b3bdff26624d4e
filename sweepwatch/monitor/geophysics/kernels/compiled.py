"""numba's decorator, with the settings that all kernels share."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
T = TypeVar("T")


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    try:
        return cast(Callable[P, T], numba.njit(function, cache=True, **options))
    except RuntimeError:  # nowhere to write the cache: slower to start, but it works
        return cast(Callable[P, T], numba.njit(function, **options))
