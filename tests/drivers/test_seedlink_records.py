"""What real servers send: repeats, back-fill, slow records and clock flags."""

import asyncio
import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sweepwatch.drivers.assembler import FrameAssembler
from sweepwatch.drivers.emulator.digitiser import Digitiser
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.seedlink import SeedLinkDriver, parse_record
from sweepwatch.monitor.cli.demo.files import free_ports
from tests.drivers.wire import collecting, joined, seedlink_server
from tests.support import until

CODES = ["SW.SOV1..GNZ", "SW.A..GPZ", "SW.B.00.GPZ"]
START_NS = 1_800_000_000_000_137_000
SILENCE_S = 10  # the site file's default


def noise(levels, samples, seed=0):
    normal = np.random.default_rng(seed).standard_normal((len(levels), samples))
    return np.round(normal * np.array(levels)[:, None]).astype(np.float32)


def packed(data, rate_hz=1000, at_s=0.0, codes=CODES, **digitiser):
    """Records in the order in which they fill."""
    frame = Frame(START_NS + round(at_s * 1e9), Fraction(rate_hz), data)

    def filled_ns(record):
        found = parse_record(record)
        return found.start_ns + len(found.samples) * 10**9 // rate_hz

    return sorted(Digitiser(**digitiser).records(codes[: len(data)], frame), key=filled_ns)


def received(records, end_s, codes=CODES, version=None, **options):
    [port] = free_ports(1)
    options = {"silence_s": SILENCE_S, "version": version} | options
    driver = SeedLinkDriver("s", "127.0.0.1", port, codes, **options)

    async def scenario():
        async with seedlink_server(port) as server, collecting(driver, server) as frames:
            for record in records:
                server.offer(record)
            await until(lambda: frames and frames[-1].end_ns >= START_NS + end_s * 10**9)
            return frames

    return asyncio.run(scenario()), driver.status


DATA = noise((1e5, 3000, 300), 20_000)
RECORDS = packed(DATA)
GEOPHONE = [n for n, each in enumerate(RECORDS) if "_A_" in parse_record(each).source]
AT = GEOPHONE[30]


def inserted(extra, at=AT + 1):
    return [*RECORDS[:at], *extra, *RECORDS[at:]]


def of_geophone(at_s, data=None, rate_hz=1000):
    data = noise([3000], 100, seed=1) if data is None else data
    return packed(data, rate_hz, at_s, CODES[1:])


def moved(place, to):
    others = RECORDS[:place] + RECORDS[place + 1 :]
    return [*others[:to], RECORDS[place], *others[to:]]


def overlapping():
    first = (parse_record(RECORDS[AT]).start_ns - START_NS) // 10**6 + 150
    return inserted(of_geophone(first / 1000, DATA[1:2, first : first + 150]))


