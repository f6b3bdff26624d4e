"""The least one could do: read SEG-Y shots and deconvolve whole records by channel 0."""

import sys

import numpy as np
import segyio
from scipy import fft

for path in sys.argv[1:]:
    with segyio.open(path, ignore_geometry=True) as file:
        records = file.trace.raw[:]
    size = fft.next_fast_len(records.shape[1] + 2000, real=True)
    spectra = fft.rfft(records, size)
    power = np.abs(spectra[0]) ** 2
    spectra *= spectra[0].conj() / (power + 1e-3 * power.max())
    responses = fft.irfft(spectra, size)[:, :2000].copy()
