"""SEG-Y's usual samples, big-endian IEEE and IBM floats, to native float32."""

from sweepwatch.arrays import Floats
from sweepwatch.kernels import twins
from sweepwatch.kernels.native import run
from sweepwatch.kernels.selection import is_compiled

CODINGS = {">f4": "words.from_ieee", ">ibm4": "words.from_ibm"}
WORTHWHILE = 2**19  # samples; for fewer, NumPy is done before a kernel is loaded


def decode_in_place(samples: Floats, coding: str) -> None:
    """`samples` is float32, and holds the file's bytes."""
    if samples.itemsize != 4 or not samples.flags.c_contiguous:
        raise ValueError("only contiguous float32 can be decoded in place")
    if is_compiled():
        run(CODINGS[coding], samples, samples.size)
    else:
        twins.decode_in_place(samples, coding)
