"""What the commands make of files with several shots, moved channels and notes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from sweepwatch.monitor.cli.main import build
from tests.files.further_formats import Setting, odh4, su

AT = Setting(rate_hz=1000, spacing_m=4)


def run(*arguments):
    done = CliRunner().invoke(build(), [*map(str, arguments), "--json"])
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr, done.exception


def blow(depths_m, seed, shift_s=0.0):
    phase = (np.pi * 55 * (np.arange(700) / 1000 - 0.04 - shift_s - depths_m[:, None] / 2300)) ** 2
    noise = np.random.default_rng(seed).normal(0, 0.002, phase.shape)
    return (1 - 2 * phase) * np.exp(-phase) + noise


def test_process_takes_the_shots_of_one_file(tmp_path):
    depths_m = np.arange(200, 224, 4)
    su(tmp_path / "both", np.vstack([blow(depths_m, 1), blow(depths_m, 2, 3e-4)]), AT, "<", 6)
    rows, notes, _ = run("process", tmp_path / "both", "--rate", 250)
    assert [row["record"] for row in rows] == [1] * 6 + [2] * 6
    assert [row["dt_s"] for row in rows[6:]] == pytest.approx([3e-4] * 6, abs=2e-5)
    assert notes.count("--rate 250 is ignored") == 1


@pytest.mark.parametrize("change", [{}, {"first_m": 120.5}, {"spacing_m": 4.1}], ids=str)
def test_moved_channels_are_flagged_and_notes_are_printed(tmp_path, change):
    later = replace(AT, start_ns=AT.start_ns + 10**11, **change)
    for seed, at in enumerate((AT, later)):
        odh4(tmp_path / str(seed), blow(at.distances(range(6)), seed), at)
    rows, notes, _ = run("process", tmp_path / "0", tmp_path / "1")
    assert {row["quality"] for row in rows[6:]} == {"layout_changed" if change else "ok"}
    assert "and 1 more: this layout was never tried" in notes
    assert ("channels lie" in notes) == bool(change)


def test_vsp_stacks_the_shots_of_a_file_and_refuses_a_fibre_that_turns_back(tmp_path):
    depths_m, path = np.arange(100, 340, 4), tmp_path / "well"
    options = "--depths", 100, 336, "--sensor", "geophone", "--interval", 60
    su(path, np.vstack([blow(depths_m, 1), blow(depths_m, 2)]), AT, "<", len(depths_m))
    speeds = [row["velocity_m_s"] for row in run("vsp", path, *options)[0] if "top_m" in row]
    assert speeds == pytest.approx([2300] * 4, rel=0.02)
    su(path, np.vstack([blow(depths_m, 1), blow(depths_m[:25:-1], 2)]), AT)
    assert "down and back up" in str(run("vsp", path, *options)[2])


def test_a_passive_command_takes_a_description(tmp_path):
    np.random.default_rng(3).normal(size=(9000, 4)).astype("<f4").tofile(path := tmp_path / "raw")
    options = (
        "--spacing",
        10,
        "--rate",
        2000,
        "--layout",
        "type=float32,channels=4,axes=time-channel",
    )
    rows, _, error = run("comb", path, *options)
    assert error is None and {row["quality"] for row in rows} == {"no_comb"}
