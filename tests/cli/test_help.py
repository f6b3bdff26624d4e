import re
import subprocess
import sys

import numpy as np
from typer.main import get_command

from sweepwatch.monitor.cli.main import build
from tests.support import ROOT, sweepwatch, write_segy
from tests.synthetic import Survey

COMMANDS = get_command(build()).commands


def test_help_lists_every_command_once_and_in_full():
    text = sweepwatch("--help").stdout
    assert sorted(re.findall(r"^  ([a-z][a-z-]*)  ", text, re.MULTILINE)) == sorted(COMMANDS)
    assert "..." not in text.partition("\n")[2]


def test_the_manual_names_every_command_and_uses_only_real_flags():
    manual = "\n".join(
        page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
    )
    assert [
        name for name in COMMANDS if not re.search(f"(sweepwatch |`){name}[ `\n]", manual)
    ] == []
    for name, rest in re.findall(r"(?:^|`)sweepwatch ([a-z][a-z-]*)([^`#|\n]*)", manual, re.M):
        command = COMMANDS[name]
        parts = (command, *getattr(command, "commands", {}).values())
        flags = {flag for part in parts for p in part.params for flag in p.opts + p.secondary_opts}
        assert set(re.findall(r"--[a-z][a-z0-9-]*", rest)) <= flags | {"--help"}, (name, rest)


def test_process_starts_without_the_slow_imports(tmp_path):
    shot = write_segy(tmp_path / "0.sgy", Survey().shot(np.random.default_rng(1))[0])
    assert sweepwatch("process", shot, "--pilot", 0).returncode == 0  # fills the kernels' cache
    command = [sys.executable, "-X", "importtime", "-m", "sweepwatch", "process", shot, "--pilot=0"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imported
    assert not re.search(r"\| +(numba|scipy|matplotlib|obspy|h5py)$", imported, re.MULTILINE)
