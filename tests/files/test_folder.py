import asyncio
import gzip
import os
import shutil
import time
from contextlib import aclosing, asynccontextmanager, closing
from dataclasses import replace
from pathlib import PurePosixPath
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

from sweepwatch.drivers.folder import FileLedger, FolderDriver, Watch, frames_between, order
from sweepwatch.drivers.folder.reading import newest_frame
from sweepwatch.drivers.folder.scan import Pending, Scanner
from sweepwatch.drivers.isolation import Isolated, ReaderDiedError
from sweepwatch.monitor.acquisition.streams import Streams, watch_of
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.streams import FolderStream
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.files.writers import START_NS, noise, segy_bytes, write_miniseed, write_prodml
from tests.support import until

DATA = noise(4, 6000)


@pytest.fixture
def drop(tmp_path):
    (tmp_path / "drop").mkdir()
    return tmp_path / "drop"


def driver_of(drop, silence_s=60, **options):
    watch = Watch(drop, **{"settle_s": 0.1, "patience_s": 0.5} | options)
    return FolderDriver("das", watch, drop.parent / "ledger.sqlite", silence_s)


@asynccontextmanager
async def running(driver):
    frames = []

    async def collect():
        async with aclosing(driver.frames()) as each:
            async for frame in each:
                frames.append(frame)

    task = asyncio.create_task(collect())
    try:
        yield frames
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


def put(drop, second, name=None, samples=1000, data=DATA):
    """Appears whole, whatever the load on the machine."""
    made = write_prodml(
        drop.parent / "made",
        data[:, 1000 * second :][:, :samples],
        start_ns=START_NS + second * SECOND_NS,
    )
    return made.rename(drop / (name or f"{second}.h5"))


def seconds(frames):
    return [(frame.start_ns - START_NS) / SECOND_NS for frame in frames]


def joined(frames):
    return np.hstack([frame.data for frame in frames])


def everything(driver, **options):
    span = START_NS, START_NS + 60 * SECOND_NS
    return list(frames_between(driver.ledger.covering(*span), *span, **options))


def test_each_file_comes_once_however_late_renamed_or_copied(drop):
    async def scenario():
        put(drop, 2, "a.h5"), put(drop, 0, "b.h5")
        driver = driver_of(drop)
        async with running(driver) as frames:
            await until(lambda: driver.status.files == 2)
            (drop / "day").mkdir()
            put(drop / "day", 1)
            await until(lambda: driver.status.files == 3)
        assert (seconds(frames), [frame.late for frame in frames]) == ([0, 2, 1], [0, 0, 1])
        assert driver.status.last_sample_ns == START_NS + 3 * SECOND_NS

        shutil.copy(drop / "a.h5", drop / "copy.h5")
        (drop / "b.h5.gz").write_bytes(gzip.compress((drop / "b.h5").read_bytes()))
        (drop / "b.h5").unlink()
        put(drop, 3), put(drop, 4, ".hidden"), put(drop, 5, "5.h5.part")
        driver = driver_of(drop)
        async with running(driver) as frames:
            await until(lambda: driver.status.files == 4 and not driver.status.waiting)
        assert seconds(frames) == [3]
        assert np.array_equal(joined(everything(driver)), DATA[:, :4000])
        assert np.array_equal(joined(everything(driver, channels=(2, 3))), DATA[2:3, :4000])

    asyncio.run(scenario())


def test_a_file_cut_off_by_a_stop_is_offered_again_but_arrives_once(drop):
    async def first_frame():
        driver = driver_of(drop)
        async with aclosing(driver.frames()) as frames:
            return await anext(frames), driver.ledger.arrivals(0)

    put(drop, 0)
    for _ in range(2):
        frame, arrivals = asyncio.run(first_frame())
        assert (frame.start_ns, len(arrivals)) == (START_NS, 1)


def test_half_written_files_are_waited_for(drop):
    def dated(_):
        return (157, "h", 2026), (159, "h", 60), (161, "h", 12), (165, "h", 1)

    async def scenario():
        put(drop, 0)
        driver = driver_of(drop, patience_s=600)
        whole = segy_bytes(DATA[:, 1000:2000], trace=dated)
        async with running(driver) as frames:
            await until(lambda: frames)
            # Within a trace, and then between two, where the file opens as if it were whole.
            for size in (5000, 3600 + 2 * 4240):
                (drop / "1.sgy").write_bytes(whole[:size])
                await until(lambda: driver.status.waiting == 1)
                await asyncio.sleep(0.5)
                assert (len(frames), driver.status.set_aside) == (1, 0)
            (drop / "1.sgy").write_bytes(whole)
            await until(lambda: len(frames) == 2)
        assert np.array_equal(joined(frames), DATA[:, :2000])

    asyncio.run(scenario())


