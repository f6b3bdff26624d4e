"""The emulated site: its sources, noise and gauges."""

import asyncio
import re
import shutil
import struct
import time
import tomllib

import numpy as np
import pytest
from pymodbus.client import AsyncModbusTcpClient

import sweepwatch as sw
from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator, Rig
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.world import World
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite, write_site
from tests.support import ROOT

ROCK = [{"top_m": 0, "vp_m_s": 2000, "vs_m_s": 1000, "q": 1e9}]
SILENT = {"geophone": 0, "accelerometer": 0}


def shear_sensor(depth_m):
    """A pilot, and straight below it a geophone that points east."""
    places, axes = np.array([(0.0, 0, 0), (0, 0, depth_m)]), np.array([(0.0, 0, 1), (1, 0, 0)])
    array = Array("a", 0, places, axes, ("pilot", "east"), {0: "s"})
    scenario = Scenario(layers=ROCK, noise=SILENT, machine={"harmonics": []}, seedlink_rate_hz=500)
    return World(scenario, Rig((EmulatedVibrator("s", 0, 0, 0.03, "altivar", 0),), (array,)), 0)


def fibre_noise(time_s=0, **noise):
    array = Array("a", 0, np.ones((400, 3)), np.tile([0.0, 0, 1], (400, 1)))
    scenario = Scenario(noise={"fibre": 1, "hum": 0, "burst_every_s": 1e9, **noise})
    return World(scenario, Rig((), (array,)), 0).frame("a", 1000 * time_s, 4000).data


def example(folder, name):
    shutil.copytree(ROOT / "config", folder, dirs_exist_ok=True)
    return load_site(folder / f"{name}.site.toml")


def test_force_follows_the_rotor_and_no_two_sweeps_are_alike(tmp_path):
    world = OfflineSite(tmp_path, {"machine": {"harmonics": []}}).world
    hold, pilots = ((0, 0), (3, 80), (6, 80), (9, 0)), []
    for time_s in (100, 200):
        pilots.append(world.play("sov1", time_s, hold)["surface"].data[0, 9000:13000])
        spectrum = np.abs(np.fft.rfft(pilots[-1] * np.hanning(4000), 400_000))
        speed_hz = spectrum.argmax() / 200
        assert speed_hz == pytest.approx(80 * 0.985, rel=0.015)
        force_n = 0.03 * (2 * np.pi * speed_hz) ** 2
        assert pilots[-1].std() * np.sqrt(2) == pytest.approx(50 * force_n, rel=0.005)
    assert abs(np.corrcoef(*pilots)[0, 1]) < 0.95


def test_records_do_not_depend_on_how_they_are_cut(tmp_path):
    scenario = {"noise": {"common_mode": 1, "fading": 1, "fading_s": 2}}
    world = OfflineSite(tmp_path, scenario).world
    whole = world.play("sov1", 100, ((0, 0), (3, 100), (6, 0)))["das"].data[:, :7000]
    parts = np.hstack(
        [world.frame("das", first, 250).data for first in range(100_000, 107_000, 250)]
    )
    assert np.abs(parts - whole).max() < 1e-4 * np.abs(whole).max()


@pytest.mark.parametrize("depth_m", [300, 2300])
def test_s_comes_at_its_time_however_late_with_the_sign_of_the_rotation(depth_m):
    for sense in (1, -1):
        frame = shear_sensor(depth_m).play("s", 10, ((0, 0), (3, 100), (6, 0)), sense, 3)["a"]
        pilot, east = np.fft.rfft(frame.data, 10_000)
        # The eastward force lags the downward one by a quarter turn, and velocity leads by one.
        correlation = np.fft.irfft(east * pilot.conj())
        peak = np.abs(correlation).argmax()
        assert (peak / 500, np.sign(correlation[peak])) == (depth_m / 1000, sense)


def test_common_mode_noise_is_the_same_on_every_channel():
    added = fibre_noise(common_mode=2) - fibre_noise()
    assert np.ptp(added, axis=0).max() < 1e-5
    assert added[0].std() == pytest.approx(2, rel=0.15)


def test_fading_makes_a_few_channels_loud_and_moves_on():
    now, soon, later = (fibre_noise(time_s, fading=1).std(axis=1) for time_s in (0, 30, 8000))
    assert np.median(now) == pytest.approx(1, rel=0.1)
    assert (now > 2).mean() == pytest.approx(1 - 2**-0.25, abs=0.05)  # Rayleigh's distribution
    likeness = np.corrcoef(np.log([now, soon, later]))[0]
    assert likeness[1] > 0.95
    assert abs(likeness[2]) < 0.2


def test_the_gauge_gives_rate_mass_and_temperature():
    [port] = free_ports(1)
    injection = {"gauge_port": port, "rates_kg_s": [[1, 0], [3, 2], [9, 2]], "temperature_c": 30}

    async def read():
        world = World(Scenario(injection=injection), Rig((), ()), time.time_ns() - 5 * DAY_NS)
        async with serving(world), AsyncModbusTcpClient("127.0.0.1", port=port) as client:
            return (await client.read_holding_registers(0, count=10)).registers

    readings = struct.unpack(">5f", struct.pack(">10H", *asyncio.run(read())))
    assert readings == pytest.approx([3e6, 0, 2, 6 * 86400, 22], rel=1e-3)


