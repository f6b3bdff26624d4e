"""Each compiled kernel, and its twin, against NumPy in double precision."""

import numpy as np
import pytest

from sweepwatch.drivers.formats.coding import decode
from sweepwatch.kernels import build, fft, selection, status, words
from sweepwatch.kernels.lags import LagFilter
from sweepwatch.monitor.geophysics.active import deconvolve
from sweepwatch.monitor.workers import shot_gathers
from tests.support import need
from tests.synthetic import Survey, measure


@pytest.fixture(autouse=True, params=["compiled", "scipy"])
def in_use(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(selection, "_selected", {"in_use": "scipy", "reason": "a test"})
    need(status()["in_use"] == request.param, f"no compiled kernels: {status()['reason']}")


def plain_deconvolver(operator, parameters, samples):
    def apply(records):
        centred = records - records.mean(axis=1, keepdims=True, dtype=np.float64)
        spectra = np.fft.rfft(centred, operator.size)[:, : operator.responses.shape[1]]
        lags = np.fft.irfft(
            spectra * operator.responses[:, None], operator.size // parameters.decimation
        )
        return lags[..., : parameters.grid.count].astype(np.float32)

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
        (4096, 100, 1),
        (300_000, 3000, 4),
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
    lags = LagFilter(np.arange(1600.0).reshape(2, -1), 500, 100)
    clean = lags(records)
    records[1, 7] = np.nan
    assert np.array_equal(lags(records)[:, [0, 2]], clean[:, [0, 2]])


@pytest.mark.parametrize(
    "survey", [Survey(), Survey(rate_hz=4000, harmonics=())], ids=["", "decimated"]
)
def test_time_shifts_equal_the_plain_version_s(survey, monkeypatch):
    rng = np.random.default_rng(2)
    shots = [survey.shot(rng, dt_s)[0] for dt_s in (0, 2e-4)]
    tuned = measure(shots, rate_hz=survey.rate_hz)[1].dt_s
    monkeypatch.setattr(deconvolve, "deconvolver", plain_deconvolver)
    shot_gathers._load_filter.cache_clear()
    plain = measure(shots, rate_hz=survey.rate_hz)[1].dt_s
    shot_gathers._load_filter.cache_clear()
    assert 0 < np.abs(tuned - plain).max() < 1e-7


@pytest.mark.parametrize("size", [2, 6, 16, 30, 64, 200, 486, 1250, 3840, 32_768, 14, 45])
@pytest.mark.parametrize("rows", [1, 8, 37])
def test_transforms_equal_numpy_s(size, rows):
    rng = np.random.default_rng(size)
    wide = rng.standard_normal((rows, 2 * size + 3)).astype(np.float32)
    for given in (wide[:, 3 : size + 3], wide[::-1, : size // 2], wide[:, ::2], wide):
        expected, found = np.fft.rfft(given.astype(float), size), fft.rfft(given, size)
        assert found.dtype == np.complex64
        assert np.abs(found - expected).max() < 2e-6 * np.abs(expected).max()
    spectra = wide[:, : 2 * (size // 2 + 1)].copy().view(np.complex64)
    for given in (spectra, spectra[:, : size // 4 + 1], spectra.real):
        expected = np.fft.irfft(given.astype(complex), size)
        for keep in (None, 1, size // 2 + 1):
            found = fft.irfft(given, size, keep)
            assert found.dtype == np.float32
            assert np.abs(found - expected[:, :keep]).max() < 2e-6 * np.abs(expected).max()


@pytest.mark.parametrize("gains", [1, 20])
def test_a_gain_is_applied_before_the_inverse(gains):
    rng = np.random.default_rng(gains)
    spectra, gain = fft.rfft(rng.standard_normal((20, 600), np.float32)), rng.random((gains, 301))
    assert np.allclose(fft.irfft(spectra, gain=gain), np.fft.irfft(spectra * gain), atol=1e-5)


def test_fast_sizes_are_scipy_s_even_ones():
    from scipy.fft import next_fast_len

    for least in [*range(1, 700), 52_001, 7_654_321]:
        assert fft.fast_size(least) == 2 * next_fast_len(-(-least // 2), real=True)


@pytest.mark.parametrize("coding", words.CODINGS)
def test_every_kind_of_word_is_decoded_as_numpy_does(coding):
    raw = np.random.default_rng(3).integers(0, 256, 400_004, np.uint8)
    raw[:8] = [0, 0, 0, 0, 0x80, 0, 0, 0]
    with np.errstate(all="ignore"):
        expected = decode(raw, coding).astype(np.float32)
    words.decode_in_place(raw.view(np.float32), coding)
    assert np.array_equal(raw.view(np.float32), expected, equal_nan=True)


def test_the_self_check_passes_what_is_right():
    assert build.self_check() is None
