from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.passive.events import KINDS
from sweepwatch.monitor.geophysics.passive.processor import PassiveResults
from sweepwatch.timebase import sample_time_ns, to_ns
from tests.passive.emulated import CYCLE_S, Emulated, mixed
from tests.passive.records import Record


def quiet(seconds=40, **options):
    return Record(seconds, **{"levels": 8, "rate_hz": 1000, **options})


def kinds(record):
    return [event.kind for event in record.events(spacing_known=False)]


def test_every_kind_is_found_among_its_look_alikes():
    site = Emulated(mixed(), levels=8, rate_hz=1000)
    found = site.process(CYCLE_S, sweeps=True)
    expected = {"microseismic": (7, 7, 7), "lpld": (1, 1, 1), "regional": (1, 1, 1)}
    assert site.score(found, CYCLE_S) == expected
    assert len(found.waves) == 2
    assert {"sweep", "tube"} <= {event.kind for event in found.events}


def test_long_events_are_told_apart():
    assert kinds(quiet().tremor(10, 8)) == kinds(quiet().swell(10)) == ["lpld"]
    assert kinds(quiet().tremor(10, 8).microseismic_event(18, 15, 200)) == ["lpld", "microseismic"]
    assert kinds(quiet(red=True).earthquake(10)) == ["regional"]
    assert kinds(quiet().earthquake(5, 20, top_hz=45)) == ["regional"]
    assert kinds(quiet().earthquake(5, lag_s=15, decay_s=2)) == ["regional"]


@pytest.mark.parametrize(
    "options",
    [
        {"snr": 3000},
        {"points": ((0, 0), (10, 55), (20, 0))},
        {"points": ((0, 0), (6, 90), (16, 90), (22, 0))},
        {"points": ((0, 80), (12, 10)), "orbital": False},
    ],
)
def test_a_sweep_is_a_sweep_and_nothing_else(options):
    assert [event.kind for event in quiet(32).sweep(5, **options).process().events] == ["sweep"]


def test_bursts_spikes_and_hum_are_no_events():
    record = quiet(24, rate_hz=2000, red=True).harmonics(60, (1, 3), 8)
    record.data[3, 2000] += 500
    record.data[:, 6000] += 50
    record.data += 300 * record.t + 100 * np.sin(record.t)
    assert kinds(record) == []
    record = quiet(24, rate_hz=2000)
    for number, seconds in enumerate((0.01, 0.05, 0.2, 0.5, 1, 4)):
        record.burst(2 + 3 * number, seconds)
    assert kinds(record) == []


def test_a_swarm_is_its_events_and_not_tremor():
    record = quiet(20, rate_hz=2000)
    for number in range(15):
        record.microseismic_event(1 + 1.1 * number)
    assert kinds(record) == ["microseismic"] * 15


@pytest.mark.parametrize("unit", [1, -1e-12, 1e12])
def test_p_and_s_are_picked_in_any_unit(unit):
    record = quiet(3, rate_hz=4000)
    onsets = record.ringing(1.3, snr=20, decay_s=0.008)
    record.data *= unit
    [event] = record.events()
    for phase, times_s in zip("ps", onsets, strict=True):
        picks_s = event.time_s + np.array(event.attributes[f"{phase}_picks_s"], float)
        assert picks_s == pytest.approx(times_s, abs=0.002)


def test_distance_direction_and_multiplets():
    transient = {
        "kind": "microseismic",
        "day": 1 / 86400,
        "every_s": 2,
        "jitter": 0.3,
        "families": 3,
    }
    site = Emulated({"transients": [transient], "noise": {"burst_gain": 1}}, rate_hz=2000)
    events = [event for event in site.process(12).events if event.kind in KINDS]
    assert [event.attributes["family"] for event in events] == [1, 2, 3, 1, 2, 3]
    for event, truth in zip(events, site.truth(12, "microseismic"), strict=True):
        away = site.instrument.transients.hypocentre_m(truth) - site.well.positions_m.mean(axis=0)
        assert event.attributes["distance_m"] == pytest.approx(np.linalg.norm(away), rel=0.07)
        off_deg = event.attributes["azimuth_deg"] - np.degrees(np.arctan2(away[0], away[1]))
        assert abs((off_deg + 180) % 360 - 180) < 5


def test_band_ratios_follow_the_spectrum():
    low, high = (
        quiet(2, rate_hz=4000).microseismic_event(1, 200, hz).events()[0] for hz in (120, 400)
    )
    assert low.attributes["ratio_300_hz"] < 0.2 < 1 < high.attributes["ratio_300_hz"]
    assert quiet(2).microseismic_event(1).events()[0].attributes["ratio_490_hz"] is None


def test_results_do_not_depend_on_how_the_stream_is_cut():
    site = Emulated(mixed(), components=1, rate_hz=2000)
    whole = site.world.frame("string", 0, 2000 * 15)
    sweeps = [(to_ns(9.3), to_ns(10.1))]

    def process(cuts):
        processor, found = site.processor(), PassiveResults()
        for first, data in zip((0, *cuts), np.split(whole.data, cuts, axis=1), strict=True):
            start_ns = sample_time_ns(whole.start_ns, int(first), whole.rate_hz)
            found.extend(processor.add(replace(whole, start_ns=start_ns, data=data), sweeps))
        found.extend(processor.flush())
        assert found.waves and found.events and found.combs[0].f0_hz
        return (
            [(window.time_s, window.f0_hz, window.sigma_hz) for window in found.combs],
            found.waves,
            [(event.time_s, event.summary()) for event in found.events],
        )

    ragged = np.unique(np.random.default_rng(0).integers(1, whole.samples, 300))
    assert process(ragged) == process([1, 2, 4000, 20_000]) == process([])
