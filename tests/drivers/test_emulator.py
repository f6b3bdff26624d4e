"""The emulator against closed forms."""

import numpy as np
import pytest

from sweepwatch.drivers.emulator.earth import Earth
from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.weather import top_layer_slowing
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.load import load_site
from tests.sites import OfflineSite
from tests.support import ROOT

UNIFORM = {"top_m": 0, "vp_m_s": 2000, "vs_m_s": 1000, "q": 40}
SOURCE = EmulatedVibrator("s", 0, 0, 0.03, "altivar", 0)


def earth(positions, layers=(UNIFORM,), codes=(), **scenario):
    axes = np.tile([0.0, 0, 1], (len(positions), 1))
    array = Array("a", 0, np.array(positions, float), axes, codes)
    return Earth(Scenario.model_validate({"layers": layers, **scenario}), SOURCE, array)


def pulse(ground, frequency_hz):
    """The amplitude of direct P alone, from a vertical force."""
    ground.rays = ground.rays[:1]
    return np.abs(ground.response(np.array([frequency_hz], float), 0)[0, :, 0])


def test_travel_times_of_p_s_and_a_reflection():
    layers = (UNIFORM, UNIFORM | {"top_m": 10}, UNIFORM | {"top_m": 500, "vp_m_s": 3000})
    ground = earth([(300, 0, 400)], layers)
    times_s = [ground.travel_s(0, ray)[0] for ray in range(3)]
    assert times_s == pytest.approx([0.25, 0.5, np.hypot(300, 600) / 2000])


def test_spreading_and_attenuation():
    near, far = pulse(earth([(0, 0, 100), (0, 0, 300)], codes=("a", "b")), 50)
    assert far / near == pytest.approx(np.exp(-np.pi * 50 * 0.1 / 40) / 3)


def test_fibre_has_a_cos_squared_response_and_a_gauge_notch():
    angles = np.radians([0, 60])
    positions = np.column_stack([200 * np.sin(angles), [0, 0], 200 * np.cos(angles)])
    along, oblique = pulse(earth(positions, gauge_length_m=0.01), 50)
    assert oblique / along == pytest.approx(0.5**3)  # one cosine is the source's own pattern
    notched = earth(positions, gauge_length_m=10)
    assert pulse(notched, 200)[0] < 1e-9 * pulse(notched, 100)[0]


def test_rain_slows_and_dries_and_frost_speeds_up():
    weather = {"rain": [{"day": 1, "days": 1, "mm": 20}], "frost": [{"day": 30, "days": 10}]}
    slowing = [top_layer_slowing(Scenario.model_validate(weather), day) for day in (0, 2, 5, 35)]
    assert slowing[0] == 0 < slowing[2] < slowing[1]
    assert slowing[3] == pytest.approx(-0.05)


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
    world = OfflineSite(tmp_path).world
    whole = world.play("sov1", 100, ((0, 0), (3, 100), (6, 0)))["das"].data[:, :7000]
    parts = np.hstack(
        [world.frame("das", first, 250).data for first in range(100_000, 107_000, 250)]
    )
    assert np.abs(parts - whole).max() < 1e-4 * np.abs(whole).max()


@pytest.mark.parametrize(
    ("scenario", "pilot", "cause"),
    [
        ("layers = [{ top_m = 10, vp_m_s = 2000, vs_m_s = 900 }]", "surface:0", "begin at 0"),
        ("injection = { points = [[2, 1e6], [1, 2e6]] }", "surface:0", "days .* must rise"),
        ("rain = [{ day = 1, mms = 2 }]", "surface:0", "rain.0.mm: .*rain.0.mms: "),
        ("rates_hz = { das = 0 }", "surface:0", "rates_hz.das"),
        ("rates_hz = { dsa = 500 }", "surface:0", "dsa, which the site lacks"),
        ("seed = 1", "das:300", "streams.das: .*position for every channel"),
    ],
)
def test_mistakes_are_named(tmp_path, scenario, pilot, cause):
    site = (ROOT / "config/example.site.toml").read_text().replace("surface:0", pilot)
    (tmp_path / "site.toml").write_text(f'{site}\n[emulator]\nscenario = "scenario.toml"\n')
    (tmp_path / "scenario.toml").write_text(scenario, "utf-16")
    with pytest.raises(InputError, match=cause):
        world_of(load_site(tmp_path))
