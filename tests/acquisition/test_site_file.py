from datetime import time

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.interlocks import check_plan
from sweepwatch.monitor.settings.base import Secret
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.sources import Schedule
from tests.sites import write_site
from tests.support import ROOT


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sweep": {"points": [[0, 0], [5, 50]]}}, "last point must be at 0 Hz"),
        ({"sweep": {"points": [[0, 20], [5, 0]]}}, "starts at rest"),
        ({"limits": {"max_force_n": None}}, "limits.max_force_n"),
        ({"limits": {"coast_s": True}}, "limits.coast_s: Input should be a valid number"),
        ({"limits": {"coast_s": 0}}, "limits.coast_s: Input should be greater than 0"),
        ({"drive": {"host": ""}}, "drive.host"),
        ({"drive": {"family": "abb"}}, "full_scale_hz"),
        ({"pilot": "surface:2"}, "surface has 2 channels"),
        ({"shedule": {}}, "shedule: unknown key; did you mean schedule"),
        ({"schedule": {"quiet_hours": ["22.30-6.30"]}}, "quiet_hours.0: write local times"),
        ({"schedule": {"quiet_hours": ["22:00Z-06:00Z"]}}, "quiet_hours.0: write local times"),
        ({"schedule": {"quiet_hours": "22:00-06:00"}}, "quiet_hours: write a list"),
    ],
)
def test_site_file_errors_name_the_key(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        write_site(tmp_path, sources={"sov1": changes})


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.site.toml")), ids=lambda path: path.name
)
def test_example_sites_are_valid_and_safe(path):
    site = load_site(path)
    for each in site.sources.values():
        check_plan(each, each.sweep)
    assert site.streams


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"streams": {"das": {"driver": None}}}, "streams.das: driver is required"),
        (
            {
                "streams": {
                    "das": {"runs": [{"channels": "0:9", "sensor": "fibre", "from_m": [0, 0, 1]}]}
                }
            },
            "give to_m too",
        ),
        ({"data_dir": "~nobody-of-that-name/data"}, "data_dir: there is no home folder"),
        ({"processing": {"band_hz": [80, 10]}}, r"band_hz: write \[low, high\]"),
        (
            {"listen": {"a": {"x_m": 0, "y_m": 0, "trigger": "surface:0", "window_s": [1, 2]}}},
            "listen.a: window_s ends after length_s, which is 0.6",
        ),
    ],
)
def test_errors_outside_a_source_name_the_key(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        write_site(tmp_path, **changes)


def test_quiet_hours_may_end_at_midnight():
    assert Schedule(quiet_hours=["9:30 – 24:00"]).quiet_hours == ((time(9, 30), time(0)),)


def test_a_secret_may_be_saved_as_utf_16(tmp_path):
    (tmp_path / "token").write_text("abc\r\n", "utf-16")
    assert Secret(file=tmp_path / "token").reveal() == "abc"
