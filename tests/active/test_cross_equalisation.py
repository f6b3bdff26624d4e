"""The differential shift in weather that changes the wavelet, and beside a plume that reflects."""

import numpy as np
import pytest

import sweepwatch as sw
from benchmarks.shots import RATE_HZ, Shots
from sweepwatch.api import datasets
from sweepwatch.monitor.cli.operations.review import review
from sweepwatch.monitor.geophysics.active import pipeline, ties
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, differential_shifts
from sweepwatch.monitor.geophysics.active.matched_ties import (
    InBaselineWeather,
    soil_filters,
    with_differential,
)
from tests.active.ringing import DEPTHS_M, MASKS, ZONES, RingingWell, zones_us
from tests.sites import write_site
from tests.support import DATA, need


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_leak_is_read_in_rain_that_changes_the_wavelet(seed):
    shifts = RingingWell(seed, noise=0.005).shifts(wet=1, leak_s=8e-5)
    assert zones_us(shifts).matched[1:].tolist() == pytest.approx([80, 80], abs=12)
    assert shifts.nrms[MASKS["above"]].median() > 0.25
    assert shifts.nrms_matched[MASKS["above"]].median() < 0.05


def test_a_plumes_reflection_is_kept_out_of_the_channels_above_it():
    found = [RingingWell(seed, noise=0.005).shifts(plume=-0.12) for seed in (4, 5, 6)]
    assert max(abs(zones_us(each).matched["seal"]) for each in found) < 10
    assert [zones_us(each).matched["reservoir"] for each in found] == pytest.approx(
        3 * [600], abs=15
    )
    raw, matched = (
        np.std([each[kind][MASKS["seal"]] for each in found])
        for kind in ("dt_s", "dt_differential_s")
    )
    assert matched < raw / 3


def test_alternating_senses_leave_no_shift_when_nothing_has_changed():
    shifts = RingingWell(7, noise=0, offset_m=260).shifts()
    assert np.abs(shifts[["dt_s", "dt_differential_s"]].to_array()).max(skipna=False) < 2e-7


def test_common_mode_noise_is_removed_and_the_error_bars_cover_what_is_left():
    quiet = RingingWell(8).shifts()
    noisy = [RingingWell(seed, common=0.1).shifts() for seed in range(8, 14)]
    assert noisy[0].dt_sigma_s.median() > 3 * quiet.dt_sigma_s.median()
    assert noisy[0].dt_differential_sigma_s.median() < 1.5 * quiet.dt_differential_sigma_s.median()
    scores = np.array(
        [(each.dt_differential_s / each.dt_differential_sigma_s)[1:] for each in noisy]
    )
    assert 0.9 <= np.mean(np.abs(scores) < 1.96) <= 0.99
    assert max(zones_us(each).dt_weather_s.max() for each in noisy) < 1


def test_a_shift_of_periods_and_sensors_whose_gains_change_are_read_as_they_are():
    well = RingingWell(14, noise=0.002, common=0.005)
    well.beds = []
    shifts = well.shifts(wet=1, leak_s=0.023, gains=well.rng.uniform(0.5, 2, len(DEPTHS_M)))
    assert shifts.dt_differential_s[1:].values == pytest.approx(0.023 * (DEPTHS_M > 255), abs=3e-5)


def test_common_mode_noise_does_not_take_a_shift_that_most_channels_have_at_one_time():
    rng, time_s = np.random.default_rng(15), np.arange(1500) / 1000 - 1

    def blow(late_s):
        phase = (np.pi * 60 * (time_s - late_s[:, None])) ** 2
        data = np.linspace(1, 3, 24)[:, None] * (1 - 2 * phase) * np.exp(-phase)
        data += rng.normal(0, 1e-3, data.shape) + rng.normal(0, 3e-3, len(time_s))
        return sw.deconvolve(sw.record(data, rate_hz=1000))

    truth_s = 3e-4 * (np.arange(24) >= 6)
    shifts = sw.time_shifts(blow(0 * truth_s), blow(truth_s), reference=range(6))
    assert np.isfinite(shifts.nrms_matched).all()
    assert shifts.dt_differential_s.values == pytest.approx(truth_s, abs=1.5e-5)


