"""Which column a heading stands for, and what it adds to the name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sweepwatch.drivers.tables.cells import key, plain
from sweepwatch.drivers.tables.units import stem_and_unit, unit_of
from sweepwatch.errors import InputError

# Other names for a column, as `key` gives them, the likeliest first. An elevation is no depth.
_USUAL = {
    "time": "timestamp datetime dateandtime datetimestamp tmstamp ts utc unixtime epoch "
    "sampletime readingtime eventtime logtime recordtime date",
    "time_s": "traveltime firstbreak firstarrival arrivaltime picktime pick tt t",
    "timezone": "tz utcoffset gmtoffset tzoffset",
    "value": "val reading pressure",
    "sigma": "uncertainty stderr",
    "unit": "units uom engunits engineeringunits unitofmeasure",
    "tag": "tagname tagid pointname point parameter variable signal sensor sensorid name",
    "quality": "status",
    "md_m": "measureddepth depthmd mdepth dept depth",
    "inclination_deg": "inc incl inclin deviation devi dev",
    "azimuth_deg": "azi azim az azm hazi",
    "channel": "channelnumber channelno chan ch",
    "well": "wellname borehole",
    "x_m": "easting east",
    "y_m": "northing north",
    "z_m": "tvd depth",
    "top_m": "topdepth depthtop layertop toptvd ztop depth tvd z",
    "vp_m_s": "pvelocity pwavevelocity velocityp pvel velp vpv velocity",
    "vs_m_s": "svelocity swavevelocity shearvelocity velocitys svel vels vsv",
    "density_kg_m3": "rho rhob dens bulkdensity",
    "qp": "q",
    "wave": "phase wavetype",
    **{f"source_{axis}_m": f"s{axis} src{axis}" for axis in "xyz"},
    **{f"receiver_{axis}_m": f"r{axis} rec{axis}" for axis in "xyz"},
}
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_NUMERIC = re.compile(r"-?\d[\d.,/:-]*(?:$|[ TeE])")
_WORD_BREAK = re.compile(r",? in |[_ ,/]+|(?<=[a-z])(?=[A-Z])")
_CLOCK_NOTE = re.compile(r"(?:utc|gmt) ?(?:[+-][\d:]+)?|local", re.IGNORECASE)
# P_in is an inlet's pressure, and WH_T a wellhead's temperature.
_NO_SUFFIX = frozenset(("1", "c", "d", "f", "h", "k", "t", "v", "in"))


@dataclass(frozen=True)
class Column:
    place: int
    rank: int  # the lowest is the best claim to the name
    note: str  # what the heading adds to the name: a unit, a zone or a pattern
    declared: str  # the unit that the name itself, or the user, gives it


@lru_cache(maxsize=4096)
def split_heading(cell: str) -> tuple[str, str]:
    """Both `depth (ft)` and `depth_ft` are depth in ft."""
    cell = plain(cell)[:200]
    if found := _BRACKETS.fullmatch(cell):
        stem, note = split_heading(found[1])
        if not note or stem_and_unit(found[1].strip())[1]:
            return found[1], found[2]
        return stem, f"{note} {found[2]}"
    for gap in _WORD_BREAK.finditer(cell):
        rest = cell[gap.end() :]
        if _CLOCK_NOTE.fullmatch(rest) or (rest.lower() not in _NO_SUFFIX and unit_of(rest)):
            return cell[: gap.start()], rest
    return cell, ""


def parse_naming(pairs: Sequence[str], wanted: Sequence[str]) -> dict[str, tuple[str, str]]:
    """From NAME=HEADING, each column's heading and unit: md_ft=Depth is md_m, in feet."""
    names = {key(stem_and_unit(name)[0]): name for name in wanted}
    naming = {}
    for pair in pairs:
        given, _, heading = (part.strip() for part in pair.partition("="))
        stem, unit = (given, "") if key(given) in names else split_heading(given)
        if key(stem) not in names or not heading:
            raise InputError(
                f"{pair!r} names no column: write NAME=HEADING, with one of {', '.join(wanted)}"
            )
        naming[names[key(stem)]] = heading, unit
    return naming


def find_columns(
    cells: Sequence[str], wanted: Sequence[str], naming: Mapping[str, tuple[str, str]]
) -> dict[str, list[Column]]:
    """For each name, the columns with the best claim to it. More than one is a doubt."""
    claims: dict[str, list[Column]] = {}
    for place, cell in enumerate(cells):
        if _NUMERIC.match(cell) and not any(cell.startswith(each) for each, _ in naming.values()):
            continue  # most lines that are tried are data
        own = {name: _claim(place, cell, name, naming.get(name)) for name in wanted}
        if found := [(claim.rank, name, claim) for name, claim in own.items() if claim]:
            _, name, claim = min(found, key=lambda each: each[0])
            claims.setdefault(name, []).append(claim)
    best = {name: min(each.rank for each in found) for name, found in claims.items()}
    return {name: [c for c in found if c.rank == best[name]] for name, found in claims.items()}


def _claim(place: int, cell: str, name: str, given: tuple[str, str] | None) -> Column | None:
    whole, stem, note = _keys(cell)
    if given:
        if key(given[0]) not in (whole, stem):
            return None
        return Column(place, -2 + (key(given[0]) != whole) - (given[0] == cell), note, given[1])
    own_stem, own_unit = stem_and_unit(name)
    if whole == key(name):
        return Column(place, 0, note if unit_of(note) or not own_unit else "", own_unit)
    if stem == key(name):
        return Column(place, 1, note, own_unit)
    if name == "time" and stem in ("localtime", "localdatetime", "localtimestamp"):
        return Column(place, 99, note or "local", "")
    usual = [key(own_stem), *_USUAL.get(name, "").split()]
    if whole in usual and not unit_of(note):
        stem, note = whole, ""
    elif stem not in usual:
        inner, declared = split_heading(split_heading(cell)[0])  # as in depth_ft (KB)
        return Column(place, 98, note, declared) if declared and key(inner) in usual else None
    return Column(place, 2 + 2 * usual.index(stem) + (not note), note, "")


@lru_cache(maxsize=4096)
def _keys(cell: str) -> tuple[str, str, str]:
    stem, note = split_heading(cell)
    return key(cell), key(stem), note
