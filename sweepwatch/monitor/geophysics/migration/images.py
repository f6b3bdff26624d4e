"""What one source and one well see: a depth section, and its strips in plan view.

Amplitudes are reflections over the direct wave that made them, so about reflection coefficients.
"""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Mask

# The envelope of Gaussian noise passes k σ with probability exp(−k² / 2). A strip holds at most
# some hundred independent cells, so noise alone marks fewer than one strip in 2,500.
CHANGED_SIGMAS = 5.0


@dataclass(frozen=True)
class MigratedSection:
    """The vertical plane through a source and a well. Images are z × x, and NaN where not seen.

    They are damped where the illumination is poor, so that noise is no stronger at the edges.
    """

    source_m: tuple[float, float, float]
    azimuth_deg: float  # of x, clockwise from north
    x_m: Floats  # from the source toward the well
    z_m: Floats
    baseline: Floats  # positive where the rock below is harder
    change: Floats  # the monitor less the matched baseline
    noise: Floats  # one σ of `change`, with what the weather may have left
    illumination: Floats  # a cell's signal-to-noise power over the best at its depth, 0 to 1

    @property
    def seen(self) -> Mask:
        return np.isfinite(self.change)

    def plan_m(self) -> tuple[Floats, Floats]:
        """The site's x and y of each column."""
        angle = np.radians(self.azimuth_deg)
        east, north, _ = self.source_m
        return east + self.x_m * np.sin(angle), north + self.x_m * np.cos(angle)


@dataclass(frozen=True)
class Strip:
    """A range of depths in plan view: evenly spaced points from the source toward the well.

    A point stands for `step_m` along the line, and for `half_width_m` to each side of it. The
    points stay where they are for as long as the baseline and the zones do.
    """

    top_m: float
    bottom_m: float
    step_m: float
    x_m: Floats  # east, in the site's frame
    y_m: Floats  # north
    half_width_m: Floats  # of the first Fresnel zone, across the line
    bounce_m: Floats  # along it, to the middle of the ground whose reflections make the point
    z_m: Floats  # where the change stands highest over its noise. This and the rest may be NaN.
    change: Floats  # its envelope there
    noise: Floats  # one σ there, with what the weather may have left
    illumination: Floats  # there, as in a section

    @property
    def seen(self) -> Mask:
        return np.isfinite(self.change)

    @property
    def significance(self) -> Floats:
        """The change in units of its noise. Noise alone gives 1 to 3."""
        return self.change / self.noise

    @property
    def smallest(self) -> Floats:
        """The smallest change that would count."""
        return CHANGED_SIGMAS * self.noise

    @property
    def changed(self) -> Mask:
        return self.change > self.smallest
