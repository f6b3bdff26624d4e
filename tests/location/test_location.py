"""Places and sizes against the truth. benchmarks/location.py has the statistics."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core import inventory
from obspy.io.quakeml.core import _validate

import sweepwatch as sw
from sweepwatch.drivers.tables.layers import read_layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.location import hypocentre
from sweepwatch.monitor.geophysics.location.calibration import ShotTimes, calibrated
from sweepwatch.monitor.geophysics.location.hypocentre import CHI_SQUARE_95
from sweepwatch.monitor.geophysics.location.model import FIRST, LayeredEarth, P, TravelTimes
from sweepwatch.monitor.geophysics.location.network import NetworkEvent, WellDetection
from sweepwatch.monitor.geophysics.location.sensors import Seismograms, SensorSet
from sweepwatch.monitor.geophysics.location.size import (
    least_ground_velocity_m_s,
    peak_ground_velocity_m_s,
)
from tests.location import quakes
from tests.location.trials import RATE_HZ, Field, chi_square, error_m, located
from tests.support import json_rows

ROCK = quakes.Rock(
    *np.array(
        [
            (0, 140, 380, 520),
            (2100, 2700, 3100, 3500),
            (1000, 1450, 1750, 1950),
            (2100, 2250, 2400, 2500),
            (50, 80, 100, 120),
        ],
        float,
    )
)
HEADS = (-250, -120), (280, -150), (20, 300)
START = obspy.UTCDateTime("2026-03-01T12:00:00")


def field(wells=3, sensor="three-component"):
    return Field(ROCK, *quakes.strings(HEADS[:wells], np.linspace(300, 510, 8), sensor), sensor)


def slip_at(place, time_s=2.6, seed=0, corner_hz=150):
    slip = quakes.random_slip(np.random.default_rng(seed), place, time_s, -1.0)
    return replace(slip, corner_hz=corner_hz)


def one_row(site, slip, folder, snr=15, **options):
    data, [magnitude] = site.record(np.random.default_rng(1), [slip], snr)
    [row] = located(data, site.tables(folder, **options)).itertuples()
    return row, magnitude


def measured(site, slip, snr, added=0, **named):
    data, [magnitude] = site.record(np.random.default_rng(1), [slip], snr)
    return site.measured(data + added, slip.time_s, **named), magnitude


def stream_of(data):
    head = {"network": "SW", "sampling_rate": RATE_HZ, "starttime": START}
    return obspy.Stream(
        [
            obspy.Trace(row, head | {"station": f"G{n // 3:02}", "channel": f"GP{'ZNE'[n % 3]}"})
            for n, row in enumerate(data)
        ]
    )


def test_the_command_lists_each_event_once_with_its_place_size_and_quakeml(tmp_path):
    site, rng = field(), np.random.default_rng(0)
    slips = [slip_at((60, 40, 640), 2.6, 1, 60), slip_at((-120, 90, 345), 4.2, 2, 400)]
    data, magnitudes = site.record(rng, slips)
    files = [tmp_path / f"{well}.mseed" for well in range(3)]
    for well, file in enumerate(files):
        stream_of(data)[24 * well : 24 * well + 24].write(file)
    tables = [each for key, path in site.tables(tmp_path).items() for each in (f"--{key}", path)]
    options = "--sensitivity", quakes.SENSITIVITY, "--origin", 45, 10, 700, "--out", tmp_path
    rows = json_rows("events", *files, *tables, *options)

    assert _validate(tmp_path / "events.xml")
    events = obspy.read_events(tmp_path / "events.xml")
    for row, slip, magnitude, event in zip(rows, slips, magnitudes, events, strict=True):
        assert [row[f"{axis}_m"] for axis in "xyz"] == pytest.approx(slip.place, abs=8)
        assert all(0 < row[f"{axis}_sigma_m"] < 15 for axis in "xyz")
        assert row["region"] == "ellipsoid" and len(row["wells"]) > 1
        assert row["magnitude"] == pytest.approx(magnitude, abs=0.2)
        origin = event.preferred_origin()
        assert origin.time - START == pytest.approx(slip.time_s, abs=0.01)
        east_m, north_m = (origin.longitude - 10) * 78_847, (origin.latitude - 45) * 111_132
        assert (east_m, north_m, origin.depth + 700) == pytest.approx(slip.place, abs=8)
        assert event.preferred_magnitude().mag == row["magnitude"]
        assert {each.pick_id for each in origin.arrivals} == {p.resource_id for p in event.picks}
    first = data[:, round(2.6 * RATE_HZ) : round(3.2 * RATE_HZ)].reshape(24, 3, -1)
    peak_m_s = np.linalg.norm(first, axis=1).max() / quakes.SENSITIVITY
    assert rows[0]["pgv_m_s"] == pytest.approx(peak_m_s, rel=0.01)


def test_one_well_points_to_the_event_when_its_sondes_are_oriented(tmp_path):
    slip = slip_at((-60, 60, 640), seed=3)
    row, _ = one_row(field(1), slip, tmp_path, snr=60)
    assert row.region == "ellipsoid" and np.linalg.norm(error_m(row, slip)) < 40
    assert chi_square(row, slip) < CHI_SQUARE_95
    assert row.azimuth_deg == pytest.approx(46.5, abs=6)


@pytest.mark.parametrize("sensor", ["vertical", "twisted"])
def test_one_well_without_directions_gives_a_ring(tmp_path, sensor):
    slip, site = (
        slip_at((-60, 60, 640), seed=3),
        field(1, sensor.replace("twisted", "three-component")),
    )
    stated, turns = site.axes, np.exp(2j * np.pi * np.random.default_rng(4).random(len(site.axes)))
    if sensor == "twisted":
        level = (stated[:, 0] + 1j * stated[:, 1]) * np.repeat(turns[:8], 3)
        site.axes = np.column_stack([level.real, level.imag, stated[:, 2]])
    row, _ = one_row(site, slip, tmp_path, snr=60, axes=stated)
    assert row.region == "ring" and np.isnan(row.azimuth_deg)
    assert min(row.x_sigma_m, row.y_sigma_m) > 120 and chi_square(row, slip) < CHI_SQUARE_95
    assert abs(row.well_distance_m - 262) < 3 * row.well_distance_sigma_m < 100
    assert abs(row.z_m - 640) < 3 * row.z_sigma_m < 100


def test_level_rays_leave_both_sides_of_a_well_in_the_region(tmp_path):
    rock = quakes.Rock(*np.array([[0.0], [3000], [1700], [2400], [150]]))
    site = Field(rock, *quakes.strings([(0, 0)], np.linspace(390, 410, 6)), "three-component")
    row, _ = one_row(site, slip_at((500, 0, 400), seed=3), tmp_path, snr=40)
    assert row.region == "two-sided" and row.x_sigma_m > 5 * row.y_sigma_m
    assert 0.2 < np.mean(np.array(row.places_m)[:, 0] > 0) < 0.8


def test_a_well_on_a_node_of_p_still_gives_a_region_that_holds_the_event(tmp_path):
    # The well lies in the fault's plane, which is vertical.
    slip = slip_at((50, -120, 600))
    moment = 10 ** (1.5 * -1.0 + 9.1)
    slip = replace(slip, tensor=moment * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]))
    row, magnitude = one_row(field(1), slip, tmp_path)
    assert {each["phase"] for each in row.picks} == {"S"}
    assert chi_square(row, slip) < CHI_SQUARE_95
    assert abs(row.magnitude - magnitude) < 2 * row.magnitude_sigma


def test_fibre_gives_a_place_and_only_a_relative_size(tmp_path):
    site, slips = field(3, "fibre"), [slip_at((60, 40, 700), seed=5)]
    data = np.hstack([site.record(np.random.default_rng(snr), slips, snr)[0] for snr in (20, 200)])
    small, large = located(data, site.tables(tmp_path)).itertuples()
    assert chi_square(small, slips[0]) < CHI_SQUARE_95 and small.z_sigma_m < 30
    assert np.isnan([small.magnitude, small.pgv_m_s]).all()
    assert large.relative_magnitude - small.relative_magnitude == pytest.approx(2 / 3, abs=0.1)


def test_stationxml_takes_a_geophones_roll_off_out_of_the_magnitude(tmp_path):
    site, slip, natural = field(1), slip_at((60, 40, 640), seed=1, corner_hz=12), 2 * np.pi * 28
    data, [magnitude] = site.record(np.random.default_rng(0), [slip], 3000)
    poles = natural * np.array([-0.7 + 0.714j, -0.7 - 0.714j])
    s = 2j * np.pi * np.fft.rfftfreq(data.shape[1], 1 / RATE_HZ)
    data = np.fft.irfft(np.fft.rfft(data) * s**2 / (s - poles[0]) / (s - poles[1]), data.shape[1])
    stream = stream_of(data + np.random.default_rng(1).normal(size=data.shape))
    response = inventory.Response.from_paz(
        [0j, 0j], list(poles), quakes.SENSITIVITY, 300, "M/S", "COUNTS", 300
    )
    channels = [inventory.Channel(f"GP{c}", "", 0, 0, 0, 0, response=response) for c in "ZNE"]
    stations = [inventory.Station(f"G{n:02}", 0, 0, 0, channels) for n in range(8)]
    path, tables = tmp_path / "stations.xml", site.tables(tmp_path)
    inventory.Inventory([inventory.Network("SW", stations)]).write(path, "STATIONXML")
    [corrected], [flat] = (
        sw.events(stream, **tables, sensitivity=each).dropna(subset="x_m").magnitude
        for each in (path, quakes.SENSITIVITY)
    )
    assert corrected == pytest.approx(magnitude, abs=0.2) and flat < magnitude - 0.3
    stream[0].stats.station = "NEW"
    with pytest.raises(InputError, match=r"no response for SW\.NEW"):
        sw.events(stream, **tables, sensitivity=path)


def test_bursts_with_no_common_source_are_not_given_a_place(tmp_path):
    site, rng = field(), np.random.default_rng(2)
    data, pulse = rng.normal(size=(72, 5 * RATE_HZ)), np.hanning(40) * np.sin(np.arange(40) / 2)
    for level in range(24):
        first = rng.integers(5000, 5500)
        data[3 * level : 3 * level + 3, first : first + 40] += 30 * rng.normal(size=(3, 1)) * pulse
    assert located(data, site.tables(tmp_path)).x_m.isna().all()


@pytest.mark.parametrize("wells", [1, 3])
@pytest.mark.parametrize("burst", ["ringing", "hiss", "swell"])
def test_a_burst_on_every_channel_is_not_given_a_place(wells, burst):
    site, rng = field(wells, "vertical"), np.random.default_rng(wells)
    after_s, shape = np.arange(3 * RATE_HZ) / RATE_HZ - 1.8, (len(site.places), 3 * RATE_HZ)
    hiss = quakes.noise_like(rng, shape, RATE_HZ, 100)
    added = {
        "ringing": np.sin(900 * after_s) * np.exp(-np.abs(after_s) / 0.03) * (after_s > 0),
        "hiss": hiss * (np.abs(after_s - 0.1) < 0.1),
        "swell": hiss * np.exp(-((after_s / 0.1 - 1.5) ** 2)),
    }[burst]
    assert site.measured(rng.normal(size=shape) + 40 * added, 1.8).x_m is None


def test_a_regional_earthquake_gets_no_place_and_a_local_one_so_named_does():
    site, slip = field(1), slip_at((-60, 60, 640), seed=3)
    assert measured(site, slip, 60, kind="regional")[0].z_m == pytest.approx(640, abs=40)
    far = measured(site, slip, 60, kind="regional", s_minus_p_s=9)[0]
    assert far.z_m is None and far.pgv_m_s > 0
    # What looks like P and S lies in the coda of P, and the true S comes later.
    after_s = np.arange(round(5.1 * RATE_HZ)) / RATE_HZ - 4.2
    late = 300 * np.sin(400 * after_s) * np.exp(-((after_s / 0.2) ** 2))
    assert measured(site, slip, 60, late, kind="regional", duration_s=20)[0].z_m is None


def test_two_events_in_turn_are_not_the_p_and_s_of_a_far_one():
    site = field()
    slips = [slip_at((-150, 170, 340), 2.6, 1, 20), slip_at((40, -60, 340), 5.3, 2)]
    row = site.measured(site.record(np.random.default_rng(0), slips)[0], 2.6, 0.8, 15)
    assert np.linalg.norm(error_m(row, slips[0])) < 30


def test_a_faint_detection_while_an_event_lasts_is_its_echo():
    own = WellDetection("w1", 1.0, 0.6, 40, 100)
    event = NetworkEvent(own, [own], {"x_m": 0}, {"w1": (0.95, 1.2)})
    assert event.explains(replace(own, time_s=1.4, snr=10))
    assert not event.explains(replace(own, time_s=1.4, snr=30))
    assert not event.explains(replace(own, time_s=1.8, snr=10))


def test_an_event_in_a_sweep_is_located_and_sized():
    site, slip = field(), slip_at((60, 40, 640), seed=1)
    times_s = np.arange(round(5.1 * RATE_HZ)) / RATE_HZ - site.places[:, 2:] / 2500
    sweep = 1000 * np.sin(2 * np.pi * (25 * times_s + 8 * times_s**2))
    row, magnitude = measured(site, slip, 30, sweep)
    assert np.linalg.norm(error_m(row, slip)) < 15
    assert row.magnitude == pytest.approx(magnitude, abs=0.2)
    assert row.pgv_m_s < 300 / quakes.SENSITIVITY


@pytest.mark.parametrize("seed", range(3))
def test_an_explosion_on_vertical_geophones_is_not_taken_for_its_mirror_image(seed):
    rng = np.random.default_rng(seed)
    site = Field.random(rng, 3, "vertical", 8)
    slip = slip_at((*rng.uniform(-150, 150, 2), site.places[4, 2] + 11), corner_hz=400)
    slip = replace(slip, tensor=np.linalg.norm(slip.tensor) * np.eye(3))
    assert np.linalg.norm(error_m(measured(site, slip, 15)[0], slip)) < 15


def test_one_well_does_not_take_a_converted_wave_for_p():
    rock = quakes.Rock(
        *np.array([(0, 480), (2500, 3400), (1300, 1900), (2200, 2500), (99, 99)], float)
    )
    site = Field(rock, *quakes.strings([(0, 0)], np.linspace(260, 420, 10)), "three-component")
    # The well lies in the fault's plane, so it hears no P. S turns into P at 480 m.
    slip = replace(slip_at((200, 0, 800)), tensor=np.array([[0, 4e7, 0], [4e7, 0, 0], [0, 0, 0]]))
    turning = replace(site, rock=replace(rock, vp=np.array([2500, 1900.0])))
    converted = turning.velocity(replace(slip, tensor=4e7 * np.eye(3)))
    direct = site.velocity(slip)
    waves = direct + 0.3 * converted * quakes.typical_peak(direct) / quakes.typical_peak(converted)
    data, _ = site.record(np.random.default_rng(0), [slip], 15, velocity=lambda _: waves)
    row = site.measured(data, slip.time_s, 0.5)
    assert {each["phase"] for each in row.picks} == {"P", "S"}
    assert chi_square(row, slip) < CHI_SQUARE_95


def test_a_table_of_places_alone_serves_for_a_record_cut_at_its_event(tmp_path):
    site, slip = field(), slip_at((60, 40, 640), seed=1)
    data, [magnitude] = site.record(np.random.default_rng(0), [slip], 15)
    rows = (f"{channel},{x},{y},{z}" for channel, (x, y, z) in enumerate(site.places))
    tables = site.tables(tmp_path)
    tables["geometry"].write_text("channel,x_m,y_m,z_m\n" + "\n".join(rows))
    [row] = located(data[:, round(2.58 * RATE_HZ) : round(3.8 * RATE_HZ)], tables).itertuples()
    assert np.linalg.norm(error_m(row, slip)) < 15
    assert row.magnitude == pytest.approx(magnitude, abs=0.2)


def test_events_shake_the_ground_at_least_as_much_as_is_said():
    rng, shares = np.random.default_rng(0), []
    for _ in range(6):
        site = Field.random(rng, levels=2)
        slip = quakes.random_slip(rng, rng.uniform((-1500, -1500, 900), 1500), 0)
        least_m_s = least_ground_velocity_m_s(
            slip.magnitude, np.linalg.norm(slip.place - site.places[0])
        )
        shares.append(least_m_s / np.abs(site.velocity(slip)).max())
    assert 0.02 < max(shares) < 1


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text + "\n99,0,0,0,vertical,w1,,", "goes to channel 99"),
        (lambda text: text.replace("w1,90.0,0.0", "w1,0.0,0.0"), "three different directions"),
    ],
)
def test_a_geometry_that_does_not_fit_is_refused(tmp_path, edit, cause):
    tables = field(1).tables(tmp_path)
    assert located(np.random.default_rng(0).normal(size=(24, 100)), tables).empty
    tables["geometry"].write_text(edit(tables["geometry"].read_text()))
    with pytest.raises(InputError, match=cause):
        located(np.zeros((24, 100)), tables)


def test_a_geophone_beside_a_vibrator_does_not_give_the_ground_velocity():
    times_s, places = np.arange(4000) / 2000, np.array([[0.0, 0, 0], [0, 0, 300]])
    sweep = 5e6 * times_s**2 * np.sin(2 * np.pi * 20 * times_s**2) / 4 + 2e7 * np.sin(300 * times_s)
    data = np.array([sweep, 3e5 * (np.abs(times_s - 1.5) < 0.002)])
    sensors = SensorSet(
        "", False, np.arange(2), places, places, np.full(2, ""), None, np.full(2, 1e9), None
    )
    assert peak_ground_velocity_m_s(Seismograms(sensors, data, 2000, 0), 1.4, 1.7) == pytest.approx(
        3e-4
    )


def test_a_stack_finds_the_p_wave_that_no_level_shows(tmp_path, monkeypatch):
    slip = slip_at((-60, 60, 640), seed=3)
    row, magnitude = one_row(field(1), slip, tmp_path, snr=17)
    assert row.well_distance_m == pytest.approx(262, abs=50) and row.well_distance_sigma_m < 50
    assert row.magnitude == pytest.approx(magnitude, abs=0.2)
    monkeypatch.setattr(hypocentre, "with_faint_p", lambda *_: None)
    assert {each["phase"] for each in one_row(field(1), slip, tmp_path, snr=17)[0].picks} == {"S"}


def test_the_region_holds_the_event_though_each_layer_is_wrong(tmp_path):
    slip, wrong = (
        slip_at((60, 40, 640), seed=1),
        np.array([[1, 1.04, 0.96, 1.03], [1, 0.97, 1.04, 1]]),
    )
    row, _ = one_row(field(), slip, tmp_path, snr=40, vp=wrong[0], vs=wrong[1])
    assert chi_square(row, slip) < CHI_SQUARE_95 and np.linalg.norm(error_m(row, slip)) < 15


def test_travel_times_agree_with_closed_forms():
    speeds = np.array([[2000.0, 4000], [1000, 2500]])
    earth = LayeredEarth(np.array([0.0, 300]), speeds, np.full(2, 2400.0), speeds * np.nan)
    table, source = TravelTimes(earth, np.array([[0.0, 0, 200]])), np.array([[900.0, 0, 260]])
    assert table.times_s(source)[0, 0] == pytest.approx(np.hypot(900, 60) / speeds[:, 0], 1e-3)
    head_s = 900 / speeds[:, 1] + 140 * np.sqrt(speeds[:, 0] ** -2 - speeds[:, 1] ** -2)
    assert table.times_s(source, FIRST)[0, 0] == pytest.approx(head_s, 2e-3)


def test_shots_correct_the_layers_that_the_sensors_span(tmp_path):
    site, source = field(3, "vertical"), np.array([30.0, -40, 0])
    wrong = site.tables(tmp_path, vp=np.array([1.2, 1.05, 0.94, 1]))["layers"]
    offsets = np.hypot(*(site.places - source)[:, :2].T)
    times_s = 0.013 + quakes.ray(ROCK, ROCK.vp, 0.0, site.places, offsets)[0]
    times_s[5] += 0.02
    shots = [ShotTimes(source, site.places, times_s)]
    earth = calibrated(LayeredEarth.of(read_layers(wrong)), shots)
    assert earth.speeds_m_s[P, 1:3] == pytest.approx(ROCK.vp[1:3], rel=0.015)