def test_vibrators_on_timers_take_turns_and_alternate_if_that_can_be_told(tmp_path):
    pilots = {"channels": [f"SW.P{n}..GNZ" for n in range(3)]}
    pilots["runs"] = [{"channels": "0:3", "sensor": "accelerometer", "from_m": [60, 0, 0]}]
    source = {"x_m": 60, "y_m": 0, "sweep_s": 3}
    listen = {
        "one": source | {"pilot": "surface:0", "horizontal_pilot": "surface:1"},
        "two": source | {"pilot": "surface:2"},
    }
    site = write_site(tmp_path, sources=None, streams={"surface": pilots}, listen=listen)
    world = world_of(site, Scenario(timers={"top_hz": 50, "pause_s": 2}, seedlink_rate_hz=500))
    for _ in range(2100):
        world.step()
    down, east, other = world.frame("surface", 0, 10_000).data.reshape(3, 20, 500)
    peaks = [np.flatnonzero(each.std(axis=1) > 40_000).tolist() for each in (down, other)]
    assert peaks == [[3, 13], [8, 18]]
    turning = (down * np.gradient(east, axis=1)).sum(axis=1)
    assert np.sign(turning[[3, 13]]).tolist() == [1, -1]


def test_the_walkaway_example_has_nine_sources_that_its_string_hears(tmp_path):
    world = world_of(example(tmp_path, "walkaway"))
    frames = world.play("sov9", 100, ((0, 0), (4, 80), (8, 0)))
    assert len(world.drives) == 9
    assert frames["pilots"].data.std(axis=1).argmax() == 8
    pilot, down = np.fft.rfft([frames["pilots"].data[8], frames["string"].data[0]])
    found_s = np.abs(np.fft.irfft(down * pilot.conj())).argmax() / 500
    true_s = world.instruments["string"].earths["sov9"].travel_s(0)[0]
    assert found_s == pytest.approx(true_s, abs=0.01)


def test_the_crosswell_example_leaves_shot_files_that_show_its_plume(tmp_path):
    world = world_of(example(tmp_path, "crosswell"))
    sparker = world.shot_files[1]  # at 42 m, in the trap
    sparker.claim_folder()
    before, after = (sw.read(sparker.shoot(at_s, 10**18 + at_s * 10**9)) for at_s in (0, 600))
    level = 12
    lag = np.correlate(after[level], before[level], "same").argmax() - before.shape[1] // 2
    assert lag / 20_000 == pytest.approx(19.8 / 1850 * (1 / 0.95 - 1), abs=5e-5)
    onset = (np.abs(before[level]) > 0.2 * np.abs(before[level]).max()).values.argmax()
    assert onset / 20_000 == pytest.approx(19.8 / 1850, abs=3e-4)


def test_shot_files_are_not_mixed_with_real_ones(tmp_path):
    site = example(tmp_path, "crosswell")
    assert not world_of(site, Scenario()).shot_files
    (tmp_path / "shots/z34").mkdir(parents=True)
    (tmp_path / "shots/z34/0001.sgy").touch()
    with pytest.raises(InputError, match=r"0001\.sgy, which the emulator did not write"):
        world_of(site).shot_files[0].claim_folder()


@pytest.mark.parametrize(
    ("scenario", "pilot", "cause"),
    [
        ("layers = [{ top_m = 10, vp_m_s = 2000, vs_m_s = 900 }]", "surface:0", "begin at 0"),
        ("injection = { points = [[2, 1e6], [1, 2e6]] }", "surface:0", "days .* must rise"),
        ("rain = [{ day = 1, mms = 2 }]", "surface:0", "rain.0.mm: .*rain.0.mms: "),
        ("rates_hz = { das = 0 }", "surface:0", "rates_hz.das"),
        ("rates_hz = { dsa = 500 }", "surface:0", "dsa, which the site lacks"),
        ("azimuths_deg = { sov9 = 0 }", "surface:0", "sov9, which the site lacks"),
        ("plumes = [{ day = 0, depth_m = 9, mass_kg = 1 }]", "surface:0", "toml: a plume with m"),
        ("[surveys]", "surface:0", "no impulsive source"),
        ("seed = 1", "das:300", "streams.das: .*position for every channel"),
    ],
)
def test_mistakes_are_named(tmp_path, scenario, pilot, cause):
    site = (ROOT / "config/example.site.toml").read_text().replace("surface:0", pilot)
    (tmp_path / "site.toml").write_text(f'{site}\n[emulator]\nscenario = "scenario.toml"\n')
    (tmp_path / "scenario.toml").write_text(scenario, "utf-16")
    with pytest.raises(InputError, match=cause):
        world_of(load_site(tmp_path))


def test_the_documented_field_scenario_runs_in_a_deviated_well(tmp_path):
    page = (ROOT / "docs/how-to/emulator.md").read_text()
    [text] = [each for each in re.findall("```toml\n(.*?)```", page, re.S) if "plumes" in each]
    run = {"channels": "0:6", "sensor": "fibre", "from_m": [260, 0, 60], "to_m": [220, 50, 240]}
    world = OfflineSite(tmp_path, tomllib.loads(text), streams={"das": {"runs": [run]}}).world
    earth, frequencies_hz = world.instruments["das"].earths["sov1"], np.arange(120.0)
    before, after = (earth.response(frequencies_hz, earth.state(day)) for day in (1, 5))
    assert not world.true_shift_s("sov1", "das", 5).any()
    assert np.linalg.norm(after - before) > 0.01 * np.linalg.norm(before)
