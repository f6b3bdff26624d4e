"""Positions along a deviated well or a trench."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.tables import Table, read_table
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.streams import Point

_SURVEY = ("md_m", "inclination_deg", "azimuth_deg")
_POINTS = ("x_m", "y_m", "z_m")
_SLACK_M = 0.01
_SHARPEST_BEND = np.radians(170)


def direction(azimuth_deg: ArrayLike, inclination_deg: ArrayLike) -> Floats:
    """Unit vectors, from an azimuth clockwise of north and an angle from straight down."""
    turn, tilt = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(inclination_deg))
    vectors = np.stack([np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)], -1)
    return np.where(np.abs(vectors) < 1e-15, 0, vectors)


def follow(
    path: Path, head_m: Point | None, along_m: Floats, columns: Sequence[str] = ()
) -> tuple[Floats, Floats]:
    """Positions and unit tangents. The table is a survey if a head is given, and else points."""
    table = _read(path, bool(head_m), columns)
    if head_m:
        offsets_m, tangents = _along_survey(table, along_m)
        return offsets_m + head_m, tangents
    points = np.column_stack([table.numbers(name) for name in _POINTS])
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    steps = np.diff(points, axis=0)
    lengths_m = np.linalg.norm(steps, axis=1)
    index, past_m = _segments(table, np.append(0, np.cumsum(lengths_m)), along_m)
    tangents = (steps / lengths_m[:, None])[index]
    return points[index] + past_m[:, None] * tangents, tangents


def _read(path: Path, survey: bool, columns: Sequence[str]) -> Table:
    try:
        return read_table(path, _SURVEY if survey else _POINTS, columns=columns)
    except InputError as error:
        try:
            read_table(path, _POINTS if survey else _SURVEY)
        except InputError:
            raise error from None
    kind = "a list of points, which takes no" if survey else "a deviation survey, which needs"
    raise InputError(f"{path} is {kind} head_m")


def _along_survey(table: Table, along_m: Floats) -> tuple[Floats, Floats]:
    """By minimum curvature: between two stations the hole is an arc of a circle."""
    depths_m, tilts, turns = (table.numbers(name, name == "azimuth_deg") for name in _SURVEY)
    if (wrong := np.isnan(turns) & (tilts != 0)).any():
        raise table.fault("azimuth_deg", int(wrong.argmax()), "holds no value")
    turns = np.nan_to_num(turns)  # a vertical station has no azimuth
    if (wrong := (np.diff(depths_m, prepend=-1) <= 0) | (depths_m < 0)).any():
        raise table.fault("md_m", int(wrong.argmax()), "is not deeper than the station before")
    if (wrong := (tilts < 0) | (tilts > 180)).any():
        raise table.fault("inclination_deg", int(wrong.argmax()), "is not from 0 to 180")
    if len(table) and depths_m[0] > 0:  # a survey is tied to a vertical start
        depths_m, tilts, turns = (np.append(0, each) for each in (depths_m, tilts, turns))
    index, past_m = _segments(table, depths_m, along_m)
    stations, lengths_m = direction(turns, tilts), np.diff(depths_m)
    above, below = stations[:-1], stations[1:]
    bends = np.arccos(np.clip((above * below).sum(axis=1), -1, 1))
    if bends.max() > _SHARPEST_BEND:
        raise InputError(f"{table.path}: the well turns right round between two stations")
    tops_m = np.cumsum(np.vstack([np.zeros(3), _chords(above, below, lengths_m, bends)]), axis=0)
    share, bend = past_m / lengths_m[index], bends[index]
    weights = [(part * np.sinc(part * bend / np.pi))[:, None] for part in (1 - share, share)]
    tangents = weights[0] * above[index] + weights[1] * below[index]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return tops_m[index] + _chords(above[index], tangents, past_m, share * bend), tangents


def _chords(first: Floats, last: Floats, lengths_m: Floats, bends: Floats) -> Floats:
    ratio = np.sinc(bends / 2 / np.pi) / np.cos(bends / 2)
    chords: Floats = (first + last) / 2 * (lengths_m * ratio)[:, None]
    return chords


def _segments(table: Table, marks_m: Floats, along_m: Floats) -> tuple[Integers, Floats]:
    """The stretch that each distance falls in, and how far into it."""
    if len(marks_m) < 2:
        raise InputError(f"{table.path} needs at least two different rows")
    if along_m.min() < 0 or along_m.max() > marks_m[-1] + _SLACK_M:
        raise InputError(f"{table.path} runs from 0 to {marks_m[-1]:.2f} m: along_m goes past it")
    index = np.minimum(np.searchsorted(marks_m, along_m, "right") - 1, len(marks_m) - 2)
    return index, along_m - marks_m[index]
