"""Each fault of a clock or a stream gives the right shift or a flag, never a false shift."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.acquisition.spool import Manifest
from sweepwatch.quality import Quality
from tests.faults.signals import EPOCH_NS, TRAVEL_S, Ground, blocks
from tests.sites import OfflineSite

SHIFT_S = 3e-4
MIDDLE = 13  # the block in which the sweep is at its top


class Bench:
    def __init__(self, folder):
        self.site = OfflineSite(folder, sources={"sov1": {"fallback_pilot": None}})
        self._starts_s = itertools.count(0, 100)
        self.shoot(shift_s=0)
        self.shoot(shift_s=0)

    def shoot(self, das=None, pilot=None, edit=None, shift_s=SHIFT_S, maps=lambda _: "0:23:1"):
        """`das` and `pilot` change how each is sampled; `edit` changes the fibre's frames."""
        start_s = next(self._starts_s)
        ground = Ground([(start_s + 0.5, shift_s)])

        def frames(signal, rate_hz, offset_s=0.0, stamp=lambda time_s: time_s, **options):
            first_s = start_s + offset_s

            def stamped(time_s):
                return start_s + stamp(time_s - start_s)

            return list(blocks(signal, rate_hz, first_s, first_s + 8, stamp=stamped, **options))

        points = ((0, 0), (3, 100), (6, 0))
        writer = self.site.spool.begin(Manifest("sov1", EPOCH_NS + start_s * 10**9, 1, points))
        for frame in frames(ground.pilot, **{"rate_hz": 2000, **(pilot or {})}):
            writer.add("surface", frame)
        fibre = frames(ground.receivers, **{"rate_hz": 1000, **(das or {})})
        fibre = [replace(frame, spacing_m=10.0) for frame in fibre]
        for number, frame in enumerate(edit(fibre) if edit else fibre):
            writer.add("das", frame, maps(number))
        self.shot = writer.finish()
        return self.site.pipeline.process(self.shot)

    @property
    def zone(self):
        return self.site.values("dt_s", zone="above")[-1]


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("time"))


def step(by_s, at_s=3.2):
    return {"stamp": lambda time_s: time_s + by_s * (time_s > at_s)}


def one_block(change):
    return lambda frames: [*frames[:MIDDLE], change(frames[MIDDLE]), *frames[MIDDLE + 1 :]]


def from_the_middle(**changes):
    return lambda frames: frames[:MIDDLE] + [replace(each, **changes) for each in frames[MIDDLE:]]


def repeat_eight(frames):
    before, frame = frames[MIDDLE - 1 : MIDDLE + 1]
    data = np.hstack([before.data[:, -8:], frame.data])
    return one_block(lambda _: replace(frame, start_ns=frame.start_ns - 8 * 10**6, data=data))(
        frames
    )


def hidden_slip(samples, at):
    """The samples move, and the timestamps go on as if nothing had happened."""

    def edit(frames):
        data = np.hstack([frame.data for frame in frames])
        return [replace(frames[0], data=np.hstack([data[:, :at], data[:, at + samples :]]))]

    return edit


RIGHT = {
    "no fault": {},
    "every block 0.3 samples off the grid": {"das": {"offset_s": 3e-4}},
    "a decimated pilot": {"pilot": {"rate_hz": 500, "offset_s": 7e-4}},
    "the fibre's clock 50 ppm fast": {"das": {"fast": 5e-5}},
    "both clocks adrift": {"das": {"fast": -2e-5}, "pilot": {"fast": 3e-5}},
    "a leap second before the shot": {"das": step(-1, -1), "pilot": step(-1, -1)},
}
FLAGGED = {
    "one block 0.3 samples off the grid": (
        {"edit": one_block(lambda frame: replace(frame, start_ns=frame.start_ns + 300_000))},
        Quality.TIMING,
    ),
    "eight samples dropped": (
        {"edit": one_block(lambda frame: replace(frame, data=frame.data[:, :-8]))},
        Quality.GAP,
    ),
    "eight samples repeated": ({"edit": repeat_eight}, Quality.TIMING),
    "the fibre's clock back 2 s": ({"das": step(-2)}, Quality.TIMING),
    "the pilot's clock back 2 s": ({"pilot": step(-2)}, Quality.TIMING),
    "a leap second in mid-sweep": ({"das": step(-1), "pilot": step(-1)}, Quality.TIMING),
    "a clock an hour out": ({"das": step(3600, -1)}, Quality.TIMING),
    "a stream that starts in mid-sweep": ({"das": {"offset_s": 1.9}}, Quality.GAP),
    "decimation since the baseline": ({"das": {"rate_hz": 500}}, Quality.LAYOUT_CHANGED),
    "decimation in mid-sweep": ({"edit": from_the_middle(rate_hz=500)}, Quality.LAYOUT_CHANGED),
    "a new spacing": ({"edit": from_the_middle(spacing_m=5.0)}, Quality.LAYOUT_CHANGED),
    "another stretch of fibre": ({"maps": lambda _: "100:123:1"}, Quality.LAYOUT_CHANGED),
    "a block of NaN": (
        {"edit": one_block(lambda frame: replace(frame, data=frame.data * np.nan))},
        Quality.GAP,
    ),
    "clipping": (
        {"edit": lambda frames: [replace(f, data=f.data.clip(-0.5, 0.5)) for f in frames]},
        Quality.CLIPPED,
    ),
}
HIDDEN = {
    "drift": {"das": {"fast": 2e-5, "stamp": lambda time_s: time_s * (1 + 2e-5)}},
    **{
        f"{samples} samples slipped at {at}": {"edit": hidden_slip(samples, at)}
        for samples in (8, -8)
        for at in (1800, 3300, 4400)
    },
}


@pytest.mark.parametrize("case", RIGHT.values(), ids=RIGHT)
def test_the_shift_is_right(bench, case):
    bench.shoot(**case)
    stretch_s = abs(case.get("das", {}).get("fast", 0)) * TRAVEL_S[:13].mean()  # of the lags
    assert bench.zone.value == pytest.approx(SHIFT_S, abs=2e-6 + stretch_s)


@pytest.mark.parametrize(("case", "quality"), FLAGGED.values(), ids=FLAGGED)
def test_the_shot_is_flagged(bench, case, quality):
    bench.shoot(**case)
    assert (bench.zone.value, bench.zone.quality) == (None, quality)
    assert np.isnan(bench.site.profiles("dt_s")[-1].values).all()


@pytest.mark.parametrize("instrument", ["das", "pilot"])
def test_a_leap_second_that_only_one_instrument_took_gives_no_shift(bench, instrument):
    bench.shoot(**{instrument: step(-1, -1)})
    assert bench.zone.value is None


@pytest.mark.parametrize("case", HIDDEN.values(), ids=HIDDEN)
def test_a_fault_that_the_timestamps_hide_cancels_in_the_differential(bench, case):
    bench.shoot(**case)
    found = bench.site.values("dt_differential_s", zone="reservoir")[-1]
    # A slip meets each channel at another frequency, and matching takes that for weather.
    if found.value is not None:
        weather_s = bench.site.values("dt_weather_s", zone="reservoir")[-1].value
        assert abs(found.value) < min(2e-5 + 2 * weather_s, 4e-5)