def test_damaged_files_are_set_aside_until_they_change(drop):
    async def scenario():
        os.truncate(put(drop, 0), 9000)
        stamps_us = START_NS // 1000 + 1000 * np.r_[0:500, 300:800]
        write_prodml(drop / "back.h5", DATA[:, :1000], stamps_us=stamps_us)
        wavfile.write(drop / "undated.wav", 1000, DATA[:, :1000].T)
        wavfile.write(drop / "x_20260301_120001.wav", 1000, DATA[:, 1000:2000].T)
        driver = driver_of(drop)
        async with running(driver) as frames:
            await until(lambda: driver.status.set_aside == 3 and frames)
            reasons = {path.name: reason for path, reason in driver.ledger.set_aside()}
            assert "truncated" in reasons["0.h5"] and "time runs back" in reasons["back.h5"]
            assert "no start time" in reasons["undated.wav"]
            put(drop, 0)
            await until(lambda: driver.status.set_aside == 2)
        assert seconds(frames) == [1, 0]

    asyncio.run(scenario())


def test_a_file_that_grows_gives_only_what_it_gained(drop):
    async def scenario():
        driver = driver_of(drop)
        async with running(driver) as frames:
            for count, samples in enumerate((1000, 2500), 1):
                put(drop, 0, samples=samples)
                await until(lambda count=count: driver.status.files == count)
        assert seconds(frames) == [0, 1] and np.array_equal(joined(frames), DATA[:, :2500])

    asyncio.run(scenario())


def taken(drop, count):
    async def scenario():
        async with running(driver) as frames:
            await until(lambda: driver.status.files == count)
        return frames

    driver = driver_of(drop)
    return asyncio.run(scenario()), everything(driver)


def test_repeated_samples_come_once_but_a_clock_that_went_back_shows(drop):
    put(drop, 0, samples=1008), put(drop, 1, samples=2000)
    put(drop, 2, data=DATA[::-1], samples=2000)
    for frames in taken(drop, 3):
        assert seconds(frames) == [0, 1.008, 2]
        assert np.array_equal(joined(frames[:2]), DATA[:, :3000])


def test_miniseed_cut_unevenly_and_in_any_order_joins_up(drop):
    async def scenario():
        driver = driver_of(drop, channels=("XX.B..GPZ", "XX.A..GPZ"))
        async with running(driver) as frames:
            await until(lambda: driver.status.files == 2)
        return frames, everything(driver)

    write_miniseed(drop / "1", [("A", 0, DATA[1, :2100]), ("B", 0, DATA[0, :2000])])
    write_miniseed(drop / "2", [("B", 2, DATA[0, 2000:]), ("A", 2.1, DATA[1, 2100:])])
    for frames in asyncio.run(scenario()):
        assert np.array_equal(joined(frames), DATA[:2])


def test_a_backlog_comes_in_the_order_of_its_data_and_only_a_break_in_it_is_a_gap(
    drop, monkeypatch
):
    monkeypatch.setattr("sweepwatch.drivers.folder.driver._BATCH_FILES", 2)
    shots, unbroken = [0, 3, 6], [9, 10, 11, 12, 14]
    for second in reversed(shots + unbroken):
        write_prodml(
            drop / f"{99 - second}.h5", DATA[:, :1000], 1000, START_NS + second * SECOND_NS
        )
        os.utime(drop / f"{99 - second}.h5", (1e9 - second,) * 2)

    async def scenario():
        async with running(driver) as frames:
            await until(lambda: driver.status.files == 8)
        return frames

    driver = driver_of(drop)
    assert seconds(asyncio.run(scenario())) == shots + unbroken
    assert (driver.status.gaps, driver.status.gap_s) == (1, 1)


@pytest.mark.parametrize("every_s", [0.5, 6, 14])
@pytest.mark.parametrize(
    "days", [range(30), range(29, -1, -1), [*range(15, 30, 14), *range(14, -1, -1)]]
)
def test_a_copy_that_is_still_going_on_is_taken_oldest_first(monkeypatch, days, every_s):
    clock = SimpleNamespace(monotonic=lambda: now, time_ns=lambda: START_NS + 99 * DAY_NS)
    monkeypatch.setattr(order, "time", clock)
    watch, pending, taken, coming = order.CopyWatch(30, 180), {}, {}, list(days)
    for now in np.arange(0, 600, 0.5):
        if coming and now % every_s == 0:
            day = coming.pop(0)
            span_ns = START_NS + day * DAY_NS, START_NS + day * DAY_NS + SECOND_NS
            pending[day] = Pending((0, 0), now, now, now, True, span_ns)
            watch.note([pending[day]])
        for day, _ in watch.in_order(list(pending.items()), pending, bool(taken)):
            taken[day] = now
            del pending[day]
    assert list(taken) == sorted(days)
    if list(days) == sorted(days):  # nothing waits for the end of a copy that comes in order
        assert taken[0] == 30


