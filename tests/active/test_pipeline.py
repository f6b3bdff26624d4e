"""The daemon's pipeline against the emulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.store import baselines, measurements, shots
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor, stack_of
from sweepwatch.quality import Quality
from tests.sites import PLAIN_SOIL, OfflineSite, stored_points

CALM = {"noise": {"fibre": 0.5, "burst_every_s": 1e9}}
PLUME = {
    "plumes": [{"depth_m": 298, "day": 1, "days": 1, "velocity_drop": 0.08, "reflects": False}]
}


def with_baseline(folder, scenario, **changes):
    site = OfflineSite(folder, CALM | scenario, **changes)
    site.shoot(0.1, 1)
    site.shoot(0.2, -1)
    return site


def test_the_plume_shows_and_the_rain_cancels(tmp_path):
    rain = {"rain": [{"day": 2.5, "days": 0.4, "mm": 30}]}
    site = with_baseline(tmp_path, PLAIN_SOIL | PLUME | rain)
    site.shoot(3)
    truth_s = site.world.true_shift_s("sov1", "das", 3)
    above, below = truth_s[:13].mean(), truth_s[15:].mean()
    assert above > 3e-4
    assert site.profiles("dt_s")[-1].values == pytest.approx(truth_s, abs=6e-5)
    assert site.values("dt_s", zone="above")[-1].value == pytest.approx(above, abs=2e-5)
    found = site.values("dt_differential_s", zone="reservoir")[-1]
    assert found.value == pytest.approx(below - above, abs=2e-5)
    assert found.value > 1.5e-4
    assert site.values("dvv", zone="reservoir")[-1].value < 0
    assert found.origin["baseline"] == baselines.current(site.store, "sov1", "das").id
    assert found.origin["shots"] == [site.manifest(3).id]


def test_losing_the_pilot_makes_no_false_shift(tmp_path):
    lost = {"channel_faults": [{"stream": "surface", "channel": 0, "day": 0.5}]}
    site = with_baseline(tmp_path, PLUME | lost)
    for day, direction in ((0.6, 1), (0.7, -1), (3, 1)):
        assert site.shoot(day, direction).pilot == "fallback"
        truth_s = site.world.true_shift_s("sov1", "das", day)[15:].mean()
        assert site.values("dt_s", zone="reservoir")[-1].value == pytest.approx(truth_s, abs=1e-5)
        assert site.values("amplitude_ratio", zone="reservoir")[-1].value == pytest.approx(
            1, abs=0.05
        )


def test_without_any_pilot_the_series_says_why(tmp_path):
    lost = [{"stream": "surface", "channel": channel, "day": 0.5} for channel in (0, 1)]
    site = with_baseline(tmp_path, {"channel_faults": lost})
    assert site.shoot(1).status == "rejected"
    last = site.values("dt_s", zone="reservoir")[-1]
    assert (last.value, last.quality) == (None, Quality.NO_PILOT)


def test_dead_and_flipped_channels_stay_out_of_their_zone(tmp_path):
    faults = [
        {"stream": "das", "channel": 18, "day": 0.5},
        {"stream": "das", "channel": 20, "day": 0.5, "kind": "flipped"},
    ]
    site = with_baseline(tmp_path, {"channel_faults": faults})
    site.shoot(1)
    profile = site.profiles("dt_s")[-1]
    assert np.flatnonzero(profile.qualities).tolist() == [18, 20]
    assert profile.qualities[[18, 20]].tolist() == [Quality.DEAD, Quality.FLIPPED]
    assert abs(site.values("dt_s", zone="reservoir")[-1].value) < 5e-6


def test_any_mix_of_rotations_in_the_rolling_stack_gives_no_shift(tmp_path):
    site = with_baseline(tmp_path, {}, processing={"stack_shots": 3})
    for number, direction in enumerate((1, 1, 1, -1, -1, -1)):
        site.shoot(0.3 + 0.1 * number, direction)
    found = site.values("dt_s", zone="above")
    assert max(abs(each.value) for each in found) < 5e-6
    assert [len(each.origin["shots"]) for each in found[:3]] == [2, 3, 3]


@pytest.mark.parametrize(
    ("jump_s", "quality"),
    [(0.008, Quality.GAP), (-0.008, Quality.TIMING), (0.0003, Quality.TIMING)],
)
def test_a_break_in_the_timestamps_flags_the_shot(tmp_path, jump_s, quality):
    site = with_baseline(tmp_path, {})
    manifest = site.manifest(1)
    frames, writer = site.world.play("sov1", 86400, manifest.points), site.spool.begin(manifest)
    writer.add("surface", frames["surface"])
    das = frames["das"]
    writer.add("das", replace(das, data=das.data[:, :8000]))
    later_ns = das.start_ns + round((8 + jump_s) * 1e9)
    writer.add("das", replace(das, start_ns=later_ns, data=das.data[:, 8000:]))
    assert site.pipeline.process(writer.finish()).reason == f"das: {quality.label}"
    assert site.values("dt_s", zone="above")[-1].quality == quality


def test_a_crash_before_the_commit_leaves_nothing_and_the_retry_is_whole(tmp_path, monkeypatch):
    site = with_baseline(tmp_path, {})
    shot, before = site.record(1), stored_points(site.store)
    with monkeypatch.context() as patch:
        patch.setattr(baselines, "add_gather", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            site.pipeline.process(shot)
    assert stored_points(site.store) == before
    assert site.pipeline.process(shot).status == "processed"
    assert site.pipeline.process(shot) is None
    assert shots.counts(site.store)["processed"] == 3
    assert len(stored_points(site.store)) == 2 * len(before)


def test_new_settings_keep_the_baseline_until_a_new_one_is_asked_for(tmp_path):
    site = with_baseline(tmp_path, PLUME)
    settings = site.site.processing.model_copy(update={"band_hz": (20, 90), "length_s": 0.8})
    site.pipeline = ShotProcessor(
        site.site.model_copy(update={"processing": settings}), site.store, InlineExecutor()
    )
    site.shoot(3)
    baselines.retire(site.store, "sov1")
    site.shoot(4, 1)
    site.shoot(5, -1)
    start, old, new = site.values("dt_s", zone="reservoir")
    assert old.value > 1.5e-4
    assert abs(new.value) < 5e-6
    assert start.origin["baseline"] == old.origin["baseline"] != new.origin["baseline"]
    assert start.origin["settings"] != old.origin["settings"]
    assert site.store.baseline_path(old.origin["baseline"]).is_dir()


def test_a_value_that_is_not_finite_is_stored_as_null_with_a_reason(tmp_path):
    site = OfflineSite(tmp_path)
    measurements.add(site.store, [measurements.Measurement(1, "x", {}, float("inf"), 1.0)])
    assert list(stored_points(site.store).values()) == [(None, None, "undefined")]


def test_a_stack_is_the_even_mean_of_both_senses_of_rotation(tmp_path):
    site = with_baseline(tmp_path, {})
    site.shoot(0.3, 1)
    members = baselines.gathers(
        site.store, baselines.current(site.store, "sov1", "das").id, 0, 2**62, 3
    )
    stack = stack_of(site.store, members, "das")
    one, other = (stack_senses({sense: stack[sense]}).samples for sense in (1, -1))
    peak = np.abs(one).max()
    assert np.abs(one - other).max() > 0.01 * peak  # the horizontal force
    # Not exactly, as the two sweeps are first given one wavelet.
    assert (
        np.abs(stack_senses(stack).samples - (one + other) / 2).max()
        < 0.1 * np.abs(one - other).max()
    )
