"""Compile the kernels into their cache now, so that the first shot does not wait for it."""

import numpy as np

from sweepwatch.kernels import fft
from sweepwatch.kernels.lags import LagFilter
from sweepwatch.kernels.words import CODINGS, decode_in_place

rows = np.zeros((16, 128), np.float32)
LagFilter(np.zeros((2, 256)), 128, 32)(rows)
fft.rfft(rows)
for coding in CODINGS:
    decode_in_place(rows, coding)
