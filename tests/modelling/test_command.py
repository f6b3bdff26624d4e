import json
import sys

import numpy as np
import pytest
import segyio
from typer.testing import CliRunner

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.cli.main import build

WELL = "--well 30 --depths 40 200"


def run(*arguments):
    """In this process, where the solver is already built."""
    done = CliRunner().invoke(build(), [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def model(tmp_path):
    (tmp_path / "layers.csv").write_text("top_m,vp_m_s\n0,2000\n120,2600\n")
    return lambda options, layers="layers.csv": run(
        "model", tmp_path / layers, "--out", tmp_path / "out", *options.split()
    )


def test_process_and_vsp_find_what_was_modelled(devito, model, tmp_path):
    plume = "--plume top=130,base=140,vp=-5%"
    *shots, _ = model(f"--well 0 --depths 40 240 --source orbital --sweep 6 --noise 0.01 {plume}")
    assert [(each["earth"], each["sense"]) for each in shots] == [
        (earth, sense) for earth in ("baseline", "monitor") for sense in (1, -1)
    ]
    files = [each["file"] for each in shots]
    options = "--pilot", 0, "--baseline", 2
    rows = run("process", *files, *options, "--stack", 2, "--alternating")
    shifts_s = np.array([each["dt_s"] for each in rows[-51:]])
    assert shifts_s[:8] == pytest.approx(0, abs=1e-5)
    assert shifts_s[-15:] == pytest.approx(10 / 2600 * (1 / 0.95 - 1), rel=0.1)
    rows = run("vsp", *files[:2], "--pilot", 0, "--depths", 40, 240, "--sensor", "fibre")
    deep = [row["velocity_m_s"] for row in rows if row["kind"] == "interval" and row["top_m"] > 150]
    assert np.median(deep) == pytest.approx(2600, rel=0.03)
    drawn = sorted(each.name for each in (tmp_path / "out").rglob("*.png"))
    assert drawn == ["gather.png", "model.png", "snapshot.png"]


def test_a_log_gives_shots_with_their_geometry_in_the_headers(devito, model, tmp_path):
    curves = "".join(f"{z / 2} {500 if z < 200 else 400}\n" for z in range(440))
    (tmp_path / "well.las").write_text(
        f"~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\nDEPT.M :\nDT.US/M :\n~A\n{curves}"
    )
    options = "--well 5 --depths 100 200 --every 50 --surface -45 55 --sensor geophone"
    well, surface, _ = model(f"{options} --source-at 5 0 --acoustic", "well.las")
    with segyio.open(well["file"], ignore_geometry=True) as file:
        assert [(h[73], h[81], h[41], h[69]) for h in file.header] == [
            (500, 500, -100 * z, -100) for z in (100, 150, 200)
        ]
        middle, deep = file.trace.raw[1:]
    assert np.correlate(deep, middle, "full").argmax() - (len(deep) - 1) == 20  # 50 m at 400 µs/m
    with segyio.open(surface["file"], ignore_geometry=True) as file:
        assert [header[81] for header in file.header] == [-4500, 500, 5500]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "give receivers"),
        ("--well 30 --depths 200 40", "lesser number first"),
        ("--well nan --depths 40 200", "numbers of metres"),
        (f"{WELL} --every 0.001", "over 20,000 channels"),
        (f"{WELL} --spacing 5", r"too coarse.*needs 1\.67 m"),
        (f"{WELL} --spacing 0.01", "too large"),
        (f"{WELL} --spacing 0.3 --length 900 --every 40", "hours, which is too long"),
        (f"{WELL} --rate 250", "at least 312 Hz"),
        (f"{WELL} --sweep 50", "SEG-Y holds"),
        (f"{WELL} --sweep 5 --source explosive", "cannot --sweep"),
        (f"{WELL} --acoustic --source explosive", "bury this one"),
        ("--surface 0 100 --acoustic", "--sensor geophone"),
        (f"{WELL} --bottom 100", "above a source, a receiver"),
        (f"{WELL} --snapshot 9", "after the response's end"),
        (f"{WELL} --water-table 1", "base of --weathered"),
        (f"{WELL} --weathered 10 0.6 20", "Vp in m/s"),
        (f"{WELL} --plume top=90,base=95,vp=-0.1", "as a percentage"),
        (f"{WELL} --plume top=90,base=80,vp=-10%", "above its base"),
        (f"{WELL} --plume top=90,vp=-10%", "needs top, base and vp"),
        (f"{WELL} --plume top=90,bottom=95,vp=-10%", "not 'bottom=95'"),
        (f"{WELL} --plume top=90,base=95,vp=-50%", "bulk modulus would be negative"),
    ],
)
def test_what_cannot_be_modelled_is_refused_with_its_cause(model, tmp_path, options, cause):
    with pytest.raises(SweepwatchError, match=cause):
        model(options)
    assert not (tmp_path / "out").exists()


def test_shots_of_an_earlier_run_are_not_left_among_the_new(model, tmp_path):
    (earlier := tmp_path / "out" / "well-30" / "monitor-0001.sgy").parent.mkdir(parents=True)
    earlier.write_text("kept")
    with pytest.raises(SweepwatchError, match="from another run"):
        model(WELL)
    assert earlier.read_text() == "kept"


def test_a_missing_devito_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "devito", None)
    with pytest.raises(SweepwatchError, match=r"pip install 'sweepwatch\[model\]'"):
        model(WELL)


def test_a_missing_compiler_is_named(devito, model, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SweepwatchError, match="needs a C compiler"):
        model(WELL)
