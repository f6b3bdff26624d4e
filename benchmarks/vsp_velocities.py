"""Interval velocities on full-wave earths, against their true ones.

python -m benchmarks.vsp_velocities EARTH.npz ...
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.shots import RATE_HZ, Shots
from sweepwatch.monitor.cli.imaging.shots import stacked
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks
from sweepwatch.monitor.workers.imaging.vsp import process_line
from tests.imaging.earths import relative_errors
from tests.support import write_segy

SHOTS = 4


def errors(path: Path, well: str, offset_m: float, seed: int) -> np.ndarray:
    source = Shots(path, well, seed)
    depths_m = source.earth["depth_m"]
    line = ReceiverLine("", "fibre", 1 + np.arange(len(depths_m)), np.outer(depths_m, (0, 0, 1)))
    with TemporaryDirectory() as scratch:
        files = [
            write_segy(Path(scratch, f"{n}.sgy"), source.shot("dry", (-1) ** n), RATE_HZ, 60 * n)
            for n in range(SHOTS)
        ]
        with stacked(files, files, "0", None) as found:
            result = process_line(SourceStacks((offset_m, 0, 0), *found[:2]), line, None, 20)
    return relative_errors(result.profile.model.intervals, *source.earth["model"][:2])


if __name__ == "__main__":
    for well, offset_m in (("near", 60), ("far", 260)):
        found = [errors(Path(each), well, offset_m, n) for n, each in enumerate(sys.argv[1:])]
        missed = [int(((np.abs(e) > 0.03) & (np.abs(e) > 2 * s)).sum()) for e, s in found]
        error, sigma = np.hstack(found)
        known = np.isfinite(error)
        error, sigma = error[known], sigma[known]
        rms, stated, scaled = (np.sqrt(np.mean(x**2)) for x in (error, sigma, error / sigma))
        print(
            f"{offset_m} m: {known.sum()} intervals, {(~known).sum()} null. Error: mean "
            f"{error.mean():+.1%}, RMS {rms:.1%}, worst {np.abs(error).max():.1%}. Stated: RMS "
            f"{stated:.1%}. Their ratio: RMS {scaled:.2f}, under 2 in "
            f"{np.mean(np.abs(error) < 2 * sigma):.1%}. Beyond both 3% and 2σ, by earth: {missed}"
        )
