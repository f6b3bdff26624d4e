"""Dates and times in their common spellings. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.tables.cells import CellError, plain
from sweepwatch.timebase import DAY_NS, SECOND_NS

_MONTHS = (
    "january januar janvier enero", "february februar février febrero", "march märz mrz mars marzo",
    "april avril abril", "may mai mayo", "june juni juin junio", "july juli juillet julio",
    "august août agosto", "september septembre septiembre", "october oktober octobre octubre",
    "november novembre noviembre", "december dezember desember décembre diciembre",
)  # fmt: skip
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ZONE = r"(?: ?\(?(?:z|utc|gmt)\)?)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
_CLOCK = re.compile(
    r"(?:^|[t_]|,? (?:at )?)(?P<h>\d\d?)(?P<mark>[:.])(?P<m>\d\d)"
    r"(?:(?P=mark)(?P<s>\d\d)(?:[.,](?P<fraction>\d+))?)?(?: ?(?P<half>[ap])\.?m\.?)?"
    rf"{_ZONE}(?: \(?(?:utc|gmt)\)?)?(?P<year> \d{{4}})?$"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)(\d\d)?(?!\d)|$)")
_UNIX = re.compile(r"(\d{9,19})(?:[.,](\d+))?")
_DATE_PATTERN = re.compile(r"\b([dmy])+\W([dmy])+\W([dmy])+")
_NO_ZONE = re.compile(
    r"t?hh?[:.]mm(?:[:.]ss(?:[.,][sf0]+)?)?(?: am/pm)?|\b(?:[mun]?s|iso ?(?:8601)?|unix)\b"
)
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOT_A_TIME = "is not a date and time such as 2026-03-01 12:00:00"


def parse_times(cells: Sequence[str], note: str = "") -> Integers:
    """`note` is what the heading adds: a pattern such as dd/mm/yyyy, a zone, or both."""
    orders, offset_ns = _noted(note)
    each = []
    for row, cell in enumerate(cells):
        found = _readings(" ".join(plain(cell).lower().split()), offset_ns, row)
        if "" not in found:
            orders &= set(found)
            if not orders:
                raise CellError(row, "has its day and month in another order than the rest")
        each.append(found)
    times = []
    for row, found in enumerate(each):
        values = {found[""]} if "" in found else {found[order] for order in orders}
        if len(values) > 1:
            ways = " or ".join(_ORDERS[order] for order in sorted(orders))
            raise CellError(row, f"is ambiguous: it may be {ways}. Write dates as 2026-03-01")
        times.append(values.pop())
        if abs(times[-1]) >= 2**63:
            raise CellError(row, "is outside the years 1678 to 2261")
    return np.array(times, np.int64)


def _noted(note: str) -> tuple[set[str], int | None]:
    """The orders of a date that the note allows, and its offset, or None if that is unclear."""
    note, orders = note.lower(), set(_ORDERS)
    if pattern := _DATE_PATTERN.search(note):
        note, orders = note.replace(pattern[0], ""), {"".join(pattern.groups())}
    zone = re.fullmatch(_ZONE, _NO_ZONE.sub("", note).strip(" ,"))
    return orders, _offset_ns(zone) if zone else None


def _offset_ns(zone: re.Match[str]) -> int:
    minutes = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
    return (-60 if zone["sign"] == "-" else 60) * minutes * SECOND_NS


def _readings(text: str, offset_ns: int | None, row: int) -> dict[str, int]:
    """The time under each possible order of the date, or under "" where there is no doubt."""
    if not text or len(text) > 100:
        raise CellError(row, _NOT_A_TIME)
    if compact := _COMPACT.match(text):
        year, month, day, *clock = compact.groups("00")
        text = f"{year}-{month}-{day} {':'.join(clock)}{text[compact.end() :]}"
    elif unix := _UNIX.fullmatch(text):
        per_unit = 10 ** (9 - 3 * max((len(unix[1]) - 8) // 3, 0))
        return {"": int(Decimal(f"{unix[1]}.{unix[2] or 0}") * per_unit)}
    elif re.fullmatch(r"[+-]?\d+(?:[.,]\d+)?", text):
        raise CellError(row, "is a bare number: format the column as dates, or give Unix seconds")
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    clock_ns, found = 0, _CLOCK.search(text)
    if found and found.start():
        text, clock_ns = text[: found.start()] + (found["year"] or ""), _clock_ns(found, row)
        if found["sign"] or re.search("z|utc|gmt", found[0]):
            offset_ns = _offset_ns(found)
    elif re.search(r":\d\d.* [a-z]{3,5}\b", text):
        raise CellError(row, "names a time zone, which is ambiguous: give an offset such as +01:00")
    if offset_ns is None:
        raise CellError(row, "is in a time zone that the header leaves unclear: use UTC or offsets")
    days = _days(text)
    if not days:
        raise CellError(row, _NOT_A_TIME)
    return {order: day * DAY_NS + clock_ns - offset_ns for order, day in days.items()}


def _clock_ns(clock: re.Match[str], row: int) -> int:
    hour, minute, second = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    # 24:00 ends a day, and second 60 is a leap second: Unix time gives both to what follows.
    late = (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60
    if late or (clock["half"] and hour > 12) or int(clock["hours"] or 0) > 14:
        raise CellError(row, "has no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    fraction_ns = int((clock["fraction"] or "")[:9].ljust(9, "0"))
    return (3600 * hour + 60 * minute + second) * SECOND_NS + fraction_ns


def _days(text: str) -> dict[str, int]:
    parts = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text).strip(" .,"))
    if len(parts) != 3:
        return {}
    named = [index for index, part in enumerate(parts) if not part.isdecimal()]
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = {"": "ymd"}
    elif named:
        orders = {"": "mdy" if named == [0] else "dmy"}
    elif "." in text:
        orders = {"dmy": "dmy"} if int(parts[1]) <= 12 else {"mdy": "mdy"}
    else:
        short_year = "-" in text and len(parts[2]) == 2
        orders = {order: order for order in ("dmy", "mdy", "ymd")[: 2 + short_year]}
    days = {key: _day(dict(zip(order, parts, strict=True))) for key, order in orders.items()}
    return {key: day for key, day in days.items() if day is not None}


def _day(parts: dict[str, str]) -> int | None:
    month = parts["m"]
    if not month.isdecimal():
        matches = [n for n, names in enumerate(_MONTHS, 1) if f" {month}" in f" {names}"]
        month = str(matches[0]) if len(matches) == 1 and len(month) >= 3 else ""
    try:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 2000 if year < 70 else 1900
        elif len(parts["y"]) != 4:
            return None
        return date(year, int(month), int(parts["d"])).toordinal() - _EPOCH_DAY
    except (ValueError, OverflowError):
        return None
