"""The small steps that the commands and the daemon's jobs share, against answers worked by hand."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging.crosswell import group_by_well
from sweepwatch.monitor.geophysics.imaging.levels import LevelBins
from sweepwatch.monitor.geophysics.imaging.velocities import LayeredModel


def test_two_way_time_becomes_depth_also_below_the_deepest_level():
    model = LayeredModel(np.array([0, 200, 500.0]), np.array([2000, 3000.0]), None, None, 0, 0.01)
    assert model.depth_m(np.array([0.12, 0.32, 0.62])) == pytest.approx([100, 350, 800])


def test_a_channel_lost_to_one_survey_leaves_its_level_in_both():
    from_source_m = np.array([[30, 40, depth] for depth in (100, 100.4, 105)])
    bins = LevelBins(from_source_m, 2, LagGrid(1000, 0, 1))
    traces = np.tile([[1.0], [10], [100]], (2, 1, 1))
    live = np.array([[True, True, True], [True, False, False]])
    for rows in ([0], [1, 2]):
        bins.add(np.array(rows), traces[:, rows], live[:, rows])
    baseline, monitor = bins.records(is_fibre=True, is_swept=True)
    assert baseline.depths_m == pytest.approx([100.2, 105])
    assert baseline.offsets_m == pytest.approx([50, 50])
    assert (baseline.traces[:, 0].tolist(), monitor.traces[:, 0].tolist()) == ([1, 100], [1, 0])
    assert (baseline.live.tolist(), monitor.live.tolist()) == ([True, True], [True, False])


def test_buried_sources_are_grouped_by_well_from_the_top_down():
    sources_m = np.array([[4, 0, 50], [20, 0, 32], [0, 0, 30], [20, 0, 42], [2, 0, 40.0]])
    assert group_by_well(sources_m) == [[2, 4, 0], [1, 3]]
    assert group_by_well(np.zeros((0, 3))) == []