@pytest.mark.parametrize("name", [".0.h5.x3Fq", "0.h5.part"])
def test_a_large_older_file_is_waited_for_while_it_is_written(drop, name):
    async def scenario():
        driver = driver_of(drop, lull_s=0.1)
        put(drop, 1), (drop / name).touch()
        async with running(driver) as frames:
            while not driver.backlog_end_ns or len((drop / name).read_bytes()) < 50:
                assert not frames
                with (drop / name).open("ab") as file:
                    file.write(b"x")
                await asyncio.sleep(0.01)
            put(drop, 0, name).rename(drop / "0.h5")
            await until(lambda: len(frames) == 2)
        return frames

    assert seconds(asyncio.run(scenario())) == [0, 1]


def test_fresh_data_do_not_wait_for_an_archive():
    watch, now = order.CopyWatch(1000, 1000), time.monotonic()
    spans_ns = {"old": (START_NS - 999 * DAY_NS,) * 2, "fresh": (time.time_ns(),) * 2}
    pending = {name: Pending((0, 0), now, now, now, True, span) for name, span in spans_ns.items()}
    watch.note(pending.values())
    assert [name for name, _ in watch.in_order(pending.items(), pending, True)] == ["fresh"]
    assert watch.in_order(pending.items(), pending, False) == []  # it would become the baseline


def test_each_shot_of_a_file_arrives(drop):
    def stamped(trace):
        date = (157, "h", 2026), (159, "h", 60), (161, "h", 12)
        return (9, "i", 7 + trace // 2), *date, (165, "h", 30 * (trace // 2))

    (drop / "two.sgy").write_bytes(segy_bytes(DATA[:, :1000], trace=stamped))
    for frames in taken(drop, 2):
        assert seconds(frames) == [0, 30]
        assert np.array_equal(np.vstack([frame.data for frame in frames]), DATA[:, :1000])


def test_only_new_files_are_offered_for_opening(drop):
    with closing(FileLedger(drop.parent / "ledger.sqlite", drop)) as ledger:
        for number in range(50):
            (drop / str(number)).touch()
            ledger.mark(PurePosixPath(str(number)), (0, (drop / str(number)).stat().st_mtime_ns))
        (drop / "new").touch(), (drop / "old").touch()
        os.utime(drop / "old", (1e9, 1e9))
        scanner = Scanner(Watch(drop, since_ns=11 * 10**17, settle_s=0), ledger)
        assert [str(file) for file, _ in scanner.ready()] == ["new"]


def test_a_site_hears_a_folder_that_is_missing_at_first(tmp_path):
    async def scenario():
        streams, heard = Streams(load_site(tmp_path)), []
        consumers = [lambda name, frame: heard.append((name, frame.spacing_m))]
        task = asyncio.create_task(streams.run("das", consumers))
        await until(lambda: "No such file" in (streams.status()["das"]["error"] or ""))
        (tmp_path / "drop").mkdir()
        put(tmp_path / "drop", 0, "0.H5"), put(tmp_path / "drop", 1, "1.other")
        await until(lambda: heard and "no new file" in (streams.status()["das"]["error"] or ""))
        task.cancel()
        assert heard == [("das", 2.0)]

    (tmp_path / "site.toml").write_text(
        'name = "A"\n[streams.das]\ndriver = "folder"\npath = "drop"\npattern = "*.h5"\n'
        "settle_s = 0.1\nsilence_s = 0.5\n"
    )
    asyncio.run(scenario())


def test_a_reader_that_crashes_or_hangs_takes_nothing_with_it():
    with closing(Isolated()) as reader:
        with pytest.raises(ReaderDiedError, match="crashed"):
            reader.call(30, os._exit, 3)
        with pytest.raises(ReaderDiedError, match="hung"):
            reader.call(0.1, time.sleep, 100)
        assert reader.call(30, abs, -2) == 2


def test_a_check_sees_the_newest_readable_file(drop):
    assert newest_frame(Watch(drop)) is None
    os.utime(put(drop, 0), (1e9, 1e9))
    put(drop, 1), os.truncate(put(drop, 2), 500)
    assert seconds([newest_frame(Watch(drop))]) == [1]


def test_raw_binary_is_read_by_the_streams_layout_and_read_back_by_it(drop):
    layout = "type=float32,channels=4,axes=channel-time"
    stream = FolderStream(driver="folder", path=drop, rate_hz=1000, layout=layout, lull_s=0)
    for second in (0, 1):
        DATA[:, 1000 * second :][:, :1000].tofile(drop / f"20260301_12000{second}.bin")

    async def scenario():
        watch = replace(watch_of(stream, drop.parent / "data"), settle_s=0.1)
        driver = FolderDriver("das", watch, drop.parent / "ledger.sqlite", 60)
        async with running(driver) as frames:
            await until(lambda: driver.status.files == 2)
        assert np.array_equal(joined(frames), DATA[:, :2000])
        assert np.array_equal(joined(everything(driver)), DATA[:, :2000])

    asyncio.run(scenario())
    with pytest.raises(ValueError, match="has no key 'typ'"):
        FolderStream(driver="folder", path=drop, layout="typ=int16")
