"""Lengths and times by the names that files give their units, in lower case."""

FOOT_M, INCH_M = 0.3048, 0.0254


def _spelt(units: dict[str, float]) -> dict[str, float]:
    """Of each key's words, those after the first also have a plural."""
    found: dict[str, float] = {}
    for spellings, factor in units.items():
        symbol, *words = spellings.split()
        found |= dict.fromkeys((symbol, *words, *(f"{word}s" for word in words)), factor)
    return found


METRES = _spelt({
    "m metre meter": 1, "km kilometre kilometer": 1e3, "cm centimetre centimeter": 1e-2,
    "mm millimetre millimeter": 1e-3, "ft": FOOT_M, "in": INCH_M,
}) | {"foot": FOOT_M, "feet": FOOT_M, "inch": INCH_M, "inches": INCH_M}  # fmt: skip
# The micro sign and the Greek letter look alike, and both are met.
SECONDS = _spelt({
    "s sec second": 1, "ms msec millisecond": 1e-3, "us usec microsec microsecond": 1e-6,
    "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ns nanosecond": 1e-9, "min minute": 60, "h hour": 3600,
    "d day": 86400,
})  # fmt: skip
