import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.load import load_site
from tests.support import json_rows

RADIUS_M = 200 / (np.pi / 2)
TABLES = {
    # Vertical to 100 m, a quarter circle to the east, and then level.
    "well.csv": "MD (m);Inclination (°);Azimuth (degrees)\n100;0;\n300,0;90;90\n400;90;90\n",
    "trench.csv": "x_m,y_m,z_m\n0,0,1\n30,0,1\n30,0,1\n30,40,1\n",
}
LOOP = """runs = [
  { channels = "2:11", sensor = "fibre", well = "a", path = "well.csv", head_m = [10, 20, 0], along_m = [0, 400] },
  { channels = "11:28", sensor = "helical", well = "a", path = "well.csv", head_m = [10, 20, 0], along_m = [400, 0] },
  { channels = "30:33", sensor = "fibre", well = "b", from_m = [0, 0, 0], to_m = [0, 0, 80] },
  { channels = "33:41", sensor = "fibre", path = "trench.csv", along_m = [0, 70] },
  { channels = "41:47", sensor = "three-component", from_m = [0, 0, 5], to_m = [0, 0, 9], order = "xyz", azimuth_deg = [0, 90] },
]"""  # noqa: E501


def stream(folder, keys, **tables):
    folder.mkdir(exist_ok=True)
    for name, content in (TABLES | {f"{k}.csv": v for k, v in tables.items()}).items():
        (folder / name).write_text(content)
    site = f'name = "A"\n[streams.das]\ndriver = "folder"\npath = "drop"\n{keys}\n'
    (folder / "site.toml").write_text(site)
    return load_site(folder).streams["das"]


def test_a_loop_down_and_up_a_deviated_well_and_along_a_trench(tmp_path):
    found = geometry_of(stream(tmp_path, LOOP), 50)
    turned = np.clip(np.arange(0, 401, 50) - 100, 0, 200) / RADIUS_M
    east = 10 + RADIUS_M * (1 - np.cos(turned)) + [0, 0, 0, 0, 0, 0, 0, 50, 100]
    down = RADIUS_M * np.sin(turned) + [0, 50, *[100] * 7]
    assert found.positions_m[2:11] == pytest.approx(np.c_[east, [20] * 9, down])
    assert found.axes[2:11] == pytest.approx(np.c_[np.sin(turned), [0] * 9, np.cos(turned)])
    assert found.positions_m[11:28:2] == pytest.approx(found.positions_m[10:1:-1])
    assert found.axes[11:28:2] == pytest.approx(-found.axes[10:1:-1])
    assert found.positions_m[[34, 37, 40]].tolist() == [[10, 0, 1], [30, 10, 1], [30, 40, 1]]
    assert found.axes[[34, 37]].tolist() == [[1, 0, 0], [0, 1, 0]]
    assert found.axes[41:47] == pytest.approx(np.r_[np.eye(3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]])
    unplaced = [0, 1, 28, 29, 47, 48, 49]
    assert np.flatnonzero(np.isnan(found.depths_m)).tolist() == unplaced
    assert np.flatnonzero(~found.axial).tolist() == sorted([*unplaced, 41, 42, 44, 45])
    assert found.wells[[2, 27, 30, 33]].tolist() == ["a", "a", "b", ""]
    assert len(geometry_of(stream(tmp_path, LOOP), 5).sensors) == 5


def test_the_table_that_is_written_places_channels_alike(tmp_path):
    by_runs = geometry_of(stream(tmp_path, LOOP))
    assert json_rows("geometry", tmp_path, "--out", tmp_path / "out")[0]["rows"] == 43
    by_table = geometry_of(stream(tmp_path, 'geometry = "out/das.csv"'))
    assert by_table.positions_m == pytest.approx(by_runs.positions_m, abs=1e-3, nan_ok=True)
    assert by_table.axes == pytest.approx(by_runs.axes, abs=1e-4)
    assert (by_table.sensors == by_runs.sensors).all() and (by_table.wells == by_runs.wells).all()


def test_fibre_in_a_table_points_along_itself(tmp_path):
    table = "Channel\tX (m)\tY (m)\tZ (m)\n1\t3\t0\t4\n0\t0\t0\t0\n"
    assert geometry_of(stream(tmp_path, 'geometry = "t.csv"', t=table)).axes[0, 0] == 0.6


def test_the_digest_follows_content_and_not_place(tmp_path):
    first, moved = (stream(tmp_path / name, LOOP).placement_digest() for name in "ab")
    edited = stream(tmp_path / "c", LOOP, trench="x_m,y_m,z_m\n0,0,1\n90,0,1\n")
    assert first == moved != edited.placement_digest()


@pytest.mark.parametrize(
    ("keys", "table", "cause"),
    [
        (LOOP.replace("[0, 70]", "[0, 71]"), "", "70.00 m: along_m goes past"),
        (LOOP.replace("head_m = [10, 20, 0], ", ""), "", "needs head_m"),
        (LOOP.replace("along_m = [0, 70]", "from_m = [0, 0, 0]"), "", "path and along_m"),
        (LOOP.replace("[0, 90]", "[0]"), "", "each of the 2 levels"),
        (LOOP.replace("41:47", "41:999999998"), "", "at most"),
        (
            LOOP.replace("well.csv", "t.csv"),
            "md_m,inclination_deg,azimuth_deg\n9,0,0\n9,1,0",
            "line 3.*not deeper",
        ),
        (f'geometry = "t.csv"\n{LOOP}', "channel,x_m,y_m,z_m\n2,0,0,0", "also in a run"),
        ('geometry = "t.csv"', "channel,x_m,y_m,z_m\n2,0,0,0\n2,0,0,1", "line 3.*twice"),
        ('geometry = "t.csv"', "channel,x_m,y_m,z_m,sensor\n0,0,0,0,ear", "none of fibre"),
        ('geometry = "t.csv"', "channel,x_m,y_m,z_m,sensor\n0,0,0,0,Three Component", "dip_deg"),
        ('geometry = "t.csv"', "channel,x_m,y_m,z_m,azimuth (mil)\n0,0,0,0,1", "be in mil"),
        ('geometry = "t.csv"', "channel,x_m,y_m,Depth\n0,0,0,90", "states no unit"),
        ('geometry = "t.csv"', "channel,x_m,y_m,z_m,azimuth_deg,dip_deg\n0,0,0,0,0,120", "-90 to"),
        (LOOP.replace("well.csv", "trench.csv"), "", "points, which takes no head_m"),
        ('geometry = "none.csv"', "", "No such file"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, table, cause):
    with pytest.raises(InputError, match=cause):
        geometry_of(stream(tmp_path, keys, t=table))
