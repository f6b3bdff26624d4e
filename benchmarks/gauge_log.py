"""Time and peak memory of importing long gauge logs: python -m benchmarks.gauge_log [ROWS...]."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

SITE = 'name = "Log"\n[streams.das]\ndriver = "optodas"\nhost = "127.0.0.1"\nport = 3333\n'


def measure(rows: int, folder: Path) -> None:
    (folder / "site.toml").write_text(SITE)
    with (folder / "log.csv").open("w") as log:
        log.write("time,value (kPa)\n")
        for first in range(0, rows, 50_000):
            seconds = np.arange(first, min(first + 50_000, rows))
            times = (np.datetime64("2026-01-01T00:00:00") + seconds).astype(str).tolist()
            values = (4800 + 50 * np.sin(seconds / 9000)).tolist()
            log.writelines(f"{at},{value:.2f}\n" for at, value in zip(times, values, strict=True))
    command = "from sweepwatch.monitor.cli.main import main; main()"
    words = "import-gauge", str(folder), str(folder / "log.csv"), "--gauge", "head", "--json"
    started = time.monotonic()
    child = subprocess.Popen([sys.executable, "-c", command, *words])
    usage = os.wait4(child.pid, 0)[2]
    print(
        f"{rows:,} rows: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"{time.monotonic() - started:.1f} s in all, {usage.ru_maxrss / 1024:.0f} MiB at most"
    )


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (500_000, 5_000_000)):
        with TemporaryDirectory() as scratch:
            measure(count, Path(scratch))
