"""The library against known shifts, and against `process` and the daemon on the same shots."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweepwatch as sw
from sweepwatch.monitor.workers.time_zero import raw_record_of
from tests.sites import SHORT, OfflineSite
from tests.support import json_rows, write_segy
from tests.synthetic import Survey

AGREEMENT_S = 1e-7
SURVEY = Survey(times_s=(0, 4, 8), speeds_hz=(0, 120, 0), channels=12, noise=0.05)
TRUTH_S = 4e-4 + 2e-4 * (np.arange(12) >= 8)


@pytest.fixture(scope="module")
def shots():
    rng = np.random.default_rng(3)
    return [SURVEY.shot(rng, dt_s)[0] for dt_s in (0, 0, TRUTH_S, TRUTH_S)]


def gathers_of(shots, **options):
    records = [sw.record(shot, rate_hz=1000) for shot in shots]
    first = sw.deconvolve(records[0], 0, **options)
    return [first, *(sw.deconvolve(each, 0, like=first) for each in records[1:])]


@pytest.fixture(scope="module")
def gathers(shots):
    return gathers_of(shots)


def test_the_shifts_are_the_true_ones_and_carry_their_units(gathers):
    shifts = sw.time_shifts(sw.stack(gathers[:2]), sw.stack(gathers[2:]), reference=range(9))
    assert isinstance(shifts, xr.Dataset)
    assert (shifts.dt_s.dims, shifts.dt_s.units) == (("channel",), "s")
    assert (np.abs(shifts.dt_s[1:] - TRUTH_S) < 4 * shifts.dt_sigma_s[1:]).all()
    assert shifts.dt_differential_s[1:].values == pytest.approx(TRUTH_S - 4e-4, abs=2e-5)
    zones = sw.zone_shifts(
        shifts, {"top": slice(0, 9), "deep": shifts.channel > 8}, reference="top"
    )
    assert zones.dt_differential_s["deep"] == pytest.approx(2e-4, abs=1e-5)
    assert (zones.channels.tolist(), zones.attrs["units"]["dt_s"]) == ([8, 4], "s")


@pytest.mark.parametrize("dead", [8, 9])
def test_a_dead_reference_zone_gives_no_differential_shift_anywhere(shots, tmp_path, dead):
    broken = shots[2].copy()
    broken[1 : 1 + dead] = 0
    paths = [
        write_segy(tmp_path / f"{n}.sgy", x, second=n) for n, x in enumerate((shots[0], broken))
    ]
    row = json_rows("process", *paths, "--pilot", 0, "--reference", "1:10")[-1]
    assert (row["dt_differential_s"], row["quality"]) == (None, "no_reference")
    assert row["dt_s"] == pytest.approx(6e-4, abs=2e-5)
    shifts = sw.time_shifts(*gathers_of([shots[0], broken]), reference=range(1, 10))
    assert (shifts.quality[-1], np.isnan(shifts.dt_differential_s[-1])) == ("no_reference", True)
    zones = sw.zone_shifts(shifts, {"top": range(1, 10), "deep": range(10, 13)}, reference="top")
    assert zones.quality.tolist() == ["dead", "no_reference"]


@pytest.mark.parametrize("swept", [True, False])
def test_process_and_the_library_agree(shots, tmp_path, swept):
    if not swept:  # many channels, so that they take more than one block
        rng, late = (
            np.random.default_rng(4),
            np.arange(4000) / 1000 - np.linspace(1, 2, 300)[:, None],
        )
        shots = [
            np.sinc(80 * (late - dt_s)) + rng.normal(0, 0.01, late.shape)
            for dt_s in (0, 1e-4, 5e-4, 7e-4)
        ]
    paths = [write_segy(tmp_path / f"{n}.sgy", shot, second=n) for n, shot in enumerate(shots)]
    flags = ("--pilot", 0, "--alternating") if swept else ()
    rows = json_rows("process", *paths, "--baseline", 2, "--stack", 2, "--reference", "1:9", *flags)
    made = []
    for number, path in enumerate(paths):
        options = {"pilot": 0, "sense": (1, -1)[number % 2]} if swept else {}
        made.append(sw.deconvolve(sw.read(path), like=made[0] if made else None, **options))
    shifts = sw.time_shifts(sw.stack(made[:2]), sw.stack(made[2:]), reference=range(1, 9))
    table = pd.DataFrame(rows[len(rows) // 2 :])
    assert table.quality.tolist() == shifts.quality.values.tolist() == ["ok"] * len(table)
    for name in ("dt_s", "dt_sigma_s", "dt_differential_s", "dt_differential_sigma_s"):
        np.testing.assert_allclose(shifts[name], table[name], rtol=0, atol=AGREEMENT_S)


def test_the_daemon_process_and_the_library_agree(tmp_path):
    """One stream holds the pilot and the fibre, so that a shot is also one file."""
    fibre = {"channels": "0:24", "sensor": "fibre", "well": "w1", "from_m": [0, 0, 160]}
    pilot = {"channels": "24:25", "sensor": "accelerometer", "from_m": [60, 0, 0]}
    offline = OfflineSite(
        tmp_path,
        {"rain": [{"day": 1.5, "days": 1, "mm": 30}], "seedlink_rate_hz": 1000},
        streams={"das": {"runs": [fibre | {"to_m": [0, 0, 390]}, pilot]}, "surface": None},
        sources={"sov1": {"pilot": "das:24", "fallback_pilot": None}},
        processing={"stack_shots": 2},
    )
    paths, made = [], []
    for day, sense in enumerate((1, -1, 1, -1)):
        shot = offline.record(day, sense, SHORT)
        assert offline.pipeline.process(shot).status == "processed"
        samples = raw_record_of(offline.site, shot, "das").read(0, 25)
        paths.append(write_segy(tmp_path / f"{day}.sgy", samples, second=day))
        options = {"like": made[0]} if made else {"length_s": 0.6}
        made.append(sw.deconvolve(sw.read(paths[-1]), 24, sense=sense, **options))
    flags = "--pilot", 24, "--baseline", 2, "--stack", 2, "--alternating", "--length", 0.6
    flags += "--reference", "0:13"
    processed = pd.DataFrame(json_rows("process", *paths, *flags)[25:])
    library = sw.time_shifts(sw.stack(made[:2]), sw.stack(made[2:]))
    with sw.open_site(tmp_path) as site:
        daemon = site.profiles("dt_s").isel(time=-1)
        stored = site.measurements("dt_differential_s").iloc[-1]
        monitor = sw.stack(site.gather(shot) for shot in stored.shots)
        baseline = site.baseline(stored.baseline, senses=monitor.senses)
    depths_m = monitor.depth_m
    zones = {"above": (depths_m >= 160) & (depths_m < 290), "reservoir": depths_m >= 305}
    monitor.attrs["pilot_channel"] = 24
    again = sw.time_shifts(baseline, monitor, reference=zones["above"])
    assert daemon.value[:24].min() > 100 * AGREEMENT_S
    for other in (processed.dt_s, library.dt_s, again.dt_s):
        np.testing.assert_allclose(other, daemon.value, rtol=0, atol=AGREEMENT_S)
    zone = sw.zone_shifts(again, zones, reference="above").loc["reservoir"]
    differences_s = processed.dt_differential_s[:24] - again.dt_differential_s.values[:24]
    assert np.abs(differences_s).max() < AGREEMENT_S
    assert zone.dt_differential_s == pytest.approx(stored.value, abs=AGREEMENT_S)
    assert zone.dt_differential_sigma_s == pytest.approx(stored.sigma, rel=1e-3)


def test_a_pilot_on_its_own_clock_and_rate_is_placed_by_that_clock(shots):
    def gather(shot, skipped):
        times = np.datetime64("2026-01-01", "ns") + np.arange(shot.shape[1]) * np.timedelta64(
            1, "ms"
        )
        whole = xr.DataArray(shot, {"time": times}, ("channel", "time"))
        return sw.deconvolve(whole[1:], whole[0, skipped::2], band_hz=(0, 120), length_s=2)

    shifts = sw.time_shifts(gather(shots[0], 0), gather(shots[2], 101))
    assert shifts.dt_s.values == pytest.approx(TRUTH_S, abs=3e-5)


def test_a_pilot_that_was_taken_out_of_the_record_stays_where_it_was(shots):
    record = sw.record(shots[0], rate_hz=1000).sel(time=slice(0.2, None))
    by_number, by_array = (sw.deconvolve(record, pilot) for pilot in (0, record.values[0]))
    np.testing.assert_array_equal(by_array.trace, by_number.trace)


def test_a_shot_with_a_dead_pilot_is_flagged_and_left_out_of_its_stack(shots, gathers):
    silent = shots[3] * (np.arange(13) > 0)[:, None]
    with pytest.raises(sw.InputError, match="flagged no_pilot"):
        gathers_of([silent])
    lost = gathers_of([shots[0], silent])[1]
    assert set(sw.time_shifts(gathers[0], lost).quality.values) == {"no_pilot"}
    np.testing.assert_array_equal(sw.stack([gathers[2], lost]).trace, gathers[2].trace)


def test_gathers_survive_a_file_and_a_choice_of_channels(gathers, tmp_path):
    gathers[0].to_netcdf(tmp_path / "baseline.nc", engine="scipy")
    saved = xr.load_dataset(tmp_path / "baseline.nc", engine="scipy")
    shifts = sw.time_shifts(saved.sel(channel=[9, 3]), gathers[2].sel(channel=[9, 3]))
    assert shifts.dt_s.values == pytest.approx([6e-4, 4e-4], abs=2e-5)


def test_gathers_and_shifts_plot_themselves(gathers):
    left, right = Figure().subplots(1, 2)
    assert len(gathers[0].isel(channel=slice(5)).plot(ax=left).lines) == 5
    shifts = sw.time_shifts(gathers[0], gathers[2], reference=range(9))
    raw, differential = shifts.plot(ax=right).lines
    np.testing.assert_allclose(raw.get_ydata(), 1e3 * shifts.dt_s)
    np.testing.assert_allclose(differential.get_ydata(), 1e3 * shifts.dt_differential_s)


def test_gathers_that_cannot_be_compared_are_refused_with_the_cause(shots, gathers):
    first, record = gathers[0], sw.record(shots[0], rate_hz=1000)
    shifts = sw.time_shifts(first, gathers[2])
    for words, call in {
        "like=the first": lambda: sw.stack([first, sw.deconvolve(record, 0, length_s=1)]),
        "their channel differs": lambda: sw.time_shifts(first, first.isel(channel=[1, 2])),
        "cut along lag": lambda: sw.time_shifts(*[first.sel(lag=slice(0, 1))] * 2),
        "not a DataArray": lambda: sw.time_shifts(record, record),
        "senses of rotation": lambda: sw.time_shifts(first, sw.deconvolve(record, 0, sense=1)),
        "after the 2 s of response": lambda: sw.time_shifts(first, first, window_s=(0, 9)),
        "no channel 13 for a pilot": lambda: sw.deconvolve(record, 13),
        "within 0–500 Hz": lambda: sw.deconvolve(record, 0, band_hz=(20, 900)),
        "leave those out": lambda: sw.deconvolve(record, 0, length_s=1, like=first),
        "different pilots": lambda: sw.time_shifts(first, sw.deconvolve(record, 1, like=first)),
        "band_hz is": lambda: sw.deconvolve(record, 0, band_hz=20),
        "window_s is": lambda: sw.time_shifts(first, first, window_s=0.2),
        "give a mask": lambda: sw.zone_shifts(shifts, {"a": slice(1.0, 4.0)}),
        "no gathers": lambda: sw.stack([]),
        "ambiguous": lambda: sw.zone_shifts(shifts, {"a": (1, 5)}),
        "not among the channels": lambda: sw.zone_shifts(shifts, {"a": range(170, 250)}),
        "names a zone": lambda: sw.zone_shifts(shifts, {"a": [1]}, reference="b"),
    }.items():
        with pytest.raises(sw.InputError, match=words):
            call()
