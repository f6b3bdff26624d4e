from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.crosswell import hears_sh
from sweepwatch.monitor.geophysics.imaging.equal_depth import equal_depth_log
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks
from sweepwatch.quality import Quality
from tests.imaging.crosswell import VP_M_S, svelvik
from tests.imaging.tables import column, is_png, write_picks
from tests.support import json_rows


def test_the_log_takes_the_level_rays_at_their_true_length():
    picks = svelvik(VP_M_S, 0, step_m=4)
    picks.receivers_m[:, 0] += 0.1 * picks.receivers_m[:, 2]
    picks.receivers_m[:, 2] += 0.4
    speeds_m_s = np.where(np.abs(picks.angles_deg) < 2, 2000, 5000)
    before = replace(picks, times_s=picks.distances_m / speeds_m_s)
    depths_m = picks.sources_m[:, 2]
    late = np.select([depths_m == 42, depths_m == 50], [1 / 0.98, np.nan], 1)
    log = equal_depth_log(
        replace(picks, times_s=before.times_s * late), before.select(depths_m < 70)
    )
    found = dict(zip(log.depths_m, log.quality, strict=True))
    assert (found[50], found[70], found[42]) == (Quality.LOW_SNR, Quality.NO_BASELINE, Quality.OK)
    assert log.velocity_m_s[:5] == pytest.approx([2000, 2000, 2000, 1960, 2000])
    assert log.change_percent[:5] == pytest.approx([0, 0, 0, -2, 0])
    with pytest.raises(InputError, match="of level"):
        equal_depth_log(picks.select(speeds_m_s > 2000), None)


def test_sh_and_sv_are_logged_apart(tmp_path):
    level = svelvik(VP_M_S, 0)
    level = level.select(level.angles_deg == 0)
    picks, waves = TravelTimePicks.concatenate([level] * 2), np.repeat(["SH", "sv"], 48)
    tables, rng = [], np.random.default_rng(0)
    for name, sh_m_s in (("before", 400), ("after", 392)):
        times_s = 19.8 / np.where(waves == "SH", sh_m_s, 360) * rng.normal(1, 1e-3, 96)
        tables.append(write_picks(tmp_path / f"{name}.csv", picks, time_s=times_s, wave=waves))
    rows = json_rows(
        "tomography", tables[1], "--baseline", tables[0], "--equal-depth", "--out", tmp_path
    )
    for wave, speed_m_s, change in (("SH", 392, -2), ("SV", 360, 0)):
        own = [row for row in rows if row["wave"] == wave]
        assert column(own, "velocity_m_s") == pytest.approx(speed_m_s, rel=0.005)
        assert column(own, "change_percent").mean() == pytest.approx(change, abs=0.1)
        assert own[0]["change_sigma_percent"] == pytest.approx(0.14, rel=0.4)
    assert is_png((tmp_path / "equal-depth.png").read_bytes())


def test_sh_is_heard_on_the_component_across_the_ray():
    levels_m = np.tile([5, 20, 40.0], (3, 1))
    assert hears_sh(levels_m, np.eye(3), np.array([0, 0, 45.0])).tolist() == [True, False, False]
