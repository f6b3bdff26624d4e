"""UTC as integer nanoseconds, and sample rates as exact fractions."""

import math
import struct
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache

from sweepwatch.errors import InputError

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND_NS)


def sample_time_ns(start_ns: int, index: int, rate_hz: Fraction) -> int:
    ticks, per = int(index) * SECOND_NS * rate_hz.denominator, rate_hz.numerator
    return start_ns + (2 * ticks + per) // (2 * per)


@lru_cache(maxsize=256)  # asked for every record of a stream
def exact_rate(rate_hz: float) -> Fraction:
    """The simple fraction that a rate stored in floating point stands for."""
    if not 1e-12 < rate_hz < 1e12:
        raise InputError(f"the sample rate must be a positive number, not {rate_hz}")
    if rate_hz < 1 and (period_s := exact_rate(1 / rate_hz)).denominator <= 100:
        return 1 / period_s
    # Some fraction lies near any rate, so only a rate that was float32 gets float32's latitude.
    single = any(math.isclose(x, _float32(x), rel_tol=1e-14) for x in (rate_hz, 1 / rate_hz))
    for denominator in (1, 10, 100):
        simple = Fraction(rate_hz).limit_denominator(denominator)
        if abs(simple - rate_hz) <= (1.2e-7 if single or denominator == 1 else 1e-10) * rate_hz:
            return simple
    return Fraction(rate_hz).limit_denominator(10**9)


def _float32(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def rate_of_interval(interval_s: float, resolution_s: float = 0.0) -> Fraction:
    """An interval rounded to `resolution_s`, such as 33,333 ns, stands for a round rate."""
    if not 1e-12 < interval_s < 1e9:
        raise InputError(f"the sample interval must be a positive number, not {interval_s}")
    round_hz = float(f"{1 / interval_s:.3g}")
    fine = resolution_s <= 1e-3 * interval_s  # otherwise some round rate always fits
    if fine and round_hz >= 1 and abs(1 / round_hz - interval_s) < 0.7 * resolution_s:
        return exact_rate(round_hz)
    return exact_rate(1 / interval_s)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def from_datetime(moment: datetime) -> int:
    """A moment without a time zone is taken as UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat(timespec="microseconds").replace("+00:00", "Z")


def parse_time(text: str) -> int:
    try:
        return from_datetime(datetime.fromisoformat(text.strip()))
    except ValueError:
        raise InputError(f"{text!r} is not an ISO 8601 time such as 2026-03-01T12:00:00Z") from None
