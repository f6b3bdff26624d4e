"""A site that release 0.1.0 watched through a thinned and scaled OptoDAS stream carries on."""

import json
from dataclasses import replace

import pytest

from sweepwatch.monitor.store import baselines
from tests.drivers.test_stream_shots import SHIFT_S, spooled
from tests.sites import OfflineSite

SPACING_M, DATA_SCALE = 10.2129, 2e-4  # with the roiDec of 10 in `spooled`


def as_now(frame, spacing_m=SPACING_M, data_scale=DATA_SCALE, unit="strain/s"):
    fibre = {"spacing_m": spacing_m, "gauge_length_m": 20.4, "unit": unit}
    return replace(frame, data_scale=data_scale, **fibre)


def released_shot(site, number, shift_s=0.0):
    def as_released(frame):
        return replace(as_now(frame, 10 * SPACING_M, unit=None), data=frame.data / DATA_SCALE)

    shot = spooled(site, number, shift_s, as_released)
    for path in shot.folder.glob("*.json"):
        index = json.loads(path.read_text())
        del index["data_scale"], index["untimed"]
        path.write_text(json.dumps(index))
    return shot


def as_if_released(site):
    site.store.execute(
        "UPDATE baselines SET layout = json_set(json_remove(layout, '$.data_scale'), "
        "'$.spacing_m', 102.129) WHERE stream = 'das'"
    )


def assert_right(site, shift_s):
    assert site.values("dt_s", zone="above")[-1].value == pytest.approx(shift_s, abs=2e-5)
    assert site.values("dt_differential_s", zone="reservoir")[-1].value == pytest.approx(
        0, abs=2e-5
    )
    assert site.values("amplitude_ratio", zone="above")[-1].value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("shots_before", [1, 3])
def test_a_baseline_and_a_stack_span_the_upgrade(tmp_path, shots_before):
    site = OfflineSite(tmp_path, processing={"stack_shots": 2})
    for number in range(shots_before):
        site.pipeline.process(released_shot(site, number))
    as_if_released(site)
    assert site.pipeline.process(spooled(site, 3, 0, as_now)).reason is None
    assert_right(site, 0)
    site.pipeline.process(spooled(site, 4, SHIFT_S, as_now))
    assert_right(site, SHIFT_S / 2)
    assert [each.stream for each in baselines.every(site.store)].count("das") == 1
    moved = spooled(site, 5, 0, lambda frame: as_now(frame, 10 * SPACING_M))
    assert site.pipeline.process(moved).reason == "das: layout_changed"


def test_a_new_baseline_takes_old_raw_shots_and_another_scale_but_not_another_unit(tmp_path):
    site = OfflineSite(tmp_path)
    for number in (0, 1):
        site.pipeline.process(spooled(site, number, 0, as_now))
    site.pipeline.process(released_shot(site, 2, SHIFT_S))
    assert_right(site, SHIFT_S)
    site.pipeline.process(spooled(site, 3, 0, lambda frame: as_now(frame, data_scale=0.5)))
    assert_right(site, 0)
    strain = spooled(site, 4, 0, lambda frame: as_now(frame, unit="strain"))
    assert site.pipeline.process(strain).reason == "das: layout_changed"
