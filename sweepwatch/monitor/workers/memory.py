"""The C allocator's settings for number work."""

import ctypes
from functools import cache

_OPTIONS = {-3: 128 * 2**20, -1: 256 * 2**20}  # M_MMAP_THRESHOLD, M_TRIM_THRESHOLD


@cache
def keep_freed_memory() -> None:
    """glibc returns each large array to the kernel, and the next costs a page fault per 4 kB."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, size in _OPTIONS.items():
            mallopt(option, size)
