"""Layouts known only from published descriptions. Each gives None for a file not its own.

Their readers say so in a note. When one has been tried on real files, it belongs with the vendors'.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sweepwatch.drivers.formats import silixa
from sweepwatch.drivers.formats.base import FormatError, Reader, even_spacing
from sweepwatch.drivers.formats.hdf5.dataset import (
    Matrix,
    groups,
    is_array,
    moment,
    number,
    rate,
    stamped_clock,
    text,
    time_axis_of,
    values,
)
from sweepwatch.drivers.formats.stamps import Clock
from sweepwatch.timebase import SECOND_NS, rate_of_interval

_UNTRIED = "this layout was never tried on a real file: check the axes, rate and start"
_END_SLACK = 2  # samples: an end may be that of the last sample, or of the next


def _untried(data: Any, time_axis: int, clock: Clock, **about: Any) -> Reader:
    return Matrix(data, time_axis, replace(clock, notes=(*clock.notes, _UNTRIED)), **about)


def carina(file: Any) -> Reader | None:
    """Silixa's, with its properties at the top. SamplingFrequency is from before decimation."""
    if not is_array(data := file.get("Fiber"), 2) or not (rate_hz := rate(file, "Samplerate")):
        return None
    start_us = number(file, "StartTime")
    start_ns = round(start_us) * 1000 if start_us else moment(file, "GPSTimeStamp")
    step_m = silixa.spacing_of(lambda name: number(file, name))
    first_m, spacing_m = None, None
    if step_m and len(places := _places(file, data.shape[1])):
        first_m = (silixa.start_of(lambda name: number(file, name)) or 0) + step_m * float(
            places[0]
        )
        spacing_m = even_spacing(step_m * places)
    return _untried(
        data,
        0,
        Clock.steady(start_ns, rate_hz, len(data)),
        first_m=first_m,
        spacing_m=spacing_m,
        gauge_length_m=number(file, "GaugeLength"),
        unit="counts",
    )


def _places(file: Any, columns: int) -> Any:
    """Each column's channel. The map lists those, or else each channel's column, if it has one."""
    listed = np.array(values(file, "ChannelMap") or range(columns), float)
    if len(listed) == columns:
        return listed
    kept = np.flatnonzero(listed >= 0)
    if len(kept) != columns:
        raise FormatError(f"has {columns} channels, but its ChannelMap places {len(kept)}")
    return kept[listed[kept].argsort()].astype(float)


def odh4(file: Any) -> Reader | None:
    """OptaSense's."""
    data, rate_hz = file.get("raw_data"), rate(file, "sampling rate Hz")
    if not is_array(data, 2) or not rate_hz:
        return None
    start_ns, end_ns, axis = moment(file, "starttime"), moment(file, "endtime"), 1
    if start_ns and end_ns:
        stated = (end_ns - start_ns) * rate_hz / SECOND_NS
        if abs(data.shape[0] - stated) <= _END_SLACK < abs(data.shape[1] - stated):
            axis = 0
    spacing_m, first = number(file, "channel spacing m"), number(file, "channel_start")
    return _untried(
        data,
        axis,
        Clock.steady(start_ns, rate_hz, data.shape[axis]),
        first_m=None if first is None or not spacing_m else first * spacing_m,
        spacing_m=spacing_m,
        gauge_length_m=number(file, "GL m"),
        unit=text(file, "raw_data_units"),
    )


def uptech(file: Any) -> Reader | None:
    acquisition = groups(file).get("Acquisition", {})
    if not is_array(data := acquisition.get("StrainRate"), 2):
        return None
    axis = time_axis_of(data, [], times := acquisition.get("Time"))
    if not (clock := stamped_clock(times, data.shape[axis], rate(data, "acquisition_frequency"))):
        return None
    return _untried(
        data,
        axis,
        clock,
        spacing_m=number(data, "sampling_interval"),  # along the fibre, despite its name
        gauge_length_m=number(data, "gauge_length"),
        unit="1/s",
    )


def ai4eps(file: Any) -> Reader | None:
    """The event files of the AI4EPS archive, which PhaseNet-DAS reads."""
    if not is_array(data := file.get("data"), 2) or not (interval_s := number(data, "dt_s")):
        return None
    clock = Clock.steady(moment(data, "begin_time"), rate_of_interval(interval_s), data.shape[1])
    return _untried(data, 1, clock, spacing_m=number(data, "dx_m"), unit=text(data, "unit"))
