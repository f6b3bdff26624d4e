"""Compile every kernel and hold it against its twin. This runs in a process of its own."""

import json
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepwatch.kernels import fft, native, selection, twins, words
from sweepwatch.kernels.lags import LagFilter

KERNELS = ("lags.transform", "lags.filter_rows", "many_rows.transform", *words.CODINGS.values())
# Of the largest value. Rounding in float32 leaves about 1e-6, and a wrong index about 1.
_TOLERANCE = 1e-4


def main() -> None:
    """Write the object code, or the reason that there is none, to standard output as JSON."""
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # what a library prints must not end up in the answer
        try:
            kernels = compile_all()
            selection.use(kernels)
            if wrong := self_check():
                report: dict[str, Any] = {"reason": f"{wrong} failed its self-check against SciPy"}
            else:
                report = {"processor": native.processor_key(), "kernels": kernels}
        except Exception as error:
            report = {"reason": f"they could not be built ({selection.describe(error)})"}
        json.dump(report, answer)


def compile_all() -> dict[str, tuple[int, str]]:
    """Each kernel's number of arguments, and its object code in hex."""
    compiler, kernels = import_module(f"{__package__}.source.compiler"), {}
    for kernel in KERNELS:
        module, name = kernel.split(".")
        function = getattr(import_module(f"{__package__}.source.{module}"), name)
        code = compiler.object_code(kernel, native.target_machine())
        kernels[kernel] = function.__code__.co_argcount, code.hex()
    return kernels


def self_check() -> str | None:
    """The name of the first kernel that disagrees with its twin, if any does."""
    for name, found, expected in _trials():
        if not np.abs(found - expected).max() <= _TOLERANCE * np.abs(expected).max():
            return name
    return None


def _trials() -> Iterator[tuple[str, NDArray[Any], NDArray[Any]]]:
    """The sizes take in every radix, a part-filled batch of rows, and spans beyond the cache."""
    rng = np.random.default_rng(0)
    for size in (16, 60, 250, 3840):
        rows = rng.standard_normal((native.LANES + 3, size - 1), np.float32)
        spectra, gain = twins.rfft(rows, size), rng.random(size // 2 + 1, np.float32)
        yield "the forward FFT", fft.rfft(rows, size), spectra
        expected = twins.irfft(spectra * gain, size)[:, :-3]
        yield "the inverse FFT", fft.irfft(spectra, size, size - 3, gain), expected
    for samples, count, step in ((301, 33, 1), (5185, 750, 2), (52_000, 3000, 1)):
        records = 3 + rng.standard_normal((2, samples), np.float32)
        design = rng.standard_normal((2, samples + 2 * count * step)), samples, count, step
        yield "the lag filter", LagFilter(*design)(records), twins.lag_filter(*design)(records)
    for coding in words.CODINGS:
        raw = rng.integers(0, 256, (1001, 4), np.uint8)
        raw[:, 0] = raw[:, 0] & 0x81 | 0x40  # either sign, and sizes that can be compared
        found, decoded = raw.view(np.float32), raw.copy().view(np.float32)
        words.decode_in_place(found, coding)
        twins.decode_in_place(decoded, coding)
        yield f"the {coding} decoder", found, decoded
