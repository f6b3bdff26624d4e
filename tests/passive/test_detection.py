"""A strong arrival is listed once, at its own onset. What is no wave in rock is set aside."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.passive.events import KINDS
from sweepwatch.monitor.geophysics.passive.processor import PassiveProcessor
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from tests.passive.records import Record


def decay(record, at_s, size, decay_s):
    return size * np.exp(-np.maximum(record.t - at_s, 0) / decay_s) * (record.t >= at_s)


def swell(record, at_s, size, width_s):
    return size * np.exp(-(((record.t - at_s) / width_s) ** 2))


def times(record, **options):
    return [event.time_s for event in record.events(**options)]


def set_aside(record):
    return [
        (each.kind, each.attributes.get("cause"))
        for each in sorted(record.process().events, key=lambda each: each.time_s)
    ]


@pytest.mark.parametrize("size", [4, 30, 300, 30_000])
def test_a_local_earthquake_is_one_kind_at_any_size(size):
    record = Record(30, 8, 250, seed=size)
    record.scattered(decay(record, 15, size, 0.15), 8, 45)
    record.scattered(decay(record, 15.6, 2 * size, 0.6), 8, 45)
    [event] = record.events(spacing_known=False)
    assert (event.kind, event.time_s) == ("microseismic", pytest.approx(15, abs=0.05))
    assert event.attributes["s_minus_p_s"] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("before", ["rumble", "raised noise", "blip", "glitch"])
def test_nothing_before_a_strong_earthquake_hides_it_or_gives_it_its_time(before):
    record = Record(50, 4, 50, seed=3)
    if before == "glitch":
        record.data[:, 28 * 50] += 1e6
    else:
        envelope = {
            "rumble": swell(record, 17.5, 2, 1.5),
            "raised noise": 1.6 * (record.t > 20) * (record.t < 32),
            "blip": decay(record, 28.5, 4, 0.3),
        }[before]
        record.scattered(envelope, 4, 14)
    record.scattered(decay(record, 30, 300 if before != "raised noise" else 60, 1.2), 4, 20)
    strong = [each for each in record.events(spacing_known=False) if each.snr > 15]
    assert [each.time_s for each in strong] == pytest.approx([30], abs=0.1)


@pytest.mark.parametrize(("sizes", "apart_s"), [((1e5, 20), 1), ((15, 3000), 0.4), ((40, 40), 0.4)])
def test_two_events_close_together_are_two(sizes, apart_s):
    record = Record(5, 12, 2000, seed=5)
    for at_s, size in zip((2, 2 + apart_s), sizes, strict=True):
        record.ringing(at_s, size, decay_s=0.008)
    assert times(record) == pytest.approx([2, 2 + apart_s], abs=0.003)


@pytest.mark.parametrize("peak_hz", [70, 150])
def test_each_of_a_swarm_is_listed_once_wherever_the_windows_fall(peak_hz):
    record, times_s = Record(17, 8, 1000), np.arange(8, 15.0)
    for at_s in times_s:
        record.ringing(at_s, 12, peak_hz)
    assert times(record, spacing_known=False) == pytest.approx(times_s, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_an_earthquake_that_fills_a_short_record_has_its_s_wave(seed):
    record = Record(5, 100, 250, 8, seed)
    record.rumble(decay(record, 1.6, 20, 1.5), 15, 60, 3200)
    record.rumble(decay(record, 2.8, 45, 0.8), 15, 60, 1700)
    [event] = record.events()
    assert (event.kind, event.time_s) == ("microseismic", pytest.approx(1.6, abs=0.02))
    assert event.attributes["s_minus_p_s"] == pytest.approx(1.2 + 0.11, abs=0.05)


def test_an_event_on_a_fifth_of_a_fibre_is_found():
    record, near = Record(4, 100, 1000), Record(4, 20, 1000, seed=1)
    near.ringing(2, 50)
    record.data[40:60] = near.data
    assert times(record) == pytest.approx([2], abs=0.003)


@pytest.mark.parametrize("size", [8, 30, 3000])
def test_a_burst_that_is_the_same_on_every_channel_is_noise_and_hides_nothing(size):
    record = Record(6, 12, 1000, seed=2)
    gains = record.rng.uniform(0.5, 1, (12, 1)) * record.rng.choice((-1, 1), (12, 1))
    for at_s in (1, 4):
        record.data += gains * decay(record, at_s, size, 0.02) * np.sin(2 * np.pi * 120 * record.t)
    record.ringing(4.4, 20)
    assert set_aside(record) == [*[("noise", "common_mode")] * 2, ("microseismic", None)]


def test_traffic_and_machines_are_set_aside():
    lorry, pump, step = (Record(40, 8, 250, seed=seed) for seed in range(3))
    lorry.scattered(swell(lorry, 20, 60, 3), 12, 30)
    pump.scattered(20 * (pump.t > 10) * (pump.t < 25), 20, 60)
    step.plane(20, 250, 30)
    assert set_aside(lorry) == set_aside(step) == [("noise", "traffic")]
    assert set_aside(pump) == [("noise", "machine")]


def test_a_rumble_is_tremor_only_if_it_does_not_come_down_from_the_surface():
    up, down = (Record(30, 8, 250).swell(5, 5) for _ in range(2))
    down.data = down.data[::-1] * np.linspace(1.5, 1, 8, dtype=np.float32)[:, None]
    assert (set_aside(up), set_aside(down)) == ([("lpld", None)], [("noise", "traffic")])


def test_a_faint_tremor_is_one_row_and_not_its_arrivals():
    record = Record(26, 8, 500, seed=7).tremor(5, 4.5, 16)
    assert [each.kind for each in record.events()] == ["lpld"]


@pytest.mark.parametrize(("lag_s", "decay_s"), [(8, 5), (13, 2)])
def test_a_faint_far_earthquake_is_not_listed_again_at_its_s_wave(lag_s, decay_s):
    record = Record(40, 8, 250, seed=lag_s).earthquake(10, 3, lag_s, decay_s=decay_s)
    [event] = record.events()
    assert (event.kind, event.time_s) == ("regional", pytest.approx(10, abs=0.5))


def test_a_gap_filled_with_zeros_is_no_event():
    record = Record(14, 8, 500)
    record.data[:, 2000:5000] = 0
    assert not record.events()


def test_a_strong_arrival_that_cannot_be_named_is_unknown():
    record = Record(12, 1, 100)
    record.scattered(200 * (record.t > 10), 5, 20)
    [event] = record.events()
    assert (event.kind, event.time_s) == ("unknown", pytest.approx(10, abs=0.05))


@pytest.mark.parametrize("speeds_m_s", [(2000, 3000), (5000, 6500), (5080, 5120), (8000, 20_000)])
def test_tremor_at_any_speed_gives_its_arrivals_and_no_casing_wave(speeds_m_s):
    record = Record(22, rate_hz=500, seed=speeds_m_s[0]).tremor(5, 25, 12, speeds_m_s=speeds_m_s)
    found = record.process()
    assert not found.waves
    [tremor] = [each for each in found.events if each.kind in KINDS]
    measured = np.array(tremor.attributes["arrival_velocities_m_s"])
    assert len(tremor.attributes["arrivals_s"]) == len(measured) > 20
    assert np.mean((measured > 0.95 * speeds_m_s[0]) & (measured < 1.05 * speeds_m_s[1])) > 0.8


def test_p_is_picked_when_only_s_can_trigger():
    record = Record(3, 12, 2000, seed=4)
    p_s, s_s = record.ringing(1.5, 2.2, decay_s=0.015, s_gain=8)
    [event] = record.events()
    for phase, truth_s in (("p", p_s), ("s", s_s)):
        picks_s, sigmas_s = (
            np.array(event.attributes[f"{phase}_{e}_s"], float) for e in ("picks", "sigmas")
        )
        errors = (event.time_s + picks_s - truth_s) / sigmas_s
        assert np.isfinite(errors).sum() >= 8
        assert np.sqrt(np.nanmean(errors**2)) < 2


def test_band_ratios_show_which_levels_have_the_high_frequencies():
    record = Record(2, 8, 4000)
    record.ringing(1, 200, 100, 0.008)
    guided = Record(2, 8, 4000, seed=1)
    guided.ringing(1, 200, 300, 0.008)
    record.data[-2:] += guided.data[-2:]
    ratios = record.events()[0].attributes["level_ratios_300_hz"]
    assert min(ratios[-2:]) > 4 * max(ratios[:-2])


@pytest.mark.parametrize("known", [False, True])
def test_an_event_far_smaller_than_a_sweep_is_found_in_it(known):
    record = Record(24, 8, 1000).sweep(2, ((0, 0), (10, 120), (20, 0)), snr=300)
    p_s, _ = record.ringing(9, 30, decay_s=0.008)
    [event] = record.events(sweeps_s=[(2, 22)] if known else [])
    assert event.time_s + np.array(event.attributes["p_picks_s"], float) == pytest.approx(
        p_s, abs=0.004
    )


def test_a_casing_wave_in_the_faint_ends_of_a_sweep_is_no_event():
    record = Record(20, 8, 1000).sweep(2, ((0, 0), (7, 120), (14, 0)), snr=100)
    for at_s in (3.2, 15.1):
        record.casing(at_s, 5100, snr=40)
    assert not record.events(sweeps_s=[(2, 16.5)])


def test_a_strong_event_is_handed_on_within_8_s_even_in_a_sweep():
    record = Record(50, 8, 500).sweep(2, ((0, 0), (10, 80), (20, 0)))
    record.rumble(decay(record, 12.01, 300, 1), 5, 60)
    record.rumble(decay(record, 12.5, 1000, 3), 4, 40, 2300)
    processor = PassiveProcessor(ReceiverArray.even(8, 15), 500)
    found = processor.add(record.data[:, : 20 * 500], 0, 0, [(2, 22)])
    [early] = [each for each in found.events if each.kind in KINDS]
    assert early.time_s == pytest.approx(12.01, abs=0.02)
    peaks = np.abs(early.waveforms).max(axis=1) * early.noise_rms
    assert peaks == pytest.approx(np.abs(record.data).max(axis=1), rel=0.1)
    found.extend(processor.add(record.data[:, 20 * 500 :], 0, 20 * 500, [(2, 22)]))
    found.extend(processor.flush())
    [whole] = [each for each in found.events if each.kind in KINDS]
    assert (whole.time_s, whole.kind) == (early.time_s, "microseismic")
