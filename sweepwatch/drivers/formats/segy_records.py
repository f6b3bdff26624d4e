"""Which traces of a SEG-Y file were recorded together."""

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.formats.base import check_shots, day_of_year_ns
from sweepwatch.drivers.formats.segy_headers import Headers, Table
from sweepwatch.timebase import SECOND_NS

# Sorting codes of stacks and of gathers by midpoint or offset, whose record numbers are not shots.
_PROCESSED = (2, 3, 4, 7, 8, 9)
_BY_RECEIVER = 6


def times_ns(table: Table) -> list[int | None]:
    clocks = list(map(tuple, table["clock"].tolist()))
    known = {clock: day_of_year_ns(*clock) for clock in set(clocks)}
    return [known[clock] for clock in clocks]


def records_of(table: Table, headers: Headers) -> list[Integers]:
    """Each record's rows: by record number, by trace numbers that start again, or by time."""
    count, sorting = len(table), headers.binary(3229)
    if sorting in _PROCESSED or count == 1:
        return [np.arange(count)]
    per_record = headers.binary(3213, "H")
    sizes = per_record, per_record + headers.binary(3215, "H")
    times = np.array([each or 0 for each in times_ns(table)])
    records, moments = _numbered(table["record"]), _numbered(times)
    # Some writers count traces in the record number.
    lone_shots = moments.max() + 1 == count or sorting == _BY_RECEIVER
    if records.max() and (records.max() + 1 < count or lone_shots):
        return _groups(records)
    period = _period(table["number"])
    if period > 1 and (period in sizes or times[0] != times[period]):
        return _groups(np.arange(count) // period)
    if moments.max() and times.all():
        groups = _groups(moments)
        interval_us = headers.binary(3217, "H") or int(table["interval"][0])
        length_ns = 1000 * interval_us * int(table["samples"][0])
        # Times are cut to the second. Two of them may only be a few late channels.
        apart = np.diff(np.unique(times)).min() > length_ns - SECOND_NS
        apart &= len(groups) > 2 or per_record != count
        if len(set(map(len, groups))) == 1 and (len(groups[0]) in sizes or apart):
            return groups
    return [np.arange(count)]


def _period(numbers: Integers) -> int:
    """After how many they start again, or 0."""
    again = np.flatnonzero(numbers == numbers[0])
    period = int(again[1]) if len(again) > 1 else 0
    return period if (numbers[period:] == numbers[: len(numbers) - period]).all() else 0


def _numbered(values: Integers) -> Integers:
    """From 0, in the order in which each value is first met."""
    _, firsts, kinds = np.unique(values, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(firsts))[kinds])


def _groups(numbers: Integers) -> list[Integers]:
    check_shots(int(numbers.max()) + 1)
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
