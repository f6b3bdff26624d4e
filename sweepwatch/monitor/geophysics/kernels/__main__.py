"""Compile the kernels into numba's cache now, so that the first shot does not wait for it."""

import numpy as np

from sweepwatch.monitor.geophysics.kernels.lags import LagFilter

LagFilter(np.zeros((1, 256)), 128, 32)(np.zeros((1, 128), np.float32))
