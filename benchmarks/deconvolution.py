"""Deconvolution beside its peers: 2,000 channels × 52 s at 1 kHz, keeping 2 s of lags."""

from fractions import Fraction

import numpy as np
from scipy import fft, signal

from benchmarks.timing import cpu_s, table
from sweepwatch.kernels.lags import LagFilter
from sweepwatch.monitor.geophysics.active import deconvolve
from sweepwatch.monitor.geophysics.active.pilot import pilot_band
from sweepwatch.monitor.workers.memory import keep_freed_memory
from tests.synthetic import Survey

CHANNELS, LAGS = 2000, 2000
SURVEY = Survey(channels=100, times_s=(0, 24.5, 49))


def report():
    import dascore
    from obspy.signal.cross_correlation import correlate

    keep_freed_memory()  # for the peers too
    shot = SURVEY.shot(np.random.default_rng(1))[0]
    pilot, records = shot[0], np.tile(shot[1:], (CHANNELS // SURVEY.channels, 1))
    size = fft.next_fast_len(records.shape[1] + LAGS, real=True)
    spectrum = fft.rfft(pilot, size)
    inverse = spectrum.conj() / (np.abs(spectrum) ** 2 + 1e-3 * np.abs(spectrum).max() ** 2)

    def whole(rows):
        return fft.irfft(fft.rfft(rows, size) * inverse, size)[:, :LAGS].copy()

    def blocked(rows):
        return [whole(rows[first : first + 16]) for first in range(0, len(rows), 16)]

    def with_dascore(rows):
        time = np.datetime64("2026-01-01") + np.arange(rows.shape[1]) * np.timedelta64(1, "ms")
        coordinates = {"distance": np.arange(len(rows)), "time": time}
        dascore.Patch(rows, coordinates, ("distance", "time")).correlate(distance=0, samples=True)

    def product(rows):
        parameters = deconvolve.swept_parameters(1000, pilot_band(pilot, 1000), LAGS / 1000)
        rate_hz, samples = Fraction(1000), rows.shape[1]
        operator = deconvolve.design_operator(
            deconvolve.Pilot(pilot, rate_hz), parameters, rate_hz, samples
        )
        return deconvolve.deconvolver(operator, parameters, samples)(rows)

    def same_job(rows):
        filters = fft.irfft([inverse, spectrum.conj()], size)
        return LagFilter(filters, rows.shape[1], LAGS)(rows)

    # The slow peers get a tenth of the channels.
    contenders = {
        "DASCore `correlate`": (with_dascore, 200),
        "ObsPy `correlate`": (lambda rows: [correlate(row, pilot, LAGS) for row in rows], 200),
        "`scipy.signal.fftconvolve`": (
            lambda rows: signal.fftconvolve(rows, pilot[None, ::-1], axes=1),
            200,
        ),
        "float32 `scipy.fft`, whole records": (whole, CHANNELS),
        "float32 `scipy.fft`, blocks of 16": (blocked, CHANNELS),
        "Sweepwatch's kernel: the same filter and lags, and the correlation too": (
            same_job,
            CHANNELS,
        ),
        "Sweepwatch as it runs: filter design, two layers, 3 s of lags": (product, CHANNELS),
        "One pass over the data": (np.sum, CHANNELS),
    }
    rates = dict.fromkeys(contenders, 0.0)
    for _ in range(4):  # in turns, so that a slow spell of the machine hits all alike
        for name, (work, count) in contenders.items():
            rows = records[:count]
            rates[name] = max(rates[name], rows.size / cpu_s(lambda w=work, r=rows: w(r), 1) / 1e6)
    usual = rates["float32 `scipy.fft`, blocks of 16"]
    rows = [(name, f"{rate:.0f}", f"{rate / usual:.2f}") for name, rate in rates.items()]
    return table(("Method", "Million samples per CPU second", "Against blocks of 16"), rows)


if __name__ == "__main__":
    print(report())
