"""The surface line on full-wave shots from `sweepwatch model`, which needs Devito.

python -m benchmarks.surface_line [FOLDER]. Shots already in the folder are used again.
"""

import contextlib
import io
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import segyio
from scipy import signal

from sweepwatch.monitor.cli.main import build
from tests.imaging.lines import write_stations, write_survey
from tests.imaging.tables import write_table
from tests.support import json_rows, sweepwatch

RATE_HZ, TOP_HZ, EVERY_M = 1000, 100, 5
SENSORS = {"geophone": "vertical", "fibre": "fibre"}


def earth(folder, seed, soil):
    """Three beds between 200 and 450 m. Returns the table, their two-way times, tops and Vp."""
    rng = np.random.default_rng(seed)
    tops_m = np.r_[0, rng.uniform(200, 240) + np.cumsum(np.r_[0, rng.uniform(70, 100, 2)])]
    vp = rng.uniform(1800, 2200) * np.cumprod(np.r_[1, rng.permutation([1.2, 1.15, 0.88])])
    if soil:
        tops_m = np.insert(tops_m, 1, rng.uniform(6, 14))
        vp = np.insert(vp, 0, rng.uniform(900, 1200))
    q = np.where(vp < 1300, 20, 80)
    table = write_table(folder / f"earth{seed}.csv", top_m=tops_m, vp_m_s=vp, qp=q, qs=q)
    return table, np.cumsum(2 * np.diff(tops_m) / vp[:-1])[-3:], tops_m, vp


def modelled(out, table, sensor, last_m, *options):
    """The traces of each earth."""
    if not out.exists():
        arguments = "model", table, "--out", out, "--surface", 0, last_m, "--every", EVERY_M
        arguments += "--sensor", sensor, "--top", TOP_HZ, "--length", 0.55, *options
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            build()([*map(str, arguments)], standalone_mode=False)
    shots = []
    for path in sorted(out.glob("surface/*.sgy")):
        with segyio.open(path, ignore_geometry=True) as file:
            shots.append(file.trace.raw[:])
    return np.array(shots)


def noisy(shots, seed):
    """White noise, of a fiftieth of the median trace's RMS."""
    sigma = 0.02 * np.median(shots.std(axis=-1))
    return shots + np.random.default_rng(seed).normal(0, sigma, shots.shape)


def report_beds(rows, out, true_s, vp):
    """The stack's peak of the right sign within 8 ms of each bed, and what the command listed."""
    with segyio.open(out / "stack.sgy", ignore_geometry=True) as file:
        middle = np.array_split(file.trace.raw[:], 3)[1]
    times_s = np.arange(10 * middle.shape[1]) / (10 * RATE_HZ)
    stack = signal.resample(np.median(middle, axis=0), len(times_s))
    near = np.abs(times_s - true_s[:, None]) < 0.008
    errors_ms = 1e3 * (times_s[(near * stack * np.diff(vp)[-3:, None]).argmax(axis=1)] - true_s)
    found_s = np.array([row["two_way_s"] for row in rows if row["kind"] == "reflector"])
    listed = (np.abs(found_s - true_s[:, None]) < 0.002).sum()
    return (
        f"beds late by {errors_ms.round(1)} ms, {listed} listed and {len(found_s) - listed} others"
    )


def flat_beds(folder, sensor, seeds, soil):
    """Over flat beds, one shot with a long spread is every shot."""
    is_fibre, shots_m = sensor == "fibre", np.arange(5, 600, 20)
    stations_m = np.arange(0, 601, EVERY_M if is_fibre else 10)
    stations = write_stations(folder / "stations.csv", stations_m, SENSORS[sensor])
    for seed in seeds:
        table, true_s, tops_m, vp = earth(folder, seed, soil)
        options = ("--spacing", vp[0] / 650) * soil
        [shot] = modelled(folder / f"flat-{sensor}{seed}", table, sensor, 600, *options)
        shots = noisy(shot[np.abs(stations_m - shots_m[:, None]) // EVERY_M], seed)
        survey = write_survey(folder, "first", shots, RATE_HZ, shots_m)
        ground = f"{tops_m[1]:.0f} m of soil at {vp[0]:.0f} m/s" if soil else "no soil"
        for given in ([], ["--layers", table])[: 1 + is_fibre]:
            options = "--out", folder / "line", "--json", *given
            done = sweepwatch("surface-line", survey, stations, *options)
            rows = [json.loads(line) for line in done.stdout.splitlines()]
            beds = (
                report_beds(rows, folder / "line", true_s, vp)
                if rows
                else done.stderr.splitlines()[-1]
            )
            print(f"{sensor}, {ground}, velocities {'given' if given else 'picked'}: {beds}")


def diffractor(folder):
    """A body 10 m wide and 6 m thick, 40 m below the first bed, slows by a fifth."""
    shots_m, stations_m = np.arange(10, 500, 30), np.arange(0, 501, EVERY_M)
    table, true_s, tops_m, vp = earth(folder, 20, soil=False)
    x_m, z_m = 265, tops_m[1] + 40
    body = f"top={z_m - 3},base={z_m + 3},vp=-20%,from={x_m - 5},to={x_m + 5}"
    for sensor, kind in SENSORS.items():
        surveys = np.stack(
            [
                modelled(
                    *(folder / f"{sensor}{at_m}", table, sensor, 500),
                    *("--source-at", at_m, 0, "--plume", body, "--bottom", 460),
                )
                for at_m in shots_m
            ],
            axis=1,
        )
        first, repeat = (
            write_survey(folder, name, shots, RATE_HZ, shots_m)
            for name, shots in zip(("first", "repeat"), noisy(surveys, 0), strict=True)
        )
        stations = write_stations(folder / "stations.csv", stations_m, kind)
        for given in ([], ["--layers", table])[sensor == "fibre" :]:
            options = "--baseline", first, "--out", folder / sensor, *given
            rows = json_rows("surface-line", repeat, stations, *options)
            line, change = rows[-2:]
            beds = report_beds(rows, folder / sensor, true_s, vp)
            quarter_m = vp[1] / (line["low_hz"] + line["high_hz"]) / 2
            print(
                f"{sensor}, velocities {'given' if given else 'picked'}: {beds}."
                f" The change is {change['y_m'] - x_m:+.1f} m along and "
                f"{change['depth_m'] - z_m:+.1f} m down, at {change['contrast']:.0f} times the "
                f"rest; a quarter wavelength is {quarter_m:.1f} m"
            )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        folder = Path((*sys.argv[1:], scratch)[0])
        flat_beds(folder, "geophone", range(11, 19), soil=True)
        flat_beds(folder, "fibre", range(21, 25), soil=False)
        flat_beds(folder, "fibre", range(25, 29), soil=True)
        diffractor(folder)
