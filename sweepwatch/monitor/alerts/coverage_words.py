"""The status's `coverage` in words. It imports no science, so that `status` answers quickly."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

State = Literal["watched", "measured", "learning", "not_measured"]
STATES: tuple[State, ...] = ("watched", "measured", "learning", "not_measured")  # best first


def name_of(well: str, zone: str) -> str:
    return f"{zone} in {well}" if well else zone


def unwatched_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    """The status's `coverage` for people: a line for each well and reason, the worst first."""
    zones: dict[tuple[State, str, str], list[str]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: -STATES.index(row["state"])):
        if row["unwatched"]:
            zones[row["state"], row["well"] or "", row["reason"]].append(row["zone"])
    words = {"measured": "Not judged", "learning": "Learning", "not_measured": "Not measured"}
    return [
        f"{words[state]}: {name_of(well, ', '.join(names))}: {reason}"
        for (state, well, reason), names in zones.items()
    ]


def coverage_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    """How many of the zones that call for it are watched, and then each that is not."""
    watched = sum(row["state"] == "watched" for row in rows)
    wanted = watched + sum(row["unwatched"] and row["role"] != "reference" for row in rows)
    count = f"Zones watched, counted by well: {watched} of {wanted}"
    return [count, *unwatched_lines(rows)] if rows else []


def sensitivity_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    zones = [
        f"{name_of(row['well'] or '', row['zone'])} {1e6 * row['smallest_change_s']:.0f} µs"
        for row in rows
        if row.get("smallest_change_s")
    ]
    return [f"Smallest shift that would fire now: {', '.join(zones)}"] if zones else []
