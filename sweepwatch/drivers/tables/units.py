"""The unit that ends a column's name, as in depth_m, against the unit that a table states."""

import re

from sweepwatch.drivers.tables.cells import key, plain

_SUFFIX = re.compile(r"_(m|s|hz|pa|kpa|mpa|bar|psi|mm|deg|m_s|s_km|mm_h|kg_m3)$")
_SPELLINGS = {r"°|º|degrees?": "deg", r"met(?:re|er)s?": "m", r"sec(?:ond)?s?": "s"}
_KNOWN = re.compile(
    r"utc|ft|feet|deg|rad|%|bar|psi[ag]?|k?g/(?:c?m\^?3|cc)|[kcmμu]?(?:m|s|hz|pa)(?:/(?:k?m|s|h))?"
)


def stem_and_unit(name: str) -> tuple[str, str]:
    """The unit is "" where the name has none."""
    found = _SUFFIX.search(name)
    return (name[: found.start()], found[1]) if found else (name, "")


def is_unit(text: str) -> bool:
    return bool(_KNOWN.fullmatch(_short(text)))


def unit_fits(name: str, unit: str) -> bool:
    """A unit that is left unsaid fits any name."""
    own = stem_and_unit(name)[1]
    return not own or key(_short(unit)) in ("", key(own))


def _short(unit: str) -> str:
    for spelling, short in _SPELLINGS.items():
        unit = re.sub(spelling, short, unit, flags=re.IGNORECASE)
    return plain(unit).casefold()
