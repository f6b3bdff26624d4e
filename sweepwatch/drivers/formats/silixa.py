"""The properties that Silixa writes alike in TDMS and in HDF5."""

from collections.abc import Callable
from fractions import Fraction

from sweepwatch.timebase import exact_rate

Numbers = Callable[[str], float | None]


def rate_of(number: Numbers) -> Fraction | None:
    """The precise rate counts only where the nominal one could be its rounding."""
    nominal = number("SamplingFrequency[Hz]")
    precise = number("Precise Sampling Frequency (Hz)")
    if nominal and precise and abs(precise - nominal) < 1:
        return exact_rate(precise)
    return exact_rate(nominal) if nominal else None


def spacing_of(number: Numbers) -> float | None:
    resolution_m = number("SpatialResolution[m]")
    return resolution_m and resolution_m * (number("Fibre Length Multiplier") or 1)


def start_of(number: Numbers) -> float | None:
    """The distance counts from the zero that the engineer set, as in Silixa's PRODML."""
    distance_m = number("Start Distance (m)")
    return number("StartPosition[m]") if distance_m is None else distance_m
