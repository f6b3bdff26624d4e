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

# The first keeps the whole rate and has hum to remove, which is the most that `process` has to do.
SURVEYS = {
    "0–150–0 Hz with harmonics and hum": Survey(channels=111, times_s=(0, 24.5, 49)),
    "8–120 Hz, plain": Survey(1000, (0, 49), (8, 120), 2, 111, hum=0, harmonics=(), force_power=0),
}
RUNS = 7


def in_turns(*commands):
    """Command × run × (user, system, wall), so that a slow spell of the machine hits all alike."""
    runs = [[command_s(command) for command in commands] for _ in range(RUNS + 1)]
    return np.array(runs[1:]).swapaxes(0, 1)  # the first fills the caches


def against_the_script(survey):
    rng = np.random.default_rng(1)
    with TemporaryDirectory() as name:
        shots = []
        for number in range(8):
            shot = survey.shot(rng, 1e-5 * number)[0]
            traces = np.vstack([shot[:1], *[shot[1:]] * 9])
            shots.append(write_segy(Path(name, f"{number}.sgy"), traces, second=number))
        script, own = in_turns(
            [sys.executable, Path(__file__).with_name("peer_script.py"), *shots],
            [*COMMAND, "process", *shots, "--pilot", 0, "--json"],
        )
    shares = own[:, :2].sum(axis=1) / script[:, :2].sum(axis=1)
    cpu = (f"{np.median(t[:, 0]):.2f} + {np.median(t[:, 1]):.2f}" for t in (script, own))
    return *cpu, f"{np.median(shares):.2f} ({shares.min():.2f}–{shares.max():.2f})"


def report():
    header = "Sweep", "Script, user + system (s)", "`process` (s)", "Share (range)"
    rows = [(name, *against_the_script(survey)) for name, survey in SURVEYS.items()]
    with TemporaryDirectory() as name:
        Store(write_site(Path(name)).data_dir).close()
        times = in_turns([*COMMAND, "--help"], [*COMMAND, "status", name])
    help_s, status_s = np.median(times[..., 2], axis=1)
    answers = f"`--help` answers in {help_s:.2f} s and `status` in {status_s:.2f} s."
    return f"{table(header, rows)}\n\n{answers}"


if __name__ == "__main__":
    print(report())
