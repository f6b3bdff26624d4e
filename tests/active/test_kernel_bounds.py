"""The kernels check no index, so each array is put against pages that cannot be touched."""

import ctypes
import mmap
import multiprocessing

import numpy as np

from sweepwatch.kernels import fft, lags, native, status, words
from tests.support import need


def fenced(array, at_end):
    span = np.lib.array_utils.byte_bounds(array)
    size, page = span[1] - span[0], mmap.PAGESIZE
    room = -(-size // page) * page
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
    for fence in (0, page + room):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + fence), page, 0) == 0
    start = page + (room - size if at_end else 0) + array.ctypes.data - span[0]
    copy = np.ndarray(array.shape, array.dtype, memory, start, array.strides)
    copy[...] = array
    return copy


def run_fenced(kernel, *arguments):
    for at_end in (False, True):
        native.run(kernel, *(fenced(a, at_end) if np.ndim(a) else a for a in arguments))


def every_kernel_on_awkward_sizes():
    fft.run = lags.run = words.run = run_fenced
    rng = np.random.default_rng(1)
    for _ in range(150):
        size, rows = fft.fast_size(rng.integers(1, 1500)), rng.integers(8, 40)
        given = np.ones((rows, rng.integers(1, size + 20)), np.float32)
        fft.rfft(given, size)
        gain = np.ones(size // 2 + 1) if given.shape[1] == size // 2 + 1 else None
        fft.irfft(given, size, rng.integers(1, size + 1), gain)
        samples, count, step = rng.integers(1, (9000, 1200, 4)).tolist()
        lag_filter = lags.LagFilter(np.ones((2, samples + 2 * count * step)), samples, count, step)
        lag_filter(np.ones((2, samples), np.float32))
        for coding in words.CODINGS:
            words.decode_in_place(given, coding)


def test_no_kernel_reaches_outside_its_arrays():
    need(status()["in_use"] == "compiled", f"no compiled kernels: {status()['reason']}")
    child = multiprocessing.get_context("spawn").Process(target=every_kernel_on_awkward_sizes)
    child.start()
    child.join()
    assert child.exitcode == 0
