"""The sensors of one well, as the passive methods see them."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers


@dataclass(frozen=True)
class String:
    """Levels run from the top down. `rows` is level × component: axial first, then north, east."""

    rows: Integers
    along_m: Floats | None = None  # of each level, down the well; None where it is not known
    fibre: bool = False
    turns_rad: Floats | None = None  # the azimuth of each level's north component

    @classmethod
    def even(cls, channels: int, spacing_m: float | None, components: int = 1) -> "String":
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
        if self.along_m is None or len(self.along_m) < 2:
            return None
        return float(np.median(np.diff(self.along_m)))
