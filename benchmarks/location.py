"""Hypocentres, their regions and magnitudes against the truth: python -m benchmarks.location.

Each trial is a random layered site with its own events, given to `sw.events` with its defaults.
Waveforms are by rays (tests/location/quakes.py) or, for a full wave, by benchmarks/wavenumber.py.
Arguments are the first seed, the number of sites, and the names of cases. Full waves are kept in
`CACHE`, which must be emptied if the solver or the sites change.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.wavenumber import Wavefield
from sweepwatch.monitor.geophysics.location.hypocentre import CHI_SQUARE_95
from tests.location import trials

EVENTS = 12
CACHE = Path(tempfile.gettempdir()) / "sweepwatch-wavefields"
# The wells, the sensor, the ratio of signal to noise, and the error in each layer's velocities.
CASES = {
    "three": (3, "three-component", 10, 0),
    "strong": (3, "three-component", 300, 0),
    "wrong-layers": (3, "three-component", 10, 0.03),
    "vertical": (3, "vertical", 10, 0),
    "fibre": (3, "fibre", 10, 0),
    "two": (2, "three-component", 10, 0),
    "one": (1, "three-component", 10, 0),
    "one-vertical": (1, "vertical", 10, 0),
    "full-wave": (3, "three-component", 10, 0, True),
    "one-full-wave": (1, "three-component", 10, 0, True),
}


def site(seed, wells, sensor, snr, wrong, full_wave=False):
    """For each event: its slip, its magnitude, and its rows."""
    rng = np.random.default_rng(seed)
    field = trials.Field.random(rng, 3, sensor, 36 if sensor == "fibre" else trials.LEVELS)
    slips, kept = field.random_slips(rng, EVENTS), field.wells <= f"w{wells}"
    velocity = full_wavefield(field, slips, kept, CACHE / f"{seed}.npy") if full_wave else None
    field = trials.Field(
        field.rock, field.places[kept], field.axes[kept], field.wells[kept], sensor
    )
    data, magnitudes = field.record(rng, slips, snr, (None, 150)[seed % 2], velocity)
    with tempfile.TemporaryDirectory() as folder:
        tables = field.tables(Path(folder), *rng.normal(1, wrong, (2, len(field.rock.tops))))
        found = trials.located(data, tables)
    return [(s, m, trials.rows_of(found, s)) for s, m in zip(slips, magnitudes, strict=True)]


def full_wavefield(field, slips, kept, path):
    """It moves the slips to one depth, since each depth takes seconds."""
    for slip in slips:
        slip.place[2] = slips[0].place[2]
    if not path.exists():
        waves, sensors = (
            Wavefield(field.rock, slips[0].place[2], field.places[:, 2]),
            (field.places, field.axes),
        )
        path.parent.mkdir(exist_ok=True)
        np.save(path, np.float32([waves.velocity_m_s(s, *sensors, trials.RATE_HZ) for s in slips]))
    by_time = dict(zip((slip.time_s for slip in slips), np.load(path), strict=True))

    def velocity(slip):
        data = by_time[slip.time_s][kept]
        faded = data * np.minimum(np.arange(data.shape[1])[::-1] / 200, 1)
        return np.pad(faded, ((0, 0), (round((slip.time_s % 0.5 + 0.1) * trials.RATE_HZ), 0)))

    return velocity


def report(name, events):
    placed = [(s, m, rows.dropna(subset="x_m")) for s, m, rows in events]
    placed = [(s, m, rows.iloc[0]) for s, m, rows in placed if len(rows)]
    errors = np.array([np.linalg.norm(trials.error_m(row, s)) for s, _, row in placed])
    held = np.mean([trials.chi_square(row, s) < CHI_SQUARE_95 for s, _, row in placed])
    sizes = np.array([row.magnitude - m for _, m, row in placed])
    counts = [len(rows) for *_, rows in events]
    print(
        f"{name}: {len(events)} events, {np.count_nonzero(counts)} listed, "
        f"{sum(count > 1 for count in counts)} more than once, {len(placed)} located; "
        f"RMS {np.sqrt(np.mean(errors**2)):.1f} m, median {np.median(errors):.1f} m; "
        f"{held:.1%} in their regions; Mw {np.mean(sizes):+.2f} ± {np.std(sizes):.2f}, "
        f"{np.mean(np.abs(sizes) <= 0.2):.0%} within 0.2"
    )


def main(first="1000", sites="10", *names):
    for name in names or CASES:
        began_s, seeds = time.process_time(), range(int(first), int(first) + int(sites))
        report(name, [event for seed in seeds for event in site(seed, *CASES[name])])
        print(f"  {time.process_time() - began_s:.0f} s of CPU")


if __name__ == "__main__":
    main(*sys.argv[1:])
