"""The daemon's reflections, on the emulator: rain, and then a plume that no direct ray crosses."""

import re

import numpy as np
import pytest
import segyio

from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.cli.export_sections import export_sections
from sweepwatch.monitor.store import alerts, measurements, reflections
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.quality import Quality
from tests.imaging.emulated import run_jobs
from tests.sites import SHORT, OfflineSite

PLUME_M = 90, 120, 298
SCENARIO = {
    "soil": {"reverberates": True},
    "fine_layers": {"contrast": 0.04},
    "noise": {"fibre": Scenario().noise.fibre / 50},
    "rain": [{"day": 1, "days": 0.3, "mm": 40}],
    "plumes": [
        dict(zip(("x_m", "y_m", "depth_m"), PLUME_M, strict=True))
        | {"day": 2, "days": 0.01, "radius_m": 40, "edge_m": 10}
        | {"velocity_drop": 0.1, "reflects": True}
    ],
}
FIBRE = {"channels": "0:80", "sensor": "fibre", "well": "w1"}
SITE = {
    "streams": {"das": {"runs": [FIBRE | {"from_m": [0, 0, 5], "to_m": [0, 0, 400]}]}},
    "sources": {"sov1": {"x_m": 156, "y_m": 208}},
    "zones": {
        "above": {"top_m": 170, "bottom_m": 250},
        "seal": {"top_m": 262, "bottom_m": 292, "role": "above_seal"},
        "reservoir": {"top_m": 316, "bottom_m": 380},
    },
    "spots": {"legacy": {"points_m": [[70, 95]]}, "boundary": {"points_m": [[900, 0], [900, 50]]}},
    "processing": {"stack_shots": 2, "length_s": 1},
    "imaging": {"migration": {"every_s": 864_000}},
}


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """The site, and the rules that had fired and the sections made before and after the plume."""
    offline = OfflineSite(tmp_path_factory.mktemp("site"), SCENARIO, **SITE)
    engine, stages = Engine(offline.site, offline.store), []
    for days in ((0, 0.1, 0.2, 0.3, 1.3, 1.35, 1.4, 1.45, 1.5), np.arange(6) / 20 + 2.1):
        for number, day in enumerate(days, len(stages)):
            row = offline.shoot(day, (-1) ** number, SHORT)
            engine.follow(row.time_ns)
        fired = [each for each in alerts.unresolved(offline.store) if each.state == "firing"]
        stages.append((fired, run_jobs(offline, reflections.SECTION)))
        # As after a restart.
        offline.pipeline = ShotProcessor(offline.site, offline.store, InlineExecutor())
    yield offline, *stages
    offline.store.close()


def series_of(offline, kind="reflection_change", **tags):
    tags = {"source": "sov1", "stream": "das", **tags}
    [series] = [s for s in measurements.find_series(offline.store, kind) if s.tags == tags]
    return list(measurements.read(offline.store, series))


PAIR = {"well": "w1", "sensor": "fibre"}


def test_rain_fires_nothing_and_the_plume_only_the_reservoirs_reflection(watched):
    _, (in_rain, _), (later, _) = watched
    assert not in_rain
    assert {(each.rule, each.place["zone"]) for each in later} == {("reflection", "reservoir")}
    assert [each.place.get("spot") for each in later].count("legacy") == 1
    [text] = [each.text for each in later if "well" in each.place]
    assert re.search(r"near x = \d+ m, y = \d+ m, \d+ m deep, as of 2026-01-03", text)


def test_every_stack_has_a_value_and_a_change_has_its_place(watched):
    offline = watched[0]
    values = series_of(offline, **PAIR, zone="reservoir")
    assert len(values) == len(offline.values("dt_differential_s", zone="reservoir"))
    assert ["place_m" in each.origin for each in values] == [each.value > 5 for each in values]
    assert np.linalg.norm(np.subtract(values[-1].origin["place_m"], PLUME_M)) < 25
    assert max(each.value for each in series_of(offline, **PAIR, zone="seal")) < 5
    assert (
        0.02 < series_of(offline, "reflection_amplitude", **PAIR, zone="reservoir")[-1].value < 0.2
    )


def test_a_spot_is_watched_or_said_not_to_be(watched):
    assert series_of(watched[0], **PAIR, zone="reservoir", spot="legacy")[-1].value > 5
    unseen = series_of(watched[0], spot="boundary")[-1]
    assert (unseen.value, unseen.quality) == (None, Quality.OUT_OF_RANGE)


def test_the_map_and_the_section_show_it_without_waiting_for_the_schedule(watched):
    offline, (_, [first]), (_, [second]) = watched
    before, after = (reflections.strips_at(offline.store, each.time_ns) for each in (first, second))
    assert [each.strip.changed.any() for each in before] == [False, False]
    assert {each.role: each.strip.changed.any() for each in after} == {
        "reservoir": True,
        "above_seal": False,
    }
    assert after[0].strip.x_m == pytest.approx(before[0].strip.x_m)
    section = reflections.section_at(offline.store, after[0].tags).section
    row, column = np.unravel_index(np.nanargmax(np.abs(section.change)), section.change.shape)
    found_m = *(each[column] for each in section.plan_m()), section.z_m[row]
    assert (
        np.linalg.norm(np.subtract(found_m, PLUME_M)) < 40
    )  # within it: only its near side is lit
    assert second.has_figure
    assert not run_jobs(offline, reflections.SECTION)


def test_a_stored_section_is_exported_in_the_sites_frame(watched, tmp_path):
    [row] = export_sections(watched[0].store, 2**62, tmp_path)
    with segyio.open(f"{row['folder']}/change.sgy", ignore_geometry=True) as file:
        first = file.header[0]
        assert (first[181], first[185], first[71]) == (15600, 20800, -100)
        assert np.abs(file.trace.raw[:]).max() > 0.01
