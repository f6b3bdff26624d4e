import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.passive.casing import find_guided_waves
from sweepwatch.monitor.geophysics.passive.cement import cement_proxy
from sweepwatch.monitor.geophysics.passive.conditioning import condition
from sweepwatch.monitor.geophysics.passive.dispersion import CylindricalLayer, phase_velocities
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow
from tests.passive.records import Record, casing_among_body_waves

WATER, STEEL = CylindricalLayer(0.10, 1500, 0, 1000), CylindricalLayer(0.12, 5930, 3200, 7850)
CEMENT, ROCK = CylindricalLayer(0.25, 4200, 2400, 2200), CylindricalLayer(2.7, 4800, 2800, 2600)


@pytest.mark.parametrize(
    "options",
    [{}, {"rate_hz": 1000, "red": True}, {"levels": 12, "spacing_m": 12.37, "rate_hz": 2000}],
)
def test_casing_waves_are_told_from_body_and_tube_waves(options):
    speeds = np.linspace(4500, 5400, 8)
    record, times_s = casing_among_body_waves(speeds, **options)
    waves = record.harmonics(50, (1, 3), 2).process().waves
    assert [wave.time_s for wave in waves] == pytest.approx(times_s, abs=0.002)
    errors = [wave.velocity_m_s for wave in waves] - speeds
    assert np.sqrt(np.mean(errors**2)) < 25


def test_what_is_measured_of_a_wave():
    [wave] = Record(2, 8, spacing_m=30).casing(0.7, 5100, snr=100, echo_m=120).process().waves
    assert wave.echo_m == pytest.approx(-120, abs=5)
    assert wave.fall_hz == pytest.approx(40, abs=6)
    assert wave.attenuation_db_m == pytest.approx(-20 * np.log10(0.6) / 210, rel=0.15)
    [wave] = Record(2, 8, spacing_m=30).casing(0.7, 5100, echo_m=None).process().waves
    assert wave.echo_m is None


@pytest.mark.parametrize("start", ["kink", "jump", "curve"])
def test_a_sudden_pulse_is_timed_by_its_start(start):
    [wave] = Record(2, 8, spacing_m=30).knock(0.7, 5100, 100, start).process().waves
    assert wave.velocity_m_s == pytest.approx(5100, abs=12)
    assert wave.time_s == pytest.approx(0.7, abs=3e-4)


def test_sensors_placed_at_one_depth_give_no_wave():
    window = AnalysisWindow(Record(2, 4).plane(1, 5100, 80).data, 4000, 0, slice(0, 8000))
    assert (
        find_guided_waves(condition(window), ReceiverArray(np.arange(4)[:, None], np.zeros(4)))
        == []
    )


def test_a_slow_interval_shows_on_fibre():
    record = Record(2, 40, 1000, 10)
    height_m = record.height_m
    times_s = 0.7 + height_m / 5200 + np.clip(height_m - 292.5, 0, None) * (1 / 4800 - 1 / 5200)
    [wave] = record.pulse(times_s, 90 - height_m / 10, 60).process().waves
    speeds = [part.velocity_m_s for part in wave.intervals]
    assert speeds == pytest.approx([4800, 5200, 5200, 5200], abs=60)


def test_tremor_and_sweeps_hold_no_casing_waves():
    assert not Record(60, rate_hz=1000).tremor(5, 25).sweep(35, snr=200).process().waves


@pytest.mark.parametrize("change", [-100, 100])
def test_the_proxy_follows_a_change_either_way_but_not_a_stray_wave(change):
    speeds = np.random.default_rng(0).normal(5100, 25, 30)
    assert cement_proxy(speeds[:19], speeds[:19]) is None
    assert abs(cement_proxy(speeds[:20], [*speeds[20:], 4300])[0]) < 30
    proxy, sigma = cement_proxy(speeds[:20], speeds[20:] + change)
    assert proxy == pytest.approx(change, abs=30)
    assert abs(proxy) > 4 * sigma


def test_the_solver_reaches_the_closed_forms_at_low_frequency():
    low, shear = np.array([2.0]), STEEL.density_kg_m3 * STEEL.vs_m_s**2
    vp2, vs2 = STEEL.vp_m_s**2, STEEL.vs_m_s**2
    bar = np.sqrt(vs2 * (3 * vp2 - 4 * vs2) / (vp2 - vs2))
    for core in ([], [CylindricalLayer(0.1, 0, 0, 0)]):
        assert phase_velocities([*core, STEEL], low)["extensional"] == pytest.approx(bar, rel=1e-3)
    tube = 1500 / np.sqrt(1 + 1000 * 1500**2 / (ROCK.density_kg_m3 * ROCK.vs_m_s**2))
    assert phase_velocities([WATER, ROCK], low)["tube"] == pytest.approx(tube, rel=2e-3)
    thick = 1500 / np.sqrt(1 + 1000 * 1500**2 / shear)
    assert phase_velocities([WATER, CylindricalLayer(3, 5930, 3200, 7850)], low)[
        "tube"
    ] == pytest.approx(thick, rel=2e-3)


def test_a_rod_disperses_as_love_predicts():
    vp2, vs2, hertz = STEEL.vp_m_s**2, STEEL.vs_m_s**2, np.array([1.0, 2000])
    bar, speed = phase_velocities([STEEL], hertz)["extensional"]
    poisson = (vp2 - 2 * vs2) / (2 * (vp2 - vs2))
    slowing = (poisson * 2 * np.pi * hertz[1] / bar * STEEL.outer_m) ** 2 / 4
    assert 1 - speed / bar == pytest.approx(slowing, rel=0.1)


def test_a_bonded_well_has_the_bar_velocity_of_its_rock():
    speeds = phase_velocities([WATER, STEEL, CEMENT, ROCK], np.array([45.0]))
    assert speeds["extensional"] == pytest.approx(4410, abs=15)
    with pytest.raises(InputError, match="outwards"):
        phase_velocities([CEMENT, STEEL], np.array([45.0]))
    with pytest.raises(InputError, match="in metres"):
        phase_velocities([CylindricalLayer(120, 5930, 3200, 7850)], np.array([45.0]))