def test_a_given_window_is_not_matched_and_shifts_that_were_not_matched_say_so():
    well = RingingWell(16)
    before = well.stack()
    after = well.stack(like=before, leak_s=1e-4)
    windowed = sw.time_shifts(before, after, reference=MASKS["above"], window_s=(0.05, 0.3))
    assert np.isnan(windowed.dt_weather_s).all()
    assert zones_us(windowed).matched["seal"] == pytest.approx(100, abs=10)
    with pytest.warns(UserWarning, match="not matched on this reference"):
        zones = zones_us(sw.time_shifts(before, after))
    assert zones.matched["seal"] == pytest.approx(zones.raw["seal"], abs=0.01)


def test_a_sensor_that_is_swapped_in_the_rain_makes_no_step_in_any_weather():
    well = RingingWell(1, noise=0.002)
    first = well.stack()
    old, wet, dry = (
        datasets.gather_of(each).select(slice(1, None))
        for each in (first, well.stack(like=first, wet=1), well.stack(like=first))
    )
    every, parameters, swapped = DEPTHS_M > 0, ShiftParameters(), DEPTHS_M == 280
    places = ties.Places(np.outer(DEPTHS_M, (0, 0, 1)), None, np.full(len(every), "w"))

    def measured(baseline, monitor):
        [raw] = pipeline.compare_block(baseline, [monitor], parameters, slice(0, len(every)))
        well = Well(every, MASKS["above"][1:], every)
        return raw, differential_shifts(baseline, monitor, raw, well, parameters)

    def error_s(new, later):
        spliced = {0: [ties.Spliced(old, new, swapped)]}
        return abs(measured(spliced, {0: [later]})[1].dt_s[swapped])

    raw, matched = measured({0: [old]}, {0: [wet]})
    assert error_s(ties.Advanced(wet, raw.dt_s), dry) > 3e-5
    new = InBaselineWeather(wet, soil_filters({0: [old]}, {0: [wet]}, raw, places, swapped))
    assert max(error_s(new, wet), error_s(new, dry)) < 1e-5
    shifts = ties.Shifts(raw.dt_s, raw.dt_sigma_s), ties.Shifts(matched.dt_s, matched.sigma_s)
    tied = {0: [ties.Advanced(wet, with_differential(*shifts, places).dt_s)]}
    assert measured(tied, {0: [wet]})[1].dt_s == pytest.approx(matched.dt_s, abs=3e-6)


def test_weather_a_leak_and_a_plume_on_a_full_wave_earth_far_from_the_source():
    path = DATA.parent / "cases" / "fullwave" / "earth1.npz"
    need(path.exists(), f"{path} is missing")
    shots = Shots(path, "far", noise=0.15)
    depths_m = np.append(0, shots.earth["depth_m"])
    zones = {name: (top <= depths_m) & (depths_m < end) for name, (top, end) in ZONES.items()}

    def stack(state, **options):
        records = {sense: sw.record(shots.shot(state, sense), rate_hz=RATE_HZ) for sense in (1, -1)}
        first = sw.deconvolve(records[1], 0, sense=1, **options)
        return sw.stack([first, sw.deconvolve(records[-1], 0, sense=-1, like=first)])

    baseline = stack("dry", length_s=1)
    rain, leak, plume = (
        sw.zone_shifts(
            sw.time_shifts(baseline, stack(state, like=baseline), reference=zones["above"]),
            zones,
            reference="above",
        )[1:]
        for state in ("rain", "leak+rain", "plume")
    )
    assert (rain.nrms > 0.3).all() and (rain.nrms_matched < 0.07).all()
    assert (rain.dt_differential_s.abs() < 2 * rain.dt_weather_s).all()
    assert (rain.dt_weather_s < 3e-5).all() and (rain.dt_differential_sigma_s < 6e-6).all()
    truth_s = shots.true_shift_s("leak+rain")[zones["seal"][1:]].mean()
    assert leak.dt_differential_s["seal"] == pytest.approx(truth_s, rel=0.3)
    assert abs(plume.dt_differential_s["seal"]) < 1e-5


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sources": {"sov1": {"x_m": 260}}}, None),
        (
            {"sources": {"sov1": {"x_m": 300, "y_m": 400}}},
            "too shallow for sov1, at an offset of 500",
        ),
        ({"processing": {"window_s": [0.05, 0.3]}}, "is not matched"),
    ],
)
def test_check_warns_where_weather_cannot_be_matched_away(tmp_path, changes, expected):
    about_rain = [
        each for each in review(write_site(tmp_path, **changes)) if "rain " in each.detail
    ]
    assert [expected in each.detail for each in about_rain] == [True] * bool(expected)
