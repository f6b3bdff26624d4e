"""Dates and times in their common spellings. The order of day and month is never guessed."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import lru_cache

import numpy as np

from sweepwatch.arrays import Integers, Mask
from sweepwatch.drivers.tables.cells import CellError, plain
from sweepwatch.drivers.tables.zones import to_utc, zone_of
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
_DATE_PATTERN = re.compile(r"\b([dmy])+\W([dmy])+\W([dmy])+", re.IGNORECASE)
_ISO = re.compile(r"(?:19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?Z?", re.ASCII)
_NO_ZONE = re.compile(
    r"t?hh?[:.]mm(?:[:.]ss(?:[.,][sf0]+)?)?(?: am/pm)?|\b(?:[mun]?s|ts|iso ?(?:8601)?|unix)\b",
    re.IGNORECASE,
)
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOT_A_TIME = "is not a date and time such as 2026-03-01 12:00:00"


@dataclass
class DateOrder:
    """The orders of day, month and year that all of a column's dates so far allow."""

    allowed: set[str] = field(default_factory=lambda: set(_ORDERS))

    def narrow(self, cell: str, row: int) -> tuple[dict[str, int], bool]:
        found, in_utc = _readings(" ".join(plain(cell).lower().split()), row)
        if "" not in found:
            if self.allowed.isdisjoint(found):
                raise CellError(row, "has its day and month in another order than the rest")
            self.allowed &= set(found)
        return found, in_utc

    def settle(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if len(self.allowed) == 1:
                return
            with suppress(CellError):  # it is told of when its turn comes
                self.narrow(cell, 0)


def parse_times(cells: Sequence[str], note: str = "") -> Integers:
    """`note` is what the heading adds: a pattern such as dd/mm/yyyy, a zone, or both."""
    orders, label = split_note(note)
    times_ns, in_utc = wall_times(cells, DateOrder(orders))
    if label and not in_utc.all():
        if not (zone := zone_of(label)):
            problem = "is in a time zone that the header leaves unclear: use UTC or offsets"
            raise CellError(int(in_utc.argmin()), problem)
        times_ns[~in_utc] = to_utc(times_ns[~in_utc], zone, None)
    return times_ns


def wall_times(
    cells: Sequence[str], order: DateOrder, elsewhere: Iterable[str] = ()
) -> tuple[Integers, Mask]:
    """What the clock showed, and which cells state their own offset and so are in UTC already.

    The cells `elsewhere` in the column are looked at only if these leave the order in doubt.
    """
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            stamps = np.array([cell.removesuffix("Z") for cell in cells], "datetime64[ns]")
            return stamps.astype(np.int64), np.array([cell[-1] == "Z" for cell in cells], bool)
    each = [order.narrow(cell, row) for row, cell in enumerate(cells)]
    times = []
    for row, (found, _) in enumerate(each):
        if "" not in found and len({found[name] for name in order.allowed}) > 1:
            order.settle(elsewhere)
        values = {found[""]} if "" in found else {found[name] for name in order.allowed}
        if len(values) > 1:
            ways = " or ".join(_ORDERS[name] for name in sorted(order.allowed))
            raise CellError(row, f"is ambiguous: it may be {ways}. Write dates as 2026-03-01")
        times.append(values.pop())
        if abs(times[-1]) >= 2**63 - DAY_NS:
            raise CellError(row, "is outside the years 1678 to 2261")
    return np.array(times, np.int64), np.array([in_utc for _, in_utc in each], bool)


def split_note(note: str) -> tuple[set[str], str]:
    """The orders of a date that a heading's note allows, and what it says of the zone."""
    orders = set(_ORDERS)
    if pattern := _DATE_PATTERN.search(note):
        note, orders = note.replace(pattern[0], ""), {"".join(pattern.groups()).lower()}
    return orders, _NO_ZONE.sub("", note).strip(" ,")


def _offset_ns(zone: re.Match[str]) -> int:
    minutes = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
    return (-60 if zone["sign"] == "-" else 60) * minutes * SECOND_NS


def _readings(text: str, row: int) -> tuple[dict[str, int], bool]:
    """The time under each possible order of the date, or under "" where there is no doubt.

    And whether the text gave its own offset.
    """
    offset_ns = None
    if not text or len(text) > 100:
        raise CellError(row, _NOT_A_TIME)
    if compact := _COMPACT.match(text):
        year, month, day, *clock = compact.groups("00")
        text = f"{year}-{month}-{day} {':'.join(clock)}{text[compact.end() :]}"
    elif unix := _UNIX.fullmatch(text):
        per_unit = 10 ** (9 - 3 * max((len(unix[1]) - 8) // 3, 0))
        return {"": int(Decimal(f"{unix[1]}.{unix[2] or 0}") * per_unit)}, True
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
    days = _days(text)
    if not days:
        raise CellError(row, _NOT_A_TIME)
    clock_ns -= offset_ns or 0
    return {order: day * DAY_NS + clock_ns for order, day in days.items()}, offset_ns is not None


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


@lru_cache(maxsize=64)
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
