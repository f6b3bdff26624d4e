"""Damaged files, a crowded folder, kills while files arrive, and the cost of reading SEG-Y."""

import asyncio
import random
import resource
import subprocess
import sys
import time
from collections import Counter
from contextlib import aclosing, closing
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from sweepwatch.drivers.folder import FileLedger, FolderDriver, Watch, frames_between
from sweepwatch.drivers.folder.scan import Signature
from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.summary import summarise
from sweepwatch.drivers.isolation import Isolated, ReaderDiedError
from sweepwatch.drivers.tables import read_table
from sweepwatch.errors import InputError
from sweepwatch.timebase import SECOND_NS
from tests.files.hdf5_layouts import LAYOUTS
from tests.files.writers import START_NS, noise, samples_of_each_family, segy_bytes, write_prodml
from tests.support import DATA

TABLE = b'Log\ntime;"depth (m)";well\n01.03.2026 12:00;1.250,5;A\n2026-03-14T00:30Z;-2,5e-1;B\n'
EXTREMES = (bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\xff" * 8)


def damaged(raw: bytes, chance: random.Random, start: int = 0) -> bytes:
    copy = bytearray(raw)
    for _ in range(chance.randint(0, 4)):
        place = start + chance.randrange(min(len(raw) - start, chance.choice((64, 700, 9000))))
        content = chance.choice(
            (chance.randbytes(1), chance.choice(EXTREMES), raw[chance.randrange(len(raw)) :][:2])
        )
        copy[place : place + len(content)] = content
    return bytes(copy if chance.random() < 0.8 else copy[: chance.randrange(len(copy))])


def table(path: Path, _: None) -> None:
    found = read_table(path, ("time", "depth_m"))
    found.times_ns("time"), found.numbers("depth_m")


def damage(folder: Path, cases: int = 1500) -> None:
    files = {name: (raw, cases) for name, raw in samples_of_each_family(folder)[0].items()}
    files["table"] = TABLE, 5 * cases
    for write in LAYOUTS:
        with h5py.File(folder / "layout", "w") as file:
            write(file)
        files[write.__name__] = (folder / "layout").read_bytes(), cases // 5
    for path in sorted(DATA.glob("*/*")):
        if path.parent.name in ("das", "microseismic", "seg2", "segy", "segd", "miniseed"):
            files[path.name] = path.read_bytes(), cases // 15
    chance, path, total, slowest_s = random.Random(0), folder / "damaged", Counter(), 0.0
    from benchmarks.files import table  # under a name that the other process can import

    with closing(Isolated(folder)) as reader:
        for name, (raw, count) in files.items():
            for _ in range(count):
                path.write_bytes(damaged(raw, chance, 3200 * ("sgy" in name or name == "segy")))
                started = time.monotonic()
                try:
                    reader.call(20, table if name == "table" else summarise, path, None)
                    total["read"] += 1
                except ReaderDiedError as error:
                    total[f"{name}: {error}"] += 1
                except InputError:
                    total["refused"] += 1
                slowest_s = max(slowest_s, time.monotonic() - started)
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"damage: {dict(total)}; slowest {slowest_s:.1f} s, peak {peak_mb:.0f} MB")


def driver_of(folder: Path) -> FolderDriver:
    (folder / "drop").mkdir(exist_ok=True)
    return FolderDriver("das", Watch(folder / "drop", settle_s=0.1), folder / "ledger.sqlite", 600)


def crowd(folder: Path, count: int = 50_000) -> None:
    driver = driver_of(folder)
    with driver.ledger._transaction():
        for number in range(count):
            (path := folder / "drop" / f"{number}.h5").touch()
            driver.ledger.mark(PurePosixPath(path.name), Signature(0, path.stat().st_mtime_ns))
    opened, call = set(), driver._reader.call

    def spy(deadline_s, function, *arguments):
        opened.update(each for each in arguments if isinstance(each, Path))
        return call(deadline_s, function, *arguments)

    async def scenario() -> None:
        async with aclosing(driver.frames()) as frames:
            first = asyncio.ensure_future(anext(frames))
            await asyncio.sleep(25)
            cpu_s = time.process_time()
            await asyncio.sleep(10)
            idle, started = (time.process_time() - cpu_s) / 10, time.monotonic()
            write_prodml(folder / "drop" / "new.h5", noise(4, 1000))
            await first
            print(
                f"crowd: {len(opened)} of {count + 1} files opened, after "
                f"{time.monotonic() - started:.1f} s; {idle:.1%} of a core while idle"
            )

    driver._reader.call = spy
    asyncio.run(scenario())


async def follow(folder: Path) -> None:
    async for _ in driver_of(folder).frames():
        pass


def kills(folder: Path, rounds: int = 30, each: int = 5) -> None:
    chance, count = random.Random(0), rounds * each
    data, seconds = noise(4, 1000 * count), chance.sample(range(count), count)
    script = f"from benchmarks.files import *; asyncio.run(follow(Path({str(folder)!r})))"
    (folder / "drop").mkdir()
    with closing(FileLedger(folder / "ledger.sqlite", folder / "drop")) as ledger:
        for turn in range(rounds + 1):
            before = len(ledger.arrivals(0, count))
            for second in seconds[turn * each :][:each]:
                path, start_ns = folder / "drop" / f"{second}.h5", START_NS + second * SECOND_NS
                write_prodml(path, data[:, 1000 * second :][:, :1000], start_ns=start_ns)
            with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.DEVNULL) as run:
                deadline = time.monotonic() + 60
                while time.monotonic() < deadline and (
                    ledger.fact("delivered", 0) < count
                    if turn == rounds
                    else len(ledger.arrivals(0, count)) == before
                ):
                    time.sleep(0.002)
                time.sleep(chance.random() ** 3 * 0.15)  # while it commits and delivers
                run.kill()
        span = START_NS, START_NS + count * SECOND_NS
        whole = np.hstack([frame.data for frame in frames_between(ledger.covering(*span), *span)])
        print(
            f"kills: {len(ledger.arrivals(0, 2 * count))} arrivals of {count} shuffled files "
            f"through {rounds} kills; samples equal: {np.array_equal(whole, data)}"
        )


def segy(folder: Path) -> None:
    (path := folder / "shot.sgy").write_bytes(segy_bytes(noise(1000, 30_000)))
    started = time.process_time()
    recording = open_recording(path)
    opened = time.process_time()
    for first in range(0, 1000, 32):
        recording.read(first, first + 32)
    print(
        f"segy: opened in {1e3 * (opened - started):.0f} ms, read at "
        f"{path.stat().st_size / 1e9 / (time.process_time() - opened):.1f} GB per CPU second"
    )


if __name__ == "__main__":
    for part in (damage, crowd, kills, segy):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with TemporaryDirectory() as scratch:
                part(Path(scratch))
