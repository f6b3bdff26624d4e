"""From the times on a logger's own clock to UTC."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.tables.cells import CellError, plain
from sweepwatch.timebase import SECOND_NS

_OFFSET = re.compile(r"\(?(?:utc|gmt|z)? ?(?:([+-]?)(\d\d?)(?::?([0-5]\d))?(?::00|\.0)?)?\)?", re.I)
_STATED = re.compile(r"(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d:?\d\d|[A-Z]\w+/[\w/+-]+")
_ABOUT_ZONE = re.compile(
    r"time ?zone|utc offset|\btime(?:s|stamps?)? (?:are|is|in)\b.*(?:utc|gmt|local|time\b|/)", re.I
)
_QUARTER_S = 900  # clocks change on a quarter of an hour


@lru_cache(maxsize=256)
def zone_of(text: str) -> tzinfo | None:
    """From UTC-7, +01:00 or America/Edmonton. A short name such as CST means several zones."""
    text = plain(text)
    if text and (found := _OFFSET.fullmatch(text)):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        if offset <= timedelta(hours=14):
            return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


def zone_in_title(lines: list[str]) -> str:
    """What the lines above the header say of the zone; the whole line, if it is unclear."""
    for line in filter(_ABOUT_ZONE.search, lines):
        stated = [each for each in _STATED.findall(plain(line)) if zone_of(each)]
        return max(stated, key=len) if stated else line.strip("#,; ")
    return ""


def to_utc(wall_ns: Integers, zone: tzinfo, before_ns: int | None, label: str = "") -> Integers:
    """The hour that comes twice is settled by a `label` such as MDT, or else by the rows' order.

    `before_ns` is the time of the row before these.
    """
    quarters, which = np.unique(wall_ns // (_QUARTER_S * SECOND_NS), return_inverse=True)
    offsets_s = np.array([_offsets_s(int(each), zone, label) for each in quarters])[which]
    if (wrong := ~(offsets_s[:, 0] >= offsets_s[:, 1])).any():
        problem = f"is no time in {label} of {zone}" if label else f"is skipped by clocks in {zone}"
        raise CellError(int(wrong.argmax()), problem)
    early, late = (wall_ns - each.astype(np.int64) * SECOND_NS for each in offsets_s.T)
    times_ns: Integers = early.copy()
    usual_ns = int(np.median(np.diff(wall_ns))) if len(wall_ns) > 1 else 0
    for row in np.flatnonzero(early != late).tolist():
        if (last_ns := int(times_ns[row - 1]) if row else before_ns) is None:
            times_ns[row] = late[row] if usual_ns < 0 else early[row]
            continue
        steps = int(early[row]) - last_ns, int(late[row]) - last_ns
        step = min(steps, key=lambda step: (step * usual_ns < 0, abs(step - usual_ns)))
        times_ns[row] = last_ns + step
    return times_ns


def _offsets_s(quarter: int, zone: tzinfo, label: str) -> tuple[float, float]:
    """The first and the second time that the clock shows this. NaN if the label fits neither."""
    wall = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=quarter * _QUARTER_S)
    folds = [each for each in (wall, wall.replace(fold=1)) if label in ("", each.tzname())]
    offsets = [(each.utcoffset() or timedelta()).total_seconds() for each in folds] or [np.nan]
    return offsets[0], offsets[-1]
