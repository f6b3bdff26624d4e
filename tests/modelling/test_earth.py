import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.modelling.acquisition import LineSource, Receiver
from sweepwatch.modelling.earth import Beds, CrossSection
from sweepwatch.modelling.experiment import Experiment
from sweepwatch.monitor.cli.model import layout
from tests.modelling.cases import uniform
from tests.modelling.exact import Rock

ROCK = uniform(Rock(2500, 1300, 120))


def test_a_table_is_completed_and_cut_off_at_the_surface():
    nan = np.nan
    rows = [
        (-9, 900, nan, nan, nan, nan),
        (-2, 1600, nan, nan, nan, 30),
        (8, 2000, 900, 2100, nan, nan),
    ]
    layers = Beds.completed(*np.transpose(rows))
    assert layers.tops_m.tolist() == [0, 8]
    assert layers.vs_m_s.tolist() == [800, 900]
    assert layers.density_kg_m3 == pytest.approx([1961, 2100], abs=1)
    assert layers.qp.tolist() == layers.qs.tolist() == [30, np.inf]


def test_what_a_table_lacks_is_said(tmp_path, capsys):
    (path := tmp_path / "layers.csv").write_text(
        "top_m,vp_m_s,vs_m_s,qp\n0,2000,,\n9,2600,1400,40\n"
    )
    assert layout.rock(path, [], 70, False).qs.tolist() == [70, 40]
    notes = capsys.readouterr().err
    assert "gives no Vs in 1 of 2 layers" in notes
    assert "gives no density:" in notes
    assert "no Q" not in notes


def test_weather_changes_the_monitors_soil_and_nothing_else():
    earths = layout.earths(ROCK, False, (10, 600, 20), [], 3, 0.5, 1)
    before, after = (each.layers for each in earths.values())
    depths_m = np.array([0.2, 2, 5, 9.4, 10.1])
    vp_before, vp_after = (each.vp_m_s[each.index(depths_m)] for each in (before, after))
    assert vp_before == pytest.approx([605, 648, 720, 826, 2500], rel=0.01)
    assert vp_after / vp_before == pytest.approx([2.5 * 0.88, 0.88, 1, 1500 / vp_before[3], 1])
    shear_before, shear_after = (
        (each.density_kg_m3 * each.vs_m_s**2)[each.index(9.4)] for each in (before, after)
    )
    assert shear_after == pytest.approx(shear_before)


def test_a_q_that_would_add_energy_is_refused():
    with pytest.raises(InputError, match="gain energy"):
        CrossSection(uniform(Rock(2500, 1300, 120, qp=200, qs=20))).columns()


def test_a_grid_that_is_a_little_coarse_is_warned_of():
    def notes(spacing_m):
        earths = {"only": CrossSection(ROCK)}
        return Experiment(
            earths, [LineSource(0, 0)], [Receiver(0, 90)], 100, 1000, spacing_m=spacing_m
        ).notes

    assert notes(2.5) == []
    assert "ring above 65 Hz" in notes(4)[0]


def test_a_gauge_stops_at_the_surface():
    assert Receiver(3, 2, gauge_m=10).points() == [(3, 0, -1 / 7), (3, 7, 1 / 7)]
