"""Whole commands: `process` against a bare script, and how fast the light ones answer."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import command_s, table
from sweepwatch.monitor.store.database import Store
from tests.sites import write_site
from tests.support import COMMAND, write_segy
from tests.synthetic import Survey


def report():
    survey, rng = Survey(channels=111, times_s=(0, 24.5, 49)), np.random.default_rng(1)
    with TemporaryDirectory() as name:
        folder, shots = Path(name), []
        for number in range(8):
            shot = survey.shot(rng, 1e-5 * number)[0]
            traces = np.vstack([shot[:1], *[shot[1:]] * 9])
            shots.append(write_segy(folder / f"{number}.sgy", traces, second=number))
        Store(write_site(folder).data_dir).close()
        commands = {
            "Script: segyio and whole-record float32 `scipy.fft`": [
                *(sys.executable, Path(__file__).with_name("peer_script.py"), *shots)
            ],
            "`sweepwatch process --pilot 0`": [*COMMAND, "process", *shots, "--pilot", 0, "--json"],
            "`sweepwatch --help`": [*COMMAND, "--help"],
            "`sweepwatch status`": [*COMMAND, "status", folder],
        }
        runs = [{name: command_s(command) for name, command in commands.items()} for _ in range(5)]
    rows = []
    for name in commands:
        user_s, system_s, wall_s = np.median([run[name] for run in runs], axis=0)
        rows.append((name, f"{user_s + system_s:.2f}", f"{system_s:.2f}", f"{wall_s:.2f}"))
    return table(("Command", "CPU (s)", "of which system", "Wall (s)"), rows)


if __name__ == "__main__":
    print(report())
