"""A depth section as SEG-Y, for an interpretation package."""

from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.writing import STACKED, cdp_header
from sweepwatch.errors import InputError

_MOST_SHORT = 2**15 - 1
_TENTHS = -10  # a scalar: divide by so much


def write_depth_section(
    path: Path, image: Floats, z_m: Floats, east_m: Floats, north_m: Floats, title: str
) -> None:
    """`image` is z × trace, on even depths. NaN becomes 0.

    The standard has only times. By custom a metre is then written as a millisecond.
    """
    import segyio

    step_mm = round(1000 * float(z_m[1] - z_m[0]))
    if not 0 < step_mm <= _MOST_SHORT:
        raise InputError("the section's depth step does not fit SEG-Y")
    places_m = enumerate(np.column_stack([east_m, north_m]))
    headers = [cdp_header(n, at_m, bool(np.isfinite(image[:, n]).any())) for n, at_m in places_m]
    first = {109: int(z_m[0])} if z_m[0] % 1 == 0 else {109: round(10 * z_m[0]), 215: _TENTHS}
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(east_m), z_m
    cards = {
        1: title,
        2: f"DEPTH IN METRES, FROM {z_m[0]:g}. THE SAMPLE INTERVAL IS IN MILLIMETRES",
        3: "CDP X (BYTE 181) IS EAST AND CDP Y (BYTE 185) NORTH, IN CM, IN THE SITE FRAME",
        4: "WHAT NO RAY REACHES IS 0. A TRACE WITH NOTHING ELSE HAS TRACE ID 2",
    }
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header(cards | {39: "SEG Y REV1"})
        file.bin.update(hdt=step_mm, dto=step_mm, nart=0, mfeet=1, rev=1, trflag=1, **STACKED)
        for number, (trace, header) in enumerate(zip(image.T, headers, strict=True)):
            file.header[number] = header | {115: len(z_m), 117: step_mm, **first}
            file.trace[number] = np.nan_to_num(trace).astype(np.float32)
