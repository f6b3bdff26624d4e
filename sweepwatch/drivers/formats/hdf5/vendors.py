"""Layouts that interrogators write. Each function gives None for a file that is not its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweepwatch.drivers.formats import silixa
from sweepwatch.drivers.formats.base import FormatError, Reader, even_spacing
from sweepwatch.drivers.formats.hdf5.dataset import (
    Matrix,
    groups,
    is_array,
    metres,
    moment,
    number,
    rate,
    stamped_clock,
    text,
    time_axis_of,
    values,
)
from sweepwatch.drivers.formats.stamps import Clock
from sweepwatch.quality import Quality
from sweepwatch.timebase import rate_of_interval, sample_time_ns

_NO_RATE = "states no sample rate"


def prodml(file: Any) -> Reader | None:
    """Silixa, OptaSense, Sintela and others."""
    acquisition = groups(file).get("Acquisition")
    parts = groups(acquisition).values() if acquisition else ()
    raws = [each for each in parts if is_array(each.get("RawData"), 2)]
    if not raws:
        return None
    raw = raws[0]
    data, times = raw["RawData"], raw.get("RawDataTime")
    axis = time_axis_of(data, values(data, "Dimensions"), times)
    rate_hz = rate(raw, "OutputDataRate")
    clock = stamped_clock(times, data.shape[axis], rate_hz)
    start_ns = moment(data, "PartStartTime") or moment(times, "PartStartTime")
    if clock is None:
        if not (rate_hz := rate_hz or rate(acquisition, "PulseRate")):
            raise FormatError(_NO_RATE)
        start_ns = start_ns or moment(acquisition, "MeasurementStartTime")
        clock = Clock.steady(start_ns, rate_hz, data.shape[axis])
    elif clock.start_ns is None:
        clock = replace(clock, start_ns=start_ns)
    if len(raws) > 1:
        clock = replace(clock, notes=(*clock.notes, f"only {raw.name} of {len(raws)} is read"))
    spacing_m = metres(acquisition, "SpatialSamplingInterval")
    loci = (number(node, "StartLocusIndex") for node in (raw, acquisition))
    locus = next((each for each in loci if each is not None), None)
    reader = Matrix(
        data,
        axis,
        clock,
        spacing_m=spacing_m,
        first_m=None if locus is None or not spacing_m else locus * spacing_m,
        gauge_length_m=metres(acquisition, "GaugeLength"),
        unit=text(raw, "RawDataUnit"),
    )
    if "optasense" in (text(acquisition, "VendorCode") or "").lower():
        reader.variant = "OptaSense PRODML"
    return reader


def optodas(file: Any) -> Reader | None:
    header, data = groups(file).get("header"), file.get("data")
    if header is None or not is_array(data, 2) or number(header, "time") is None:
        return None
    names = values(header, "dimensionNames")
    if names and "time" not in names:
        raise FormatError(f"is OptoDAS over {' and '.join(names)}, and holds no time series")
    axis = names.index("time") if names else 0
    along, across = (header.get(f"dimensionRanges/dimension{n}") for n in (axis, 1 - axis))
    if not (interval_s := number(along, "unitScale") or number(header, "dt")):
        raise FormatError(_NO_RATE)
    rate_hz = rate_of_interval(interval_s)
    # Seconds in float64 are good to a quarter of a microsecond.
    time_ns = round((number(header, "time") or 0) * 1e6) * 1000
    start_ns = sample_time_ns(time_ns, round(number(along, "min") or 0), rate_hz)
    # dx is the spacing before channels were thinned out.
    numbers = values(header, "channels")
    first = numbers[0] if numbers else number(across, "min")
    channels = np.array(numbers or [0, 1], float)
    step_m = number(across, "unitScale") or number(header, "dx") or 0
    reader = Matrix(
        data,
        axis,
        Clock.steady(start_ns, rate_hz, data.shape[axis]),
        number(header, "dataScale") or 1.0,
        spacing_m=even_spacing(channels * step_m),
        first_m=None if first is None or not step_m else float(first) * step_m,
        gauge_length_m=number(header, "gaugeLength"),
        unit=text(header, "unit"),
    )
    if lost := values(header, "missingSamples"):
        gaps = 1 + int((np.diff(lost) > 1).sum())
        notes = ("the interrogator lists samples as missing",)
        reader.layout = replace(reader.layout, gaps=gaps, problem=Quality.GAP, notes=notes)
    return reader


def terra15(file: Any) -> Reader | None:
    product = text(file, "data_product")
    group = groups(file).get("data_product") or groups(file).get(product or "")
    if not product or group is None or not is_array(data := group.get("data"), 2):
        return None
    if any(word in product.lower() for word in ("spectr", "psd", "fft", "fbe", "rms")):
        raise FormatError(f"is Terra15 {product}, and holds no time series")
    interval_s = number(data, "dT") or number(file, "dt_computer", "dT")
    rate_hz = rate_of_interval(interval_s) if interval_s else None
    frame = round(number(data, "nT", "frame_shape") or number(file, "frame_size", "nT") or 0)
    for name in ("gps_time", "posix_time"):
        if clock := stamped_clock(group.get(name), len(data), rate_hz, frame):
            return Matrix(
                data,
                0,
                clock,
                spacing_m=number(file, "dx"),
                first_m=number(file, "sensing_range_start"),
                gauge_length_m=number(file, "gauge_length"),
                unit=text(file, "data_product_units"),
            )
    raise FormatError("is a Terra15 file to which no samples have been written")


def ap_sensing(file: Any) -> Reader | None:
    data, server = file.get("DAS"), groups(file).get("ProcessingServer")
    if not is_array(data, 2) or server is None:
        return None
    if not (rate_hz := rate(server, "DataRate")):
        raise FormatError(_NO_RATE)
    about, daq = file.get("Metadata"), file.get("DAQ")
    zone, stamp = text(about, "Timezone") or "UTC", text(about, "Timestamp") or ""
    clock = Clock.steady(moment(about, "Timestamp"), rate_hz, len(data))
    if zone not in ("UTC", "UTC+0") and not any(mark in stamp[10:] for mark in "Z+-"):
        clock = replace(clock, notes=(f"the start is in {zone}, and is taken as UTC",))
    length_m = (number(daq, "PositionEnd") or 0) - (number(daq, "PositionStart") or 0)
    spacing_m = number(server, "SpatialSampling") or length_m / max(data.shape[1], 1) or None
    return Matrix(
        data,
        0,
        clock,
        spacing_m=spacing_m,
        first_m=number(daq, "PositionStart"),
        gauge_length_m=number(server, "GaugeLength"),
        unit=text(data, "Unit"),
    )


def silixa_acoustic(file: Any) -> Reader | None:
    """Neubrex keeps its samples under the same name."""
    data = file.get("Acoustic")
    if not is_array(data, 2):
        data = file.get("Fiber")
    if not is_array(data, 2):
        return None
    interval_s = number(data, "TimeSamplingInterval(seconds)")
    rate_hz = silixa.rate_of(lambda name: number(data, name))
    if not (rate_hz := rate_hz or (rate_of_interval(interval_s) if interval_s else None)):
        raise FormatError(_NO_RATE)
    names = "GPSTimeStamp", "GPSTimeStamp(UTC)", "ISO8601 Timestamp", "CPUTimeStamp"
    reader = Matrix(
        data,
        0,
        Clock.steady(moment(data, *names, "CPUTimeStamp(UTC)"), rate_hz, len(data)),
        spacing_m=silixa.spacing_of(lambda name: number(data, name))
        or number(data, "SpatialSamplingInterval"),
        first_m=number(data, "StartPosition")
        if interval_s
        else silixa.start_of(lambda name: number(data, name)),
        gauge_length_m=number(data, "GaugeLength"),
        unit=text(data, "DataPhysicalUnit"),
    )
    reader.variant = "Neubrex" if interval_s else None
    return reader
