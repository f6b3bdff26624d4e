"""UTC as integer nanoseconds, and sample rates as exact fractions."""

import math
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from sweepwatch.errors import InputError

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND_NS)


def sample_time_ns(start_ns: int, index: int, rate_hz: Fraction) -> int:
    return start_ns + round(index * SECOND_NS / rate_hz)


def exact_rate(rate_hz: float) -> Fraction:
    """The simple fraction that a rate stored in floating point stands for."""
    if not math.isfinite(rate_hz) or rate_hz <= 0:
        raise InputError(f"the sample rate must be a positive number, not {rate_hz}")
    for denominator in (1, 10, 100):
        simple = Fraction(rate_hz).limit_denominator(denominator)
        if abs(simple - rate_hz) <= 1.2e-7 * rate_hz:  # the resolution of float32
            return simple
    return Fraction(rate_hz).limit_denominator(10**9)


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