HARMLESS = {
    "twice": inserted([RECORDS[AT]]),
    "twice, much later": inserted([RECORDS[GEOPHONE[3]]]),
    "everything twice": [each for record in RECORDS for each in (record, record)],
    "seconds replayed": inserted(RECORDS[AT - 90 : AT + 1]),
    "an overlap": overlapping(),
    "back-fill": inserted(of_geophone(-600)),
    "back-fill first": inserted(of_geophone(-600), 0),
    "half a minute of back-fill on all": inserted(packed(noise([300] * 3, 30_000), at_s=-600)),
    "back-fill at another rate": inserted(packed(noise([300], 1000), 100, -600)),
    "stamped next year": inserted(of_geophone(3e7)),
    "stamped next year, first": inserted(of_geophone(3e7), 0),
    "stamped a little ahead": inserted(of_geophone(12.0005)),
    "two swapped": moved(AT, GEOPHONE[31]),
    "the first two swapped": moved(GEOPHONE[0], GEOPHONE[1]),
    "seconds late": moved(AT, GEOPHONE[42]),
    "station by station": sorted(RECORDS, key=lambda each: parse_record(each).source),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_a_record_too_many_or_out_of_turn_costs_nothing(case):
    frames, status = received(HARMLESS[case], 20)
    if case != "the first two swapped":  # the stream may have begun with the second
        assert np.array_equal(joined(frames, START_NS, 20_000), DATA)
    assert np.array_equal(joined(frames, START_NS, 20_000)[:, 300:], DATA[:, 300:])
    assert (status.clock_steps, status.error, status.reconnects) == (0, None, 0)
    assert status.gaps == (case == "back-fill first")
    assert not any(frame.untimed for frame in frames)


def test_a_lost_record_costs_only_itself_and_a_repeat_is_counted():
    frames, status = received([*RECORDS[:AT], RECORDS[0], *RECORDS[AT + 1 :]], 20, silence_s=2)
    lost, found = parse_record(RECORDS[AT]), joined(frames, START_NS, 20_000)
    expected = DATA.copy()
    expected[1, (lost.start_ns - START_NS) // 10**6 :][: len(lost.samples)] = np.nan
    assert np.array_equal(found, expected, equal_nan=True)
    assert (status.dropped, status.gaps, status.missing_channels) == (1, 0, ())


@pytest.mark.parametrize(
    ("rate_hz", "record_bytes", "version"),
    [(500, 4096, 2), (1000, 4096, 2), (100, 512, 2), (100, 4096, 3)],
)
def test_a_quiet_geophone_beside_a_loud_pilot_loses_nothing(rate_hz, record_bytes, version):
    """On a clock that keeps pace with the data, so that the waits are the real ones."""
    data, now_s = noise((1e5, 2), 150 * rate_hz), 0.0
    data[1, : 20 * rate_hz] *= 1e4  # its first records give no warning of how slow it will be
    records = packed(data, rate_hz, record_bytes=record_bytes, version=version)
    frames, _ = received(records, 150, CODES[:2])
    assert np.array_equal(joined(frames, START_NS, data.shape[1]), data)
    assembler = FrameAssembler(2, Fraction(rate_hz), 5, 72, 2.5, lambda: now_s)
    frames = []
    for record in map(parse_record, records):
        now_s = (record.start_ns - START_NS) / 1e9 + len(record.samples) / rate_hz
        row = int("_A_" in record.source)
        frames += assembler.add(row, record.start_ns, record.samples, False, record.filling_s)
    assert np.array_equal(joined(frames, START_NS, data.shape[1]), data)


def test_records_slower_than_silence_s_do_not_break_the_connection():
    [port], data = free_ports(1), noise([2], 3000)
    driver = SeedLinkDriver("s", "127.0.0.1", port, CODES[:1], silence_s=1)

    async def scenario():
        first = packed(data, 100)[0]
        async with seedlink_server(port) as server, collecting(driver, server) as frames:
            server.offer(first)
            await until(lambda: frames)
            before = driver.status.reconnects
            await asyncio.sleep(1.5)
            assert (driver.status.connected, driver.status.reconnects) == (True, before)

    asyncio.run(scenario())


def test_the_stream_follows_a_new_rate():
    slower = noise([300] * 3, 5000)
    frames, _ = received(packed(DATA[:, :2000]) + packed(slower, 500, 2), 12)
    later = [frame for frame in frames if frame.rate_hz == 500]
    assert np.array_equal(joined(later, START_NS + 2 * 10**9, 5000)[:, 1000:], slower[:, 1000:])


def test_a_channel_that_never_comes_is_named_and_holds_no_other_up():
    frames, status = received(packed(DATA[:2]), 18, silence_s=2)
    found = joined(frames, START_NS, 18_000)
    assert np.array_equal(found[:2], DATA[:2, :18_000])
    assert np.isnan(found[2]).all()
    assert (status.connected, status.missing_channels) == (True, ("SW.B.00.GPZ",))
    assert "SW.B.00.GPZ" in status.error


@pytest.mark.parametrize("version", [3, 4])
def test_a_blank_location_beside_others_of_the_same_channel(version):
    codes, data = ["SW.A..GNZ", "SW.A.00.GNZ", "SW.A.1.GNZ", "SW.A.10.GNZ"], noise([500] * 4, 2000)
    frames, _ = received(packed(data, codes=codes), 2, codes[:3], version)
    assert np.array_equal(joined(frames, START_NS, 2000), data[:3])


@pytest.mark.parametrize(
    ("version", "before", "then", "options", "flagged"),
    [
        (2, {}, {"time_questionable": True, "timing_quality": 0}, {}, True),
        (3, {}, {"time_questionable": True}, {}, True),
        (2, {}, {"timing_quality": 20}, {}, True),
        (2, {"timing_quality": 100}, {"timing_quality": 0}, {}, True),
        (3, {}, {"timing_quality": 0}, {}, True),
        (2, {}, {}, {}, False),  # the blockette is there for its microseconds, with a quality of 0
        (3, {"timing_quality": 100}, {}, {}, False),
        (2, {"timing_quality": 100}, {"timing_quality": 80}, {}, False),
        (2, {}, {"timing_quality": 80}, {"min_timing_quality": 90}, True),
    ],
)
def test_clock_flags_reach_their_own_channel_and_the_status(
    version, before, then, options, flagged
):
    records = packed(DATA[:, :1000], version=version, **before)
    records += packed(DATA[:1, 1000:2000], at_s=1, version=version, **before)
    records += packed(DATA[1:, 1000:2000], at_s=1, codes=CODES[1:], version=version, **then)
    frames, status = received(records, 2, **options)
    for frame in frames:
        assert frame.untimed == (
            ((1, 3),) if flagged and frame.start_ns >= START_NS + 10**9 else ()
        )
    assert status.clock_trusted != flagged
    assert ("SW.A..GPZ, SW.B.00.GPZ" in (status.error or "")) == flagged


def test_ignored_clock_flags_still_show_in_the_status():
    records = packed(DATA[:, :1000], time_questionable=True)
    frames, status = received(records, 1, ignore_clock_flags=True)
    assert not any(frame.untimed for frame in frames)
    assert (status.clock_trusted, status.error) == (False, None)


class Live:
    """Records of 0.2 s at 100 Hz, each when it is full. A sample's value is its true number."""

    def __init__(self, channels, seconds, offset_s=lambda row, time_s: 0, sent=lambda *_: True):
        self.now_s, self.frames = 0.0, []
        self.assembler = FrameAssembler(channels, Fraction(100), 5, 2, 2.5, lambda: self.now_s)
        for first, row in itertools.product(range(0, 100 * seconds, 20), range(channels)):
            self.now_s = (first + 20) / 100
            if sent(row, first / 100):
                start_ns = START_NS + round((first / 100 + offset_s(row, first / 100)) * 1e9)
                values = np.arange(first, first + 20, dtype=np.float32)
                self.frames += self.assembler.add(row, start_ns, values)


@pytest.mark.parametrize("step_s", [-0.006, -0.08, -0.2, -1, -4, -9, -3600, 0.006, 0.08, 1, 3600])
@pytest.mark.parametrize(("channels", "stepping"), [(1, {0}), (3, {0, 1, 2}), (3, {1})])
def test_a_clock_step_is_never_passed_off_as_a_repeat(step_s, channels, stepping):
    live = Live(channels, 80, lambda row, time_s: step_s * (time_s >= 20 and row in stepping))
    for row in stepping:  # no stretch that looks whole and well timed may span the step
        for one, other in itertools.pairwise(live.frames):
            if one.data[row, -1] < 2000 <= other.data[row, 0]:
                marked = any(first <= row < stop for first, stop in other.untimed)
                assert marked or abs(other.start_ns - one.end_ns) > 1000
    if len(stepping) == channels:
        assert live.frames[-1].data[:, -1].tolist() == [7999] * channels
    else:
        found = joined(live.frames, START_NS, 7000)
        assert np.array_equal(found[[0, 2]], np.tile(np.arange(7000), (2, 1)))
        assert all(abs(b.start_ns - a.end_ns) < 1000 for a, b in itertools.pairwise(live.frames))
        assert abs(step_s) < 60 or live.assembler.absent == [1]
    assert sum(len(queue.early) for queue in live.assembler._queues) < 100  # nothing piles up


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 2), st.floats(1, 50), st.floats(0, 30)), max_size=4))
@example([(0, 1, 19), (1, 1, 21), (2, 9, 26)])
@example([(0, 2.9, 1.4), (1, 3.7, 16.1), (2, 7.3, 28.7), (0, 12.2, 20.1)])
def test_an_outage_of_some_channels_costs_only_what_was_not_sent(outages):
    def sent(row, time_s):
        return not any(row == out and at_s <= time_s < at_s + s for out, at_s, s in outages)

    expected = [
        [n if sent(row, n // 20 * 20 / 100) else np.nan for n in range(9000)] for row in range(3)
    ]
    live = Live(3, 100, sent=sent)
    assert np.array_equal(joined(live.frames, START_NS, 9000), expected, equal_nan=True)
    assert (live.assembler.absent, live.frames[-1].end_ns) == ([], START_NS + 100 * 10**9)


def test_a_channel_that_keeps_losing_records_puts_the_stream_no_further_behind():
    live = Live(2, 200, sent=lambda row, time_s: row == 0 or round(5 * time_s) % 4)
    assert live.frames[-1].end_ns > START_NS + 190 * 10**9
    assert np.isnan(joined(live.frames, START_NS, 16_000)).sum(axis=1).tolist() == [0, 4000]


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 4), st.sampled_from([50, 100, Fraction(1000, 3)]))
def test_any_mix_of_repeats_overlaps_strays_and_delays_gives_what_was_recorded(
    seed, channels, rate_hz
):
    random, count, sent = np.random.default_rng(seed), round(40 * rate_hz), []
    truth, longest = noise([1000] * channels, count, seed), round(8 * rate_hz)

    def send(row, first, stop, delay_s, off_s=0):
        start_ns = (START_NS + round((first / rate_hz + off_s) * 10**9)) // 1000 * 1000
        sent.append((stop / rate_hz + delay_s, row, start_ns, truth[row, first:stop]))

    for row in range(channels):
        first, usual = 0, random.integers(10, longest)
        while first < count:
            stop = min(first + int(random.integers(usual // 2, usual)), count)
            send(row, first, stop, random.uniform(0, 3) * (first > 0))
            if first and random.random() < 0.1:  # again, cut another way
                send(
                    row,
                    int(random.integers(max(stop - longest, 1), stop)),
                    stop,
                    random.uniform(0, 20),
                )
            if first and random.random() < 0.05:
                send(row, first, stop, 3, int(random.choice([-1, 1]) * random.integers(600, 10**5)))
            first = stop
    now_s, frames = 0.0, []
    assembler = FrameAssembler(channels, Fraction(rate_hz), 5, 8, 2.5, lambda: now_s)
    for sent_s, *record in sorted(sent, key=lambda each: each[0]):
        now_s = float(sent_s)
        frames += assembler.add(*record, hold=random.random() < 0.5)
    frames = [
        frame for frame in frames + assembler.due() if 0 <= frame.start_ns - START_NS < 10**11
    ]
    assert np.array_equal(joined(frames, START_NS, count), truth)
    assert not any(frame.untimed for frame in frames)
