import json

import numpy as np
import pytest
from scipy.io import wavfile

from sweepwatch.drivers.formats import open_recording
from tests.support import json_rows, refusal, sweepwatch, write_segy
from tests.synthetic import Survey


def column(rows, key, channels):
    return np.array([row[key] for row in rows], float).reshape(-1, channels)


def test_surendorf_sweep(data):
    sweep = data / "sweep"
    [row] = json_rows(
        "process",
        sweep / "raw50_traf68_le.txt",
        "--pilot",
        sweep / "sweep_10_80_le.txt",
        "--rate",
        1000,
    )
    assert row["first_break_s"] == pytest.approx(0.36, abs=0.015)
    assert row["peak_s"] == pytest.approx(1.43, abs=0.01)


@pytest.mark.parametrize("band", [(), ("--band", 500, 8000)])
def test_room_sweep(data, band):
    [pilot] = (data / "sweep").glob("sweep-seg-*.wav")
    [row] = json_rows("process", data / "sweep/room-FL,FR-left.wav", "--pilot", pilot, *band)
    assert row["peak_s"] == pytest.approx(0.5064, abs=3e-5)


def test_hammer_blows_are_sorted_by_time_and_near_the_reference(data, tmp_path):
    blows = [data / f"repeat_shots/wghs/{number}.dat" for number in (10, 6, 9, 7, 8)]
    rows = json_rows("process", *blows, "--band", 15, 80, "--window", 0, 0.5, "--out", tmp_path)
    expected = json.loads((data / "expected.json").read_text())["_measurements"]
    delays_ms = expected["repeat_shots/wghs/6.dat to 10.dat"]["delay_ms"]
    assert 1e3 * np.nanmedian(column(rows, "dt_s", 24), axis=1) == pytest.approx(
        [0, *delays_ms], abs=0.15
    )
    assert rows[0]["time"] == "2017-06-09T16:55:09.000000Z"
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"gather.png", "shifts.png", "history.png", "shifts.csv"}


@pytest.mark.parametrize("options", [(), ("--band", 15, 80, "--window", 0.5, 1.0)])
def test_a_fractional_delay_added_to_a_blow_comes_back(data, tmp_path, options):
    blow, dt_s = open_recording(data / "repeat_shots/wghs/7.dat").read(0, 24), 0.00037
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(4096, 1e-3) * dt_s)
    later = np.fft.irfft(np.fft.rfft(blow, 4096) * turn)[:, :1500]
    shots = [
        write_segy(tmp_path / f"{n}.sgy", each, second=n) for n, each in enumerate((blow, later))
    ]
    found = column(json_rows("process", *shots, *options), "dt_s", 24)[1]
    assert np.abs(found - dt_s).max() < 2e-5


def test_impulsive_stacks_keep_the_mean_shift_through_trigger_jitter(tmp_path):
    rng, time_s = np.random.default_rng(3), np.arange(1200) / 2000
    delays_s = [0, 0, 0.001, 0.004]
    for number, delay_s in enumerate(delays_s):
        phase = (np.pi * 60 * (time_s - 0.1 - 0.01 * np.arange(12)[:, None] - delay_s)) ** 2
        traces = (1 - 2 * phase) * np.exp(-phase) + 0.02 * rng.standard_normal((12, 1200))
        wavfile.write(tmp_path / f"{number}.wav", 2000, traces.T.astype(np.float32))
    rows = json_rows("process", *sorted(tmp_path.glob("*.wav")), "--baseline", 2, "--stack", 2)
    assert column(rows, "dt_s", 12)[1] == pytest.approx(0.0025, abs=6e-5)
    assert column(rows, "amplitude_ratio", 12)[1] == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("swept"), np.random.default_rng(5)
    survey = Survey(channels=8, noise=0.05, hum=0.1)
    rain_and_plume = 4e-4 + 2e-4 * (np.arange(8) >= 4)
    return [
        write_segy(
            folder / f"{9 - n}.sgy", survey.shot(rng, rain_and_plume * (n >= 2))[0], second=60 * n
        )
        for n in range(4)
    ]


def test_stacks_and_differential_shifts(swept):
    options = "--pilot", 0, "--baseline", 2, "--stack", 2, "--reference", "0:5"
    rows = json_rows("process", *sorted(swept), *options)
    assert [row["time"] for row in rows[::9]] == [
        "2026-02-01T00:00:00.000000Z",
        "2026-02-01T00:02:00.000000Z",
    ]
    assert column(rows, "dt_differential_s", 9)[1, 1:] == pytest.approx(
        [0] * 4 + [2e-4] * 4, abs=8e-6
    )
    assert "dt_differential_s" in sweepwatch("process", *swept, *options).stdout.splitlines()[0]


def test_miniseed_and_text_give_what_segy_gives(swept, tmp_path):
    import obspy

    for number, path in enumerate(swept[1:3]):
        traces = open_recording(path).read(0, 9)
        np.savetxt(tmp_path / f"{number}.txt", traces.T, "%.9g")
        header = {"sampling_rate": 1000, "starttime": obspy.UTCDateTime(2026, 1, 1, number)}
        stream = [obspy.Trace(t, header | {"station": f"S{9 - n}"}) for n, t in enumerate(traces)]
        stream = stream[::-1] if number else stream  # the second names its channels backwards
        obspy.Stream(stream).write(tmp_path / f"{number}.mseed", "MSEED")
    expected = column(json_rows("process", *swept[1:3], "--pilot", 0), "dt_s", 9)
    for pattern in ("*.txt", "*.mseed"):
        rows = json_rows("process", *sorted(tmp_path.glob(pattern)), "--pilot", 0, "--rate", 1000)
        assert column(rows, "dt_s", 9) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--pilot", 9), "channels are 0 to 8"),
        (("--pilot", "missing.txt"), "missing.txt"),
        (("--baseline", 5), "more than the 4 shots"),
        (("--band", 80, 15), "--band must rise"),
        (("--pilot", 0, "--length", 1, "--window", 0.5, 1.5), "--window ends"),
        (("--reference", "3:30"), "only 9 channels"),
        (("--reference", "top"), "not a channel range"),
    ],
)
def test_bad_options_name_their_cause(swept, options, cause):
    assert cause in refusal("process", *swept, *options)


def test_bad_files_name_their_cause(swept, tmp_path):
    np.savetxt(tmp_path / "a.txt", np.arange(100))
    (tmp_path / "cut.sgy").write_bytes(swept[0].read_bytes()[:50_000])
    assert "--rate" in refusal("process", tmp_path / "a.txt")
    assert "1 channels" in refusal("process", swept[0], tmp_path / "a.txt", "--rate", 1000)
    assert "cut.sgy" in refusal("process", tmp_path / "cut.sgy")
