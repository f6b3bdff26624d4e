"""python -m benchmarks.kills [KILLS [SEED]]: kill -9 amid outages. 100 kills take 20 minutes."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.faults.kill_run import KillRun, failures


def main(kills: int = 100, seed: int = 1) -> None:
    folder = Path(tempfile.mkdtemp(prefix="sweepwatch-kills-"))
    figures = KillRun(folder, seed).run(kills, lambda n: print(f"kill {n + 1}", file=sys.stderr))
    print(json.dumps(figures, indent=1))
    if failures(figures):
        sys.exit(f"failed; the logs and the store are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
