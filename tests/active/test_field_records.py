"""Records as the field makes them: bursts, pickup, hum, dropouts, codas and uneven blows."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

import sweepwatch as sw
from sweepwatch.api import datasets
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.pilot import check_pilot
from sweepwatch.monitor.geophysics.active.screening import screen
from sweepwatch.quality import Quality
from tests.sites import SHORT as SHORT_SWEEP
from tests.sites import OfflineSite
from tests.support import json_rows, write_segy
from tests.synthetic import Survey, measure

RATE_HZ = 1000
SHORT = Survey(
    channels=12, times_s=(0, 5, 10), speeds_hz=(0, 120, 0), listen_s=1.5, noise=0.1, hum=0.2
)


@pytest.fixture
def rng():
    return np.random.default_rng(13)


def ricker(time_s, peak_hz):
    squared = (np.pi * peak_hz * time_s) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def later(rows, dt_s):
    size = 2 * np.shape(rows)[-1]
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size, 1 / RATE_HZ) * np.reshape(dt_s, (-1, 1)))
    return np.fft.irfft(np.fft.rfft(rows, size) * turn)[:, : size // 2]


def gathers(shots, pilot=None):
    first = sw.deconvolve(sw.record(shots[0], rate_hz=RATE_HZ), pilot)
    rest = (sw.record(shot, rate_hz=RATE_HZ) for shot in shots[1:])
    return [first, *(sw.deconvolve(each, pilot, like=first) for each in rest)]


def shifts(*shots, pilot=None, **options):
    found = sw.time_shifts(*gathers(shots, pilot), **options)
    return found if pilot is None else found.isel(channel=slice(1, None))


def assert_right(found, truth_s, sigma_s):
    """Every channel is measured, to better than `sigma_s`, and within its stated error."""
    assert (found.quality == "ok").all()
    assert found.dt_sigma_s.max() < sigma_s
    assert np.abs((found.dt_s - truth_s) / found.dt_sigma_s).max() < 4.2


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"common_burst": True, "hum": 2},
        {"times_s": (0, 9), "speeds_hz": (15, 110), "force_power": 0, "noise": 0.03},
    ],
    ids=["each channel", "all at once, in strong hum", "weaker than a linear sweep"],
)
def test_a_noise_burst_costs_little_more_than_the_time_it_takes(rng, change):
    survey = replace(SHORT, burst=20, **change)
    (first, bound_s), (second, _) = survey.shot(rng), survey.shot(rng, 2e-4)
    found = shifts(first, second, pilot=0)
    assert_right(found, 2e-4, 4 * np.sqrt(2) * bound_s.max())
    assert found.dt_sigma_s.median() < 3 * np.sqrt(2) * np.median(bound_s)


def test_only_bursts_near_the_sweep_are_muted(rng):
    shots = [SHORT.shot(rng, 1e-4 * (number > 1))[0] for number in range(4)]
    rumble = signal.sosfilt(signal.butter(8, 8, fs=RATE_HZ, output="sos"), rng.normal(0, 9, 1500))
    shots[1][1, 4500:6000] += rumble * np.hanning(1500)
    shots[1][2, 4500:6000] += rng.normal(0, 3, 1500)
    shots[1][3, 3000:3020] += rng.normal(0, 30, 20)
    made = gathers(shots, 0)
    assert "muted" not in made[0]
    assert np.flatnonzero(made[1].muted.any(("shot", "band"))).tolist() == [2, 3]
    assert "muted" not in sw.deconvolve(sw.record(shots[0], rate_hz=RATE_HZ), 0, band_hz=(15, 60))
    assert_right(
        sw.time_shifts(sw.stack(made[:2]), sw.stack(made[2:])).isel(channel=[1, 2, 3]), 1e-4, 2e-5
    )


def test_a_muted_stack_is_the_same_on_disk(rng):
    survey = replace(SHORT, channels=3, burst=20)
    shots = [survey.shot(rng)[0] for _ in range(4)]
    made = gathers(shots, 0)
    in_memory = sw.time_shifts(sw.stack(made[:2]), sw.stack(made[2:]))
    on_disk = measure(shots, baseline=2, stack=2)[1]
    assert on_disk.dt_s == pytest.approx(in_memory.dt_s.values, abs=1e-8)
    assert on_disk.dt_sigma_s == pytest.approx(in_memory.dt_sigma_s.values, rel=1e-3)


def test_a_burst_in_one_sense_of_rotation_leaves_no_horizontal_force(rng):
    survey, like, stacks = replace(SHORT, channels=4, noise=0.01, hum=0), None, []
    for burst in (0, 1):
        pair = []
        for sense in (1, -1):
            shot = survey.shot(rng)[0]
            shot[1:] += sense * signal.hilbert(shot[1:]).imag
            shot[1:, 4200:5200] += rng.normal(0, burst * (sense > 0), (4, 1000))
            like = sw.deconvolve(sw.record(shot, rate_hz=RATE_HZ), 0, sense=sense, like=like)
            pair.append(like)
        stacks.append(sw.stack(pair))
    assert "muted" in stacks[1]
    assert np.abs(sw.time_shifts(*stacks).dt_s[1:]).max() < 8e-6


def test_a_hold_is_used_and_an_echo_that_moves_is_no_shift(rng):
    survey = replace(SHORT, times_s=(0, 4, 7, 11), speeds_hz=(0, 130, 130, 0), noise=0.3)
    (first, bound_s), (second, _) = survey.shot(rng), survey.shot(rng, 1e-4, echo_dt_s=9e-4)
    found = shifts(first, second, pilot=0)
    assert_right(found, 1e-4, 4e-5)
    assert found.dt_sigma_s.median() < 1.6 * np.sqrt(2) * np.median(bound_s)


def test_pickup_of_the_sweep_is_not_timed(rng):
    survey, sizes = replace(SHORT, channels=6), np.array([0.2, 1, 8, -0.7, 0, 3])[:, None]
    shots = [survey.shot(rng, dt_s)[0] for dt_s in (0, 7e-4)]
    for shot in shots:
        shot[6] = rng.normal(0, 0.1, shot.shape[1])  # a dead sensor
        shot[1:] += sizes * shot[0]
        shot[5] += 2 * np.gradient(shot[0])  # through a capacitance
    found = shifts(*shots, pilot=0)
    assert_right(found.isel(channel=slice(5)), 7e-4, 3e-5)
    assert found.quality[5] == "pickup"
    middle_s = (found.window_start_s + found.window_stop_s)[:5].values / 2
    assert middle_s == pytest.approx(survey.direct_s[:5], abs=2e-3)


def test_a_trigger_spike_is_not_timed_but_a_near_wave_is(rng):
    time_s, travel_s = np.arange(700) / RATE_HZ, 0.015 + 0.004 * np.arange(8)[:, None]

    def blow(direct_s, echo_s, spike):
        waves = ricker(time_s - direct_s, 45) + 0.5 * ricker(time_s - echo_s, 45)
        return (
            waves
            + spike * np.exp(-(((time_s - 0.004) / 0.002) ** 2))
            + rng.normal(0, 0.003, (8, 700))
        )

    for spike in (0.3, 6):
        far = [blow(travel_s + 0.15 + dt_s, 0.5, spike) for dt_s in (0, 6e-4)]
        assert_right(shifts(*far), 6e-4, 3e-5)
    assert_right(shifts(*[blow(travel_s + 0.01 + dt_s, 0.5, 0) for dt_s in (0, 6e-4)]), 6e-4, 3e-5)


@pytest.mark.parametrize("mains_hz", [49.9, 60.1])
def test_hum_is_taken_from_blows_that_have_no_lead(rng, mains_hz):
    time_s, travel_s = np.arange(600) / RATE_HZ, np.linspace(0.06, 0.5, 40)[:, None]
    sizes = np.where(np.arange(40) % 7 == 3, rng.uniform(0.2, 4, 40), 0)[:, None]

    def blow(dt_s):
        phase = 2 * np.pi * mains_hz * time_s + rng.uniform(0, 7, (40, 1))
        hum = sizes * (np.sin(phase) + 0.3 * np.sin(3 * phase))
        return ricker(time_s - travel_s - dt_s, 42) + hum + rng.normal(0, 0.01, hum.shape)

    assert_right(shifts(blow(0), blow(2e-3)), 2e-3, 4e-5)


def test_slow_noise_does_not_widen_the_window(rng):
    time_s, slow = np.arange(2500) / RATE_HZ, signal.butter(3, 4, fs=RATE_HZ, output="sos")

    def blow(dt_s):
        noise = signal.sosfilt(slow, rng.normal(0, 5, (4, 3500)))[:, 1000:]
        waves = ricker(time_s - 0.7 - dt_s, 50) + 0.6 * ricker(time_s - 0.95 - 5 * dt_s, 50)
        return waves + noise + rng.normal(0, 0.004, noise.shape)

    assert_right(shifts(blow(0), blow(2e-4)), 2e-4, 3e-5)


def test_zeros_in_place_of_samples_are_a_gap_and_other_zeros_are_not(rng):
    time_s = np.arange(2000) / RATE_HZ
    clean = ricker(time_s - 0.4, 30) + ricker(time_s - 1.2, 30)
    noisy, counts = (
        clean + rng.normal(0, 0.01, 2000),
        np.round(200 * clean + rng.normal(0, 0.6, 2000)),
    )

    def zeroed(record, start, stop):
        return np.where((start <= np.arange(2000)) & (np.arange(2000) < stop), 0, record)

    gaps = (
        zeroed(noisy, 395, 398),
        zeroed(noisy, 700, 900),
        zeroed(counts, 392, 402),
        zeroed(noisy, 1202, 2000),
    )
    sound = (
        clean,
        counts,
        zeroed(noisy, 1700, 2000),
        zeroed(noisy, 0, 300),
        5.0 * (np.abs(time_s % 0.5) < 0.1),
    )
    assert (screen(np.array(gaps, np.float32)) == Quality.GAP).all()
    assert (screen(np.array(sound, np.float32)) == Quality.OK).all()
    padded = np.array([zeroed(noisy, 1000, 2000), zeroed(noisy, 1700, 2000)], np.float32)
    assert screen(padded, sweep=slice(100, 1500)).tolist() == [Quality.GAP, Quality.OK]


@pytest.mark.parametrize("dt_s", [-0.16, -0.085, 0.085])
def test_a_shift_of_many_periods_does_not_match_an_echo(rng, dt_s):
    time_s, echo_s = np.arange(900) / RATE_HZ, np.linspace(0.06, 0.19, 20)[:, None]
    blow = ricker(time_s - 0.4, 60) + 0.7 * ricker(time_s - 0.4 - echo_s, 60)
    blow += 0.3 * ricker(time_s - 0.4 + echo_s, 60) * (dt_s > 0)
    found = shifts(
        *(later(blow, each) + rng.normal(0, 0.01, blow.shape) for each in (0, dt_s)),
        window_s=(0.37, 0.43),
    )
    assert not (np.abs(found.dt_s - dt_s) > 1e-3).any()


def test_neighbours_time_the_same_arrival_or_are_flagged(rng):
    time_s, moveout_s = np.arange(700) / RATE_HZ, 0.002 * np.arange(9)[:, None]
    sizes = np.array([0.05, 0.12, 0.2, 0.14, 0, 0.3, 0.16, 0.1, 0.04])[:, None]

    def blow(dt_s):
        waves = sizes * ricker(time_s - 0.08 - moveout_s, 70)
        return (
            waves
            + ricker(time_s - 0.35 - 2 * moveout_s - dt_s, 35)
            + rng.normal(0, 5e-4, waves.shape)
        )

    found = shifts(blow(0), blow(1e-3))
    assert found.quality[4] == "ambiguous"
    assert_right(found.drop_isel(channel=4), 0, 5e-5)


@pytest.mark.parametrize("band_hz", [(47, 53), (12, 17), (92, 80)])
def test_a_narrow_sweep_is_measured(rng, band_hz):
    survey = replace(
        SHORT,
        channels=3,
        times_s=(0, 8),
        speeds_hz=band_hz,
        force_power=0,
        harmonics=(),
        noise=0.03,
        hum=0,
        echoes=(),
    )
    assert_right(shifts(survey.shot(rng)[0], survey.shot(rng, 2e-4)[0], pilot=0), 2e-4, 2e-5)


def test_hum_and_ringing_noise_are_no_narrow_sweep(rng):
    time_s = np.arange(10_000) / RATE_HZ
    drifting = np.sin(2 * np.pi * (49.9 + 0.01 * time_s) * time_s)
    ringing = signal.lfilter(*signal.iirpeak(40, 25, RATE_HZ), rng.normal(size=(30, 10_000)))
    for each in (drifting, drifting + np.sin(2 * np.pi * 51 * time_s), *ringing):
        assert check_pilot(each + rng.normal(0, 1e-3, 10_000), RATE_HZ) == Quality.NO_PILOT


def test_error_bars_cover_blows_that_differ(rng):
    time_s, errors = np.arange(600) / RATE_HZ, []
    for _ in range(12):
        peak_hz = rng.uniform(20, 60)
        behind_s = rng.uniform(0.1, 1.2, (16, 1)) / peak_hz
        first, second = (
            ricker(time_s - 0.2, peak_hz)
            + rng.uniform(0.2, 0.8) * ricker(time_s - 0.2 - behind_s, peak_hz)
            + rng.normal(0, 0.005, (16, 600))
            for _ in range(2)
        )
        found = shifts(first, second)
        errors += list(np.abs(found.dt_s / found.dt_sigma_s).values)
    assert np.mean(np.array(errors) < 1.96) > 0.88
    assert 0.3 < np.median(errors) < 1.2
    assert np.max(errors) < 4


def coda(rng, dvv, lead_in_s=0.0, static_s=0.0):
    earth = np.random.default_rng(5)
    lags_s = np.r_[0.1, earth.uniform(0.15, 2, 250)]
    sizes = np.r_[1, earth.normal(0, 0.3, 250)] * np.exp(-lags_s)
    time_s = np.arange(round((2.2 + lead_in_s) * RATE_HZ)) / RATE_HZ - lead_in_s - static_s
    return sizes @ ricker(time_s - lags_s[:, None] / (1 + dvv), 55) + rng.normal(
        0, 0.002, len(time_s)
    )


@pytest.mark.parametrize("dvv", [-0.03, -0.004, 0.0002, 0.012])
def test_a_coda_is_stretched(rng, dvv):
    found = shifts(coda(rng, 0), coda(rng, dvv), window_s=(0.3, 1.9)).squeeze()
    assert found.quality == "ok"
    assert abs(found.dvv - dvv) < 4 * found.dvv_sigma < 4e-4


def test_a_delayed_coda_is_a_plain_shift(rng):
    shots = coda(rng, 0), coda(rng, 0, static_s=0.004)
    for stretching in (None, True, False):
        assert_right(shifts(*shots, window_s=(0.3, 1.9), stretching=stretching), 0.004, 1e-5)


def test_dvv_counts_from_time_zero(rng):
    made = gathers([coda(rng, dvv, lead_in_s=0.7) for dvv in (0, 0.002)])
    for options in (
        {"time_zero_s": 0.7},
        {"time_zero_s": 0.7, "window_s": (1, 2)},
        {"window_s": (1, 2)},
    ):
        assert sw.time_shifts(*made, **options).dvv.item() == pytest.approx(0.002, rel=0.1)
    with pytest.raises(InputError, match="time_zero_s must be before the end of the window"):
        sw.time_shifts(*made, window_s=(1, 2), time_zero_s=2)
    with pytest.raises(InputError, match="stretching needs a window_s"):
        sw.time_shifts(*made, stretching=True)


def test_process_takes_a_time_zero_and_shows_its_window(rng, tmp_path):
    paths = [
        write_segy(tmp_path / f"{number}.sgy", coda(rng, dvv, lead_in_s=0.7)[None], second=number)
        for number, dvv in enumerate((0, 0.01))
    ]
    options = "--window", 1, 2.5, "--time-zero", 0.7, "--stretching", "--out", tmp_path
    row = json_rows("process", *paths, *options)[1]
    assert row["dvv"] == pytest.approx(0.01, abs=3 * row["dvv_sigma"])
    assert row["dvv_sigma"] < 1e-4
    assert (row["window_start_s"], row["window_stop_s"]) == pytest.approx((1, 2.5))
    assert (tmp_path / "history.png").stat().st_size


def test_the_daemon_counts_dvv_from_its_time_zero(tmp_path):
    processing = {"baseline_shots": 1, "stack_shots": 1, "time_zero_s": 0.03}
    offline = OfflineSite(tmp_path, processing=processing)
    for day in range(2):
        offline.shoot(day, 1, SHORT_SWEEP)
    dt_s, dvv = (offline.profiles(kind)[-1].values for kind in ("dt_s", "dvv"))
    with sw.open_site(tmp_path) as site:
        stored = site.measurements("dt_s", stream="das").iloc[-1]
        shots = site.baseline(stored.baseline), site.gather(stored.shots[0], stream="das")
    plain = sw.time_shifts(*shots)
    assert np.nanmedian(-dt_s / dvv + plain.dt_s / plain.dvv) == pytest.approx(-0.03, abs=1e-4)


def test_error_bars_cover_real_hammer_blows(data):
    errors = []
    for first in (6, 11, 16):
        paths = [data / f"repeat_shots/wghs/{first + number}.dat" for number in range(5)]
        blows = [sw.deconvolve(sw.read(path)) for path in paths]
        for before, after in pairwise(blows):
            found = sw.time_shifts(before, after)
            errors += list(np.abs(found.dt_s / found.dt_sigma_s).values)
    measured = np.array(errors)[np.isfinite(errors)]
    assert len(measured) > 0.9 * len(errors)
    assert np.mean(measured < 1.96) > 0.9
    assert np.median(measured) > 0.25


def test_a_shot_too_large_to_mute_in_time_is_left_to_its_stack(monkeypatch):
    rng, time_s = np.random.default_rng(1), np.arange(6000) / 500
    pilot = np.sin(2 * np.pi * (10 * time_s + 4.5 * time_s**2)) * (time_s < 10)
    noise = rng.normal(0, 0.2, (3, 6000)) * np.where(np.abs(time_s - 5) < 0.5, 20, 1)
    record = sw.record(np.vstack([pilot, np.roll(pilot, 100) + noise]), rate_hz=500)
    assert datasets.gather_of(sw.deconvolve(record, 0)).muted is not None
    monkeypatch.setattr(pipeline, "MOST_MUTED_SAMPLES", record.size - 1)
    gather = datasets.gather_of(sw.deconvolve(record, 0))
    assert gather.muted is None and not gather.flags.any()
