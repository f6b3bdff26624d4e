"""`migrate` on sweeps through an exact earth."""

import csv
import json

import numpy as np
import pytest
import segyio
from typer.testing import CliRunner

import sweepwatch as sw
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.main import build
from tests.migration.surveys import Survey, straight_well
from tests.support import write_segy

RATE_HZ, COUNT, BODY_M = 500, 3500, (160, 0, 415)
SWEPT = "--pilot", 0, "--alternating"
OPTIONS = *SWEPT, "--depths", 480, 10, "--offset", 250, "--sensor", "fibre"
COMPARED = "--baseline", 2, "--reference-depths", 200, 300
USUAL, BARE = (*OPTIONS, *COMPARED), (*SWEPT, *COMPARED)


def write_shots(folder, positions_m, body_m):
    """Rain and a body come with the third shot."""
    survey, rng = Survey(positions_m, beds={345: 0.1}), np.random.default_rng(1)
    t, hz = np.arange(COUNT) / RATE_HZ - 0.3, np.fft.rfftfreq(COUNT, 1 / RATE_HZ)
    pilot = np.sin(2 * np.pi * (10 * t + 11 * t**2)) * np.clip(5 * np.minimum(t, 4.5 - t), 0, 1)
    for number, state in enumerate(2 * [{"echo": 0.3}] + 2 * [{"bodies": {body_m: 10}}]):
        fibre = np.fft.irfft(survey.spectra(hz, **state) * 1j * hz / 70 * np.fft.rfft(pilot))
        fibre += rng.normal(0, 0.05, fibre.shape)
        write_segy(folder / f"{number}.sgy", np.vstack([pilot, fibre]), RATE_HZ, number)
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    """The deepest channel is first."""
    return write_shots(tmp_path_factory.mktemp("shots"), straight_well(count=80)[::-1], BODY_M)


def migrate(*arguments):
    done = CliRunner().invoke(build(), ["migrate", *map(str, arguments)], catch_exceptions=False)
    return done.stdout.splitlines()


def cells(*arguments):
    return [json.loads(line) for line in migrate(*arguments, "--json")]


def strongest(rows):
    seen = [row for row in rows if row["change"] is not None]
    assert len(rows) / 10 < len(seen) < len(rows)
    return max(seen, key=lambda row: abs(row["change"]))


def test_it_finds_the_body_and_writes_the_sections(shots, tmp_path):
    rows = cells(*shots, *USUAL, "--out", tmp_path)
    found = strongest(rows)
    assert found["x_m"] == pytest.approx(BODY_M[0], abs=20)
    assert found["z_m"] == pytest.approx(BODY_M[2], abs=12)
    assert abs(found["change"]) > 5 * found["noise"]
    with (tmp_path / "section.csv").open() as table:
        assert len(list(csv.DictReader(table))) == len(rows)
    assert (tmp_path / "section.png").read_bytes().startswith(b"\x89PNG")
    with segyio.open(tmp_path / "change.sgy", ignore_geometry=True) as file:
        trace, sample = np.unravel_index(
            np.abs(file.trace.raw[:]).argmax(), file.trace.raw[:].shape
        )
        assert (file.header[trace][181] / 100, file.samples[sample]) == (found["x_m"], found["z_m"])
        assert file.trace[trace][sample] == pytest.approx(found["change"])
        assert file.header[0][29] == 2


def test_a_deviated_well_gives_one_image_in_the_command_and_the_library(tmp_path):
    well_m, source_m = straight_well((90, 0, 10), (290, 0, 480), 80), (1000, -500, 0)
    paths = write_shots(tmp_path, well_m, (170, 0, 415))
    places_m = well_m[:, [1, 0, 2]] + source_m  # so that the well lies to the north
    table = tmp_path / "well.csv"
    lines = [f"{n},{x},{y},{z}" for n, (x, y, z) in enumerate(places_m, 1)]
    table.write_text("\n".join(["channel,x_m,y_m,z_m", *lines]))
    rows = cells(*paths, *BARE, "--geometry", table, "--source", *source_m)
    found = strongest(rows)
    assert (found["x_m"], found["z_m"]) == pytest.approx((170, 415), abs=20)

    first = sw.deconvolve(sw.read(paths[0]), pilot=0)
    gathers = [
        sw.deconvolve(sw.read(path), pilot=0, like=first, sense=(-1) ** number)
        for number, path in enumerate(paths)
    ]
    stacks, options = (sw.stack(gathers[:2]), sw.stack(gathers[2:])), {"source_m": source_m}
    options["reference_depths_m"] = 200, 300
    array = {"geometry": np.vstack([source_m, places_m]), "sensor": "fibre"}
    for placed in ({"geometry": table}, array):
        image = sw.migrate(*stacks, **options, **placed)
        assert image.azimuth_deg == pytest.approx(0)
        for name in ("baseline", "change", "noise"):
            expected = np.array([row[name] for row in rows], float)
            np.testing.assert_allclose(image[name].values.ravel(), expected, 1e-3, 1e-5)
    for wrong, words in (
        ({"geometry": places_m, "sensor": "fibre"}, "each of 81 channels"),
        ({"geometry": array["geometry"]}, "sensor is"),
        ({"geometry": -array["geometry"], "sensor": "fibre"}, "not elevation"),
    ):
        with pytest.raises(InputError, match=words):
            sw.migrate(*stacks, **options, **wrong)
    table.write_text(
        "\n".join(["channel,x_m,y_m,z_m,well", *(f"{e},w{e[0] < '5'}" for e in lines)])
    )
    with pytest.raises(InputError, match="choose those of one"):
        sw.migrate(*stacks, **options, geometry=table)


def test_a_table_of_layers_is_used_and_a_wrong_one_refused(shots, tmp_path):
    table = tmp_path / "layers.csv"
    table.write_text("top_m,vp_m_s\n0,2400\n380,3600\n")
    heading, _, *lines = map(str.split, migrate(*shots, *USUAL, "--layers", table))
    rows = [dict(zip(heading, map(float, line), strict=True)) for line in lines]
    assert max(rows, key=lambda row: abs(row["change"]))["z_m"] > 425
    table.write_text("top_m,vp_m_s\n0,700\n")
    with pytest.raises(InputError, match="misses the first breaks"):
        migrate(*shots, *USUAL, "--layers", table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--baseline", 4, "--reference-depths", 200, 300), "leaves no shot"),
        (("--baseline", 2, "--reference-depths", 300, 200), "no channel lies between"),
        ((*COMPARED, "--source", 0, 0, 0), "or with --geometry and --source"),
    ],
)
def test_what_cannot_be_compared_is_refused(shots, options, words):
    with pytest.raises(InputError, match=words):
        migrate(*shots, *OPTIONS, *options)
