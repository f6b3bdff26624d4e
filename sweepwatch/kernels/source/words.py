"""The inner loops of `decode_in_place`."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sweepwatch.kernels.source.compiler import Floats


def from_ieee(samples: Floats, count: int) -> None:
    for index in range(count):
        samples[index] = np.uint32(_word(samples[index])).view(np.float32)


def from_ibm(samples: Floats, count: int) -> None:
    for index in range(count):
        word = _word(samples[index])
        # IBM's exponents reach further than float32's, so the scale is put together as a float64.
        scale = (word >> 31 << 63) | (((word >> 24 & 0x7F) * 4 - 280 + 1023) << 52)
        samples[index] = np.int32(word & 0xFFFFFF) * np.uint64(scale).view(np.float64)


def _swap_bytes(context: Any, number: Any) -> Any:
    def build(target: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bswap(builder.bitcast(values[0], target.get_value_type(types.uint32)))

    return types.uint32(types.float32), build


_word = intrinsic(_swap_bytes)
