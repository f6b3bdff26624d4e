"""An array whose axes have coordinates, as DASCore and xarray give it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError
from sweepwatch.drivers.formats.coding import Trace, is_wide, width
from sweepwatch.drivers.formats.hdf5.dataset import along_fibre
from sweepwatch.drivers.formats.hdf5.netcdf import LONGEST_DELAY_S
from sweepwatch.drivers.formats.raw import Traces
from sweepwatch.drivers.formats.stamps import clock_of
from sweepwatch.timebase import SECOND_NS


def set_down(
    samples: NDArray[Any], times: NDArray[Any], along_m: Floats | None, target: Path, **about: Any
) -> Traces:
    """`samples` are channel × time. `times` are dates, or else times after the trigger."""
    if samples.dtype.kind not in "iuf":
        raise FormatError(f"holds values of type {samples.dtype}, and no time series")
    resolution_ns = 1
    if (kind := times.dtype.kind) in "Mm":
        stamps_ns = times.astype(f"{kind}8[ns]").view(np.int64)
    else:
        stamps_ns = np.rint(times.astype(float) * SECOND_NS).astype(np.int64)
        resolution_ns += int(2 * np.spacing(np.abs(times).max()) * SECOND_NS)
    clock = clock_of(stamps_ns, None, resolution_ns).within_reach(len(samples))
    if kind != "M" and abs(stamps_ns[0]) < LONGEST_DELAY_S * SECOND_NS:
        clock, about["delay_s"] = replace(clock, start_ns=None), int(stamps_ns[0]) / SECOND_NS
    if along_m is not None:
        about |= along_fibre(along_m)
    pieces, coding = [], "=f8" if is_wide(samples.dtype.str) else "=f4"
    with target.open("wb") as file:
        for row in samples:
            at = file.tell()
            pieces.append(
                [Trace(at + width(coding) * k, n, coding, lead=lead) for lead, n, k in clock.runs]
            )
            file.write(row.astype(coding).tobytes())
    return Traces(clock.layout(len(samples), **about), target, pieces)
