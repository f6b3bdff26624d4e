"""Each compiled kernel against a plain NumPy version."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active import deconvolve
from sweepwatch.monitor.geophysics.kernels.lags import LagFilter
from sweepwatch.monitor.workers import gathering
from tests.support import ROOT
from tests.synthetic import Survey, measure


def plain_deconvolver(operator, recipe, samples):
    def apply(records):
        centred = records - records.mean(axis=1, keepdims=True, dtype=np.float64)
        spectra = np.fft.rfft(centred, operator.size)[:, : operator.responses.shape[1]]
        lags = np.fft.irfft(
            spectra * operator.responses[:, None], operator.size // recipe.decimation
        )
        return lags[..., : recipe.grid.count].astype(np.float32)

    return apply


@pytest.mark.parametrize(
    ("samples", "count", "step"),
    [
        (64, 33, 1),
        (1000, 64, 1),
        (5185, 3000, 1),
        (52_000, 3000, 1),
        (20_001, 750, 4),
        (300, 2000, 2),
    ],
)
def test_lags_equal_those_of_a_whole_transform(samples, count, step):
    rng, size = np.random.default_rng(samples), samples + 2 * count * step
    records = (100 + rng.standard_normal((samples, 3))).astype(np.float32).T
    filters = rng.standard_normal((2, size))
    spectra = np.fft.rfft(records - records.mean(axis=1, keepdims=True, dtype=float), size)
    expected = np.fft.irfft(spectra * np.fft.rfft(filters)[:, None], size)[
        ..., : count * step : step
    ]
    found = LagFilter(filters, samples, count, step)(records)
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


def test_a_bad_channel_does_not_reach_its_neighbours():
    records = np.random.default_rng(1).standard_normal((3, 500)).astype(np.float32)
    lags = LagFilter(np.arange(800.0)[None], 500, 100)
    clean = lags(records)
    records[1, 7] = np.nan
    assert np.array_equal(lags(records)[0, [0, 2]], clean[0, [0, 2]])


@pytest.mark.parametrize(
    "survey", [Survey(), Survey(rate_hz=4000, harmonics=())], ids=["", "decimated"]
)
def test_time_shifts_equal_the_plain_version_s(survey, monkeypatch):
    rng = np.random.default_rng(2)
    shots = [survey.shot(rng, dt_s)[0] for dt_s in (0, 2e-4)]
    tuned = measure(shots, rate_hz=survey.rate_hz)[1].dt_s
    monkeypatch.setattr(deconvolve, "deconvolver", plain_deconvolver)
    gathering._load_operator.cache_clear()
    plain = measure(shots, rate_hz=survey.rate_hz)[1].dt_s
    gathering._load_operator.cache_clear()
    assert 0 < np.abs(tuned - plain).max() < 1e-7


def test_a_second_process_loads_the_kernel_from_the_cache(tmp_path):
    script = """
import numpy as np
from sweepwatch.monitor.geophysics.kernels import lags
lags.LagFilter(np.ones((1, 200)), 100, 10)(np.ones((1, 100)))
print(len(lags._filter_rows.stats.cache_misses))
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "cwd": ROOT, "text": True}
    compiled = [
        subprocess.check_output([sys.executable, "-c", script], **options) for _ in range(2)
    ]
    assert compiled == ["1\n", "0\n"]
