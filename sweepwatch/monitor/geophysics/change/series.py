"""What the detector is given, and the table in which it keeps a series' past."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Mask

SIGNS = {"up": (1,), "down": (-1,), "either": (1, -1)}
FALSE_ALERTS_PER_YEAR = 0.02
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S

# A table has a row for each value, or for each block of values. Covariates fill the last columns.
TIME, VALUE, SIGMA, NUISANCE, ALLOWANCE, RESIDUAL, COVARIATES = range(7)

_LEAST_RUN = 5  # one more than the usual stack, which a series need not declare
_USUAL_STACK = 4


class Point(NamedTuple):
    value: float
    sigma: float = 0.0  # 0 where none is given
    # The most of the value that an outside cause can be. It counts from its own usual value.
    nuisance: float | None = None
    weather: float = 0.0  # one standard deviation of the bias that the weather may have left
    covariates: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class Sensitivity:
    signs: tuple[int, ...] = (1, -1)
    min_change: float = 0.0
    min_fraction: float = 0.0  # of the level
    stack: int = 1  # how many neighbouring values share their raw data
    false_alerts_per_year: float = FALSE_ALERTS_PER_YEAR
    cycles: bool = True  # whether the series may follow the day and the year
    latches: bool = False  # a change ends only by coming back

    @property
    def run(self) -> int:
        """Values that a change must last. One bad shot is in `stack`, and must not do it alone."""
        return max(_LEAST_RUN, self.stack + 1)

    @property
    def likely_stack(self) -> int:
        """The stack that is tried beside none at all."""
        return self.stack if self.stack > 1 else _USUAL_STACK

    @property
    def prompt(self) -> int:
        """Values in which a step fills the stack and then makes a run."""
        return self.run + self.likely_stack - 1

    def floor(self, level: float) -> float:
        return max(self.min_change, self.min_fraction * abs(level))


def middle(values: Floats) -> float:
    """The median, several times sooner than NumPy's for a few values."""
    ordered, count = np.sort(values), len(values)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2


def in_blocks(table: Floats, width: int) -> Floats:
    """The median of each `width` rows, counted from the newest. A column with none is NaN."""
    count = len(table) // width
    blocks = np.sort(table[len(table) - count * width :].reshape(count, width, -1), axis=1)
    known = np.maximum(np.isfinite(blocks).sum(axis=1, keepdims=True), 1)
    halves = (np.take_along_axis(blocks, at, 1)[:, 0] for at in (known // 2, (known - 1) // 2))
    return np.asarray(sum(halves) / 2)


def fair(table: Floats, sigma: float) -> Mask:
    """The rows whose allowance for weather is within the noise of that of the driest quarter."""
    allowances = table[:, ALLOWANCE]
    return np.asarray(allowances <= np.sort(allowances)[len(table) // 4] + 2 * sigma)
