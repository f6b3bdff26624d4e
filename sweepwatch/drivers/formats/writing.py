"""Gathers as SEG-Y and miniSEED, for other people's software."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.timebase import format_time, to_datetime

_BLOCK = 256  # channels
_MOST_SHORT = 32767  # some readers take SEG-Y's two-byte fields as signed
MOST_SEGY_SAMPLES = _MOST_SHORT
_CENTIMETRES = -100  # a scalar: divide by so much
_LIVE, _DEAD = 1, 2
# The binary header of a stacked section: one trace to an ensemble, horizontally stacked.
STACKED = {"ntrpr": 1, "fold": 1, "tsort": 4}


@dataclass(frozen=True)
class Outgoing:
    """A gather whose first sample is at the trigger."""

    time_ns: int
    rate_hz: float
    samples: int
    read: Callable[[slice], Floats]
    good: Sequence[bool]
    source_m: tuple[float, float, float] | None
    receivers_m: Floats  # NaN where unknown
    remarks: Sequence[str]
    is_stack: bool = False  # then `receivers_m` are its midpoints

    def traces(self, convert: Callable[[Floats], Floats] = np.asarray) -> Iterator[Floats]:
        for first in range(0, len(self.good), _BLOCK):
            block = convert(self.read(slice(first, first + _BLOCK)))
            yield from np.ascontiguousarray(block, np.float32)


def write_segy(path: Path, gather: Outgoing) -> None:
    """Revision 1. Its interval is whole microseconds, so other rates are resampled, not rounded."""
    import segyio

    exact_us = 1e6 / gather.rate_hz
    interval_us = min(max(math.floor(exact_us + 1e-6), 1), _MOST_SHORT)
    step = interval_us / exact_us
    count = math.floor((gather.samples - 1) / step + 1e-6) + 1
    if count > MOST_SEGY_SAMPLES:
        raise InputError(f"{count} samples a trace are too many for SEG-Y: use --format miniseed")
    spec = segyio.spec()
    spec.format, spec.tracecount = 5, len(gather.good)
    spec.samples = np.arange(count) * interval_us / 1000
    lines = [
        *gather.remarks,
        f"FIRST SAMPLE AT THE TRIGGER, UTC {format_time(gather.time_ns)}",
        "COORDINATES: X EAST, Y NORTH, IN CM. DEPTH IS NEGATIVE ELEVATION",
        "CHANNEL = TRACE NUMBER - 1. FLAGGED CHANNELS HAVE TRACE ID 2",
    ]
    cards = {n: line.encode("ascii", "replace").decode()[:76] for n, line in enumerate(lines, 1)}
    traces = gather.traces(lambda block: _resampled(block, step, count))
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            cards | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        )
        ntrpr = spec.tracecount if spec.tracecount <= _MOST_SHORT else 0
        file.bin.update(hdt=interval_us, dto=interval_us, ntrpr=ntrpr, nart=0)
        file.bin.update(mfeet=1, rev=1, trflag=1, **(STACKED if gather.is_stack else {}))
        for channel, trace in enumerate(traces):
            file.header[channel] = _trace_header(gather, channel) | {115: count, 117: interval_us}
            file.trace[channel] = trace


def cdp_header(trace: int, place_m: Floats, live: bool) -> dict[int, int]:
    """A section's trace, from 0, by the byte numbers of the standard. The line is in-line 1."""
    return {
        **dict.fromkeys((1, 5, 21, 193), trace + 1),
        **{25: 1, 29: _LIVE if live else _DEAD, 71: _CENTIMETRES, 189: 1},
        **{181: _centimetres(place_m[0]), 185: _centimetres(place_m[1])},
    }


def _centimetres(place_m: float) -> int:
    """0 where it is not known."""
    if abs(place_m) > 2e7:
        raise InputError("a coordinate beyond 20,000 km does not fit SEG-Y")
    return round(100 * float(np.nan_to_num(place_m)))


def _trace_header(gather: Outgoing, channel: int) -> dict[int, int]:
    """By the byte numbers of the standard."""
    moment = to_datetime(gather.time_ns).timetuple()
    source, receiver = np.array(gather.source_m or (np.nan,) * 3), gather.receivers_m[channel]
    places = {73: source[0], 77: source[1], 49: source[2]}
    places |= {81: receiver[0], 85: receiver[1], 41: -receiver[2]}
    offset_m = np.nan_to_num(np.hypot(*(receiver - source)[:2]))
    clock = moment.tm_year, moment.tm_yday, moment.tm_hour, moment.tm_min, moment.tm_sec
    return {
        **dict.fromkeys((1, 5, 13), channel + 1),
        **dict.fromkeys((69, 71), _CENTIMETRES),
        **{byte: _centimetres(place) for byte, place in places.items()},
        **dict(zip(range(157, 167, 2), clock, strict=True)),
        9: 1,
        29: _LIVE if gather.good[channel] else _DEAD,
        37: round(offset_m),
        89: 1,  # lengths
        167: 4,  # UTC
        **(cdp_header(channel, receiver, gather.good[channel]) if gather.is_stack else {}),
    }


def _resampled(block: Floats, step: float, count: int) -> Floats:
    """At every `step` samples, by the traces' own Fourier series."""
    if abs(step - 1) < 1e-9:
        return block
    from scipy import fft, signal

    size = 2 * fft.next_fast_len(block.shape[1])
    spectra = fft.rfft(block, size)
    spectra[:, 1:-1] *= 2
    resampled: Floats = signal.czt(spectra, count, np.exp(2j * np.pi * step / size)).real / size
    return resampled


def write_miniseed(path: Path, gather: Outgoing) -> None:
    """Version 2, in float32. The station is the channel's number; flagged channels are left out."""
    from pymseed import DataEncoding, MS3Record

    record = MS3Record()
    record.formatversion, record.reclen, record.encoding = 2, 4096, DataEncoding.FLOAT32
    with path.open("wb") as file:
        for channel, trace in enumerate(gather.traces()):
            if gather.good[channel]:
                location, station = divmod(channel, 100_000)
                record.sourceid = f"FDSN:XX_{station:05d}_{location:02d}_G_X_X"
                record.samprate, record.starttime = gather.rate_hz, gather.time_ns // 1000 * 1000
                file.writelines(record.generate(trace, "f"))
