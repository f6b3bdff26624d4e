"""The receivers in one well: which channel is which level and component, and where they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask

# Design choices, which bound the cost of a fibre: the levels searched for guided waves, and how
# many more are searched for events. A fifth of a fibre then still has 29 levels.
MOST_CASING_LEVELS, _FINER = 48, 3
MOST_LEVELS = _FINER * MOST_CASING_LEVELS

# Design choices: a string counts as evenly spaced if most gaps are near the median gap.
_SPACING_TOLERANCE = 0.02
_LEAST_EVEN_SHARE = 0.6

# The last letters of channel names, as SEED has them, in the order axial, north, east.
_COMPONENT_CODES = ("ZNE", "Z12", "ZYX")


@dataclass(frozen=True)
class ReceiverArray:
    """Levels run from the top down. `rows` is level × component: axial first, then north, east."""

    rows: Integers
    along_m: Floats | None = None  # of each level, down the well; None where it is not known
    fibre: bool = False
    azimuths_rad: Floats | None = None  # of each level's north component, clockwise from north
    in_well: bool = True  # or else on the surface, where it has no casing and no up or down
    casing_levels: Integers | None = None  # those searched for guided waves; None for all

    @classmethod
    def even(cls, channels: int, spacing_m: float | None, components: int = 1) -> "ReceiverArray":
        """Levels `spacing_m` apart, with the top one at 0 m."""
        rows = np.arange(channels).reshape(-1, components)
        along_m = spacing_m * np.arange(len(rows), dtype=float) if spacing_m else None
        return cls(rows, along_m)

    @property
    def axial(self) -> Integers:
        return self.rows[:, 0]

    @property
    def three_component(self) -> bool:
        return bool(self.rows.shape[1] == 3)

    @property
    def spacing_m(self) -> float | None:
        """The median gap between levels."""
        if self.along_m is None or len(self.along_m) < 2:
            return None
        return float(np.median(np.diff(self.along_m)))

    @property
    def clamp_spacing_m(self) -> float | None:
        """None unless these are evenly spaced geophones, since only those make a comb."""
        spacing_m = self.spacing_m
        if self.fibre or not self.in_well or not spacing_m or self.along_m is None:
            return None
        even = np.abs(np.diff(self.along_m) / spacing_m - 1) < _SPACING_TOLERANCE
        return spacing_m if np.mean(even) > _LEAST_EVEN_SHARE else None


def levels_by_name(names: Sequence[str], channels: Integers) -> Integers | None:
    """Channel numbers as level × (axial, north, east), or None if the names do not say.

    Beside three-component stations, one with only a vertical has −1 for its horizontals.
    """
    levels: dict[str, dict[str, int]] = {}
    for channel in channels.tolist() if names else ():
        name = names[channel].upper()
        levels.setdefault(name[:-1], {})[name[-1:]] = channel
    if sum(map(len, levels.values())) < len(channels):  # a name twice
        return None
    for codes in _COMPONENT_CODES:
        kinds = {frozenset(each) for each in levels.values()}
        if kinds - {frozenset("Z")} == {frozenset(codes)}:
            return np.array([[each.get(code, -1) for code in codes] for each in levels.values()])
    return None


def levels_by_position(
    channels: Integers,
    positions_m: Floats,
    axes: Floats,
    is_axial: Mask,
    fibre: bool,
    three_component: bool,
    in_well: bool = True,
) -> tuple[Integers, ReceiverArray] | None:
    """Group one well's channels into levels, from the top down.

    Parameters
    ----------
    channels
        The numbers of the well's channels, all of one kind of sensor.
    positions_m, axes
        Channel × (east, north, down) for the whole stream: where each is, and which way it points.
    is_axial
        Whether each channel of the stream points along the well.
    fibre
        Of a fibre loop one leg is used, thinned to `MOST_LEVELS`.
    three_component
        Whether to look for two horizontals at each level. If any level lacks them, none are used.
    in_well
        On the surface, the levels keep the order of their channels.

    Returns
    -------
    The channel numbers as level × component, and the array that they form. Its `along_m` is the top
    level's depth plus the distance along the string. None if no axial channel has a position.
    """
    axial = channels[is_axial[channels] & np.isfinite(positions_m[channels]).all(axis=1)]
    if not len(axial):
        return None
    depths_m, casing_levels = positions_m[axial, 2], None
    if not in_well:
        axial = axial[:: -(-len(axial) // MOST_LEVELS)]
    elif fibre:
        bottom = len(axial) - 1 - int(depths_m[::-1].argmax())
        axial = axial[: bottom + 1] if 2 * bottom >= len(axial) - 2 else axial[bottom:][::-1]
        step = -(-len(axial) // MOST_CASING_LEVELS)
        kept = np.isin(np.arange(len(axial)) % step, np.arange(_FINER) * step // _FINER)
        axial, casing_levels = axial[kept], np.flatnonzero(np.flatnonzero(kept) % step == 0)
    else:
        axial = axial[np.argsort(depths_m, kind="stable")]
    levels = axial[:, None]
    if three_component:
        across = np.setdiff1d(channels, axial)
        pairs = [across[(positions_m[across] == positions_m[row]).all(axis=1)] for row in axial]
        if all(len(pair) == 2 for pair in pairs):
            levels = np.column_stack([axial, [_north_first(axes, pair) for pair in pairs]])
    steps_m = np.linalg.norm(np.diff(positions_m[axial], axis=0), axis=1)
    along_m = positions_m[axial[0], 2] + np.append(0, np.cumsum(steps_m))
    rows = np.arange(levels.size).reshape(levels.shape)
    return levels, ReceiverArray(rows, along_m, fibre, None, in_well, casing_levels)


def _north_first(axes: Floats, pair: Integers) -> Integers:
    """Order two horizontals so that the second is a quarter turn clockwise of the first."""
    (east, north, _), (next_east, next_north, _) = axes[pair]
    return pair if north * next_east >= east * next_north else pair[::-1]
