"""Febus A1: blocks of time × distance, which may overlap."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    Reader,
    as_slice,
    check_size,
    longest_span,
    missing,
    overlap,
)
from sweepwatch.drivers.formats.coding import is_wide
from sweepwatch.drivers.formats.hdf5.dataset import (
    check_stored,
    groups,
    is_array,
    load_filters,
    number,
    opened,
    stamps,
    values,
)
from sweepwatch.drivers.formats.stamps import FAR_APART
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, rate_of_interval, sample_time_ns, to_ns

_JITTER = 0.05  # of a block: stamps come from the computer


def febus(file: Any) -> Reader | None:
    zones = [
        (source, zone, data)
        for machine in groups(file).values()
        for name, source in groups(machine).items()
        if name.startswith("Source") and "time" in source
        for zone in groups(source).values()
        for data in zone.values()
    ]
    if not zones:
        return None
    series = [
        (source, zone, data)
        for source, zone, data in zones
        if is_array(data, 3) and not re.search("spectr|psd|fft|fbe", data.name, re.I)
    ]
    if not series:
        raise FormatError(
            f"holds Febus spectra or band energies in {zones[0][2].name}, and no time series"
        )
    reader = FebusFile(*series[0])
    if len(series) > 1:
        note = f"only {series[0][2].name} of {len(series)} is read"
        reader.note(note)
    return reader


class FebusFile(Reader):
    def __init__(self, source: Any, zone: Any, data: Any) -> None:
        self._path, self._name = Path(data.file.filename), data.name
        blocks, rows, channels = data.shape
        check_size(channels, blocks * rows)
        stamps_ns = stamps(source["time"], blocks)[0]
        if not len(stamps_ns):
            raise FormatError("is a Febus file to which no blocks have been written")
        check_stored(data, len(stamps_ns) / blocks)
        steps_s = np.diff(stamps_ns) / SECOND_NS
        interval_s, self._kept = _block_shape(zone, rows, steps_s)
        self._skip, rate_hz = (rows - self._kept) // 2, rate_of_interval(interval_s)
        steps = steps_s / (self._kept * interval_s)
        whole = np.maximum(np.rint(steps), 1).astype(np.int64)
        spanned = (whole.sum(dtype=float) + 1) * self._kept
        if far := spanned > longest_span(channels, len(stamps_ns) * self._kept * channels):
            whole[:] = 1
        self.wide = is_wide(data.dtype.str)
        self._firsts = (np.concatenate([[0], np.cumsum(whole)]) * self._kept).tolist()
        stray = float(np.abs(steps - whole).max(initial=0))
        origin_ns = to_ns((*values(zone, "Origin"), 0, 0)[1] / 1000)
        strain = re.search(r"strain(?!.?rate)", data.name.rpartition("/")[2], re.I)
        self.layout = Layout(
            channels,
            self._firsts[-1] + self._kept,
            rate_hz,
            sample_time_ns(int(stamps_ns[0]) + origin_ns, self._skip, rate_hz),
            spacing_m=number(zone, "Spacing"),
            first_m=_first_m(zone),
            gauge_length_m=number(zone, "GaugeLength"),
            unit="nanostrain" if strain else "nanostrain/s",
            gaps=int((whole > 1).sum()),
            problem=Quality.TIMING if far or stray > 4 * _JITTER else Quality.OK,
            unfinished=len(stamps_ns) < blocks,
            notes=(f"block timestamps stray by up to {stray:.1%} of a block",)
            * (stray > 1e-3 and not far),
        )
        if far:
            self.note(FAR_APART)

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples, self.kind)
        with opened(self._path) as file:
            dataset = file[self._name]
            load_filters(dataset)
            for block, first in enumerate(self._firsts):
                own, place = overlap(first, self._kept, samples)
                if own.stop > own.start:
                    rows = slice(self._skip + own.start, self._skip + own.stop)
                    data[:, place] = dataset[block, rows, as_slice(channels)].T
        return data


def _first_m(zone: Any) -> float | None:
    origin_m, spacing_m = number(zone, "Origin"), number(zone, "Spacing")
    if origin_m is None or not spacing_m:
        return None
    return origin_m + (number(zone, "Extent") or 0) * spacing_m


def _block_shape(zone: Any, rows: int, steps_s: Floats) -> tuple[float, int]:
    """The sample interval, and the rows of a block that the next does not repeat.

    Files that were resampled keep stale attributes. What counts is that a block reaches the next.
    """
    stated_s = [1000 / each for name in ("BlockRate", "FreqRes") if (each := number(zone, name))]
    if len(steps_s):
        usual_s = np.quantile(steps_s, 0.5, method="lower")
        block_s = float(steps_s[np.abs(steps_s - usual_s) <= 0.2 * abs(usual_s)].mean())
    else:
        block_s = stated_s[0] if stated_s else 0.0
    intervals_s = [each / 1000 for each in values(zone, "Spacing")[1:2]]
    intervals_s += [1 / each for each in values(zone, "SamplingRate")[:1] if each]
    interval_s = next((each for each in intervals_s if rows * each > (1 - _JITTER) * block_s), None)
    if interval_s is None or block_s < 0:
        raise FormatError("holds Febus blocks that do not join up, and no continuous time series")
    percent = number(zone, "Overlap", "BlockOverlap")
    counts = [each / interval_s for each in stated_s]
    counts += [rows / (1 + each / 100) for each in (percent, 0, 100) if each is not None]
    found = block_s / interval_s or rows
    kept = next((each for each in counts if abs(each / found - 1) < _JITTER), found)
    return interval_s, min(max(round(kept), 1), rows)
