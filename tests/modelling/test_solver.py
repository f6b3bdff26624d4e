import numpy as np
import pytest

from sweepwatch.errors import SweepwatchError
from sweepwatch.modelling import coefficients, weathering
from sweepwatch.modelling.acquisition import ALONG, DOWN, LineSource, Receiver
from sweepwatch.modelling.earth import CrossSection
from sweepwatch.modelling.experiment import Experiment
from tests.modelling import cases
from tests.modelling.exact import Rock

pytestmark = pytest.mark.usefixtures("devito")
ROCK = Rock(2500, 1300, 120)


@pytest.mark.parametrize(
    "options", [{}, {"acoustic": True, "gauge_m": 10.0}, {"point": True}], ids=str
)
def test_the_direct_p_wave_has_the_exact_time_and_amplitude(options):
    found = cases.direct_p(ROCK, **options)
    assert found.delay_s < 2e-4
    assert found.misfit < 0.05


def test_a_half_space_gives_lambs_waves_with_their_own_q_for_p_and_s():
    found = cases.half_space(Rock(2500, 1300, 120, qp=45, qs=15))
    assert found.direct_p.delay_s < 2e-4
    assert found.buried.misfit < 0.03
    assert found.surface.misfit < 0.1


def test_the_rayleigh_wave_of_a_poisson_solid_has_its_speed():
    found = cases.half_space(Rock(1000 * 3**0.5, 1000, 120))
    assert found.rayleigh_m_s == pytest.approx(1000 * (2 - 2 / 3**0.5) ** 0.5, rel=0.005)


@pytest.mark.parametrize(("q", "acoustic"), [(15, False), (80, True)])
def test_a_wave_decays_as_its_q_predicts(q, acoustic):
    assert cases.measured_q(Rock(2500, 1300, 120, q, q), acoustic) == pytest.approx(q, rel=0.1)


@pytest.mark.parametrize(
    ("bed", "orders"),
    [((20, 2500), (2, 3, 4)), ((12.3, 2900, True), (1, 2))],
)
def test_a_thin_slow_bed_gives_the_echo_and_notches_of_its_thickness(bed, orders):
    echo_s, notches_hz = cases.thin_bed(*bed)
    two_way_s = 2 * bed[0] / bed[1]
    assert echo_s == pytest.approx(two_way_s, abs=2e-4)
    assert notches_hz * two_way_s == pytest.approx(orders, rel=0.03)


def test_a_leak_thinner_than_a_cell_delays_only_the_waves_that_cross_it():
    delay_s = 0.7 / 2500 * (1 / 0.94 - 1)
    assert cases.leak_delay_s(ROCK, 61.3, 0.7, -0.06) == pytest.approx(delay_s, rel=0.1)
    aside_s = cases.leak_delay_s(ROCK, 61.3, 0.7, -0.06, from_m=80, to_m=120)
    assert abs(aside_s) < 0.05 * delay_s


def test_a_source_and_a_geophone_can_change_places():
    layers = weathering.WeatheredLayer(9, 900).on(cases.uniform(ROCK))
    here, there = (0.3, 0.0, ALONG), (31.1, 22.7, DOWN)
    forth, back = (
        cases.gathers(
            [CrossSection(layers)],
            LineSource(*a),
            [Receiver(*b)],
            50,
            0.15,
            bottom_m=50,
            point=False,
        )[0]
        for a, b in ((here, there), (there, here))
    )
    assert np.linalg.norm(forth - back) < 0.01 * np.linalg.norm(forth)


def ringing_soil():
    earths = [CrossSection(weathering.WeatheredLayer(10, 500, q=np.inf).on(cases.uniform(ROCK)))]
    options = {"bottom_m": 20, "spacing_m": 2, "point": False}
    return np.abs(
        cases.gathers(earths, LineSource(0, 0), [Receiver(8, 0)], 40, 1.6, **options)[0][0]
    )


def test_waves_trapped_in_soil_without_loss_leave():
    trace = ringing_soil()
    assert trace[-600:].max() < 0.05 * trace.max()


def test_waves_that_grow_are_an_error_and_not_a_record(monkeypatch):
    monkeypatch.setattr(coefficients, "_SPONGE", 0)
    with pytest.raises(SweepwatchError, match="waves grew"):
        ringing_soil()


def test_the_senses_of_an_orbital_source_add_to_a_vertical_one_and_mirror_each_other():
    earths, receivers = (
        {"dry": CrossSection(cases.uniform(ROCK))},
        [Receiver(x, 40) for x in (-30, 30)],
    )
    records = []
    for directions, senses in (([DOWN], [1]), ([DOWN, ALONG], [1, -1])):
        sources = [LineSource(0, 0, each) for each in directions]
        experiment = Experiment(earths, sources, receivers, 60, 500)
        responses = experiment.run("dry")
        records += [experiment.record(responses, slice(None), each, 2.0)[1] for each in senses]
    vertical, one_way, other_way = np.array(records) / np.abs(records[0]).max()
    assert np.abs(one_way + other_way - 2 * vertical).max() < 1e-4
    assert np.abs(one_way - other_way[::-1]).max() < 0.01
    assert np.abs(one_way - other_way).max() > 0.5


def test_the_solver_leaves_this_threads_arithmetic_alone():
    cases.direct_p(ROCK, acoustic=True, reach_m=40)
    assert np.float32(1e-30) * np.float32(1e-10) > 0
