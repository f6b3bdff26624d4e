"""The image of what has changed between a baseline and a monitor, and its section."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.matching import Matched
from sweepwatch.monitor.geophysics.migration.images import MigratedSection
from sweepwatch.monitor.geophysics.migration.kirchhoff import Image, Kirchhoff
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.migration.wavefields import upgoing_waves
from sweepwatch.monitor.geophysics.spectra import TINY, power_of

# Of the baseline's reflections, for the root of the wavelet's change. Measured on five nearly
# noiseless full-wave earths at 260 m, in rain and with the water table up: 0.03 to 0.10.
_WEATHER_ERROR = 0.08
_ECHO_WAVELENGTHS = 3.0, 1.0  # above and below a cell: the soil's multiples follow a reflection
ROWS_A_WAVELENGTH = 10  # five to each cycle of the image, at the least
_COLUMNS_A_WAVELENGTH = 6  # a Fresnel zone is several wavelengths wide
_MOST_ROWS, _MOST_COLUMNS = 800, 100  # chosen to bound time and the store
_ROUND_STEPS = np.array([1, 2, 2.5, 4, 5, 8, 10])


def operator_for(
    spread: WellSpread, top_m: float, bottom_m: float, rows_a_wavelength: float = ROWS_A_WAVELENGTH
) -> Kirchhoff:
    """For the cells between two depths, from the source to the well."""
    wavelength_m = float(spread.wavelength_m(float(np.median(spread.depths_m))))
    far_m = max(float(spread.offsets_m.max()), wavelength_m)
    top_m = max(top_m, spread.source_m[2])
    bottom_m = max(bottom_m, top_m + wavelength_m)
    x_m = _steps(0, far_m, max(wavelength_m / _COLUMNS_A_WAVELENGTH, far_m / _MOST_COLUMNS))
    down_m = max(wavelength_m / rows_a_wavelength, (bottom_m - top_m) / _MOST_ROWS)
    return Kirchhoff(spread, x_m, _steps(top_m, bottom_m, down_m))


def _steps(first: float, last: float, about: float) -> Floats:
    """Whole multiples of a round step."""
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10(about))
    step = float(steps[np.abs(np.log(steps / about)).argmin()])
    return np.round(np.arange(np.floor(first / step), np.ceil(last / step) + 1) * step, 6)


@dataclass(frozen=True)
class TimeLapse:
    operator: Kirchhoff
    image: Image
    weather: Floats  # one σ of what the matching may have left of the baseline's reflections

    @property
    def noise(self) -> Floats:
        return np.asarray(np.hypot(self.image.noise, self.weather))

    def section(self) -> MigratedSection:
        """Each image is faded by the root of the illumination, so that its noise is even."""
        operator, image, spread = self.operator, self.image, self.operator.spread
        noise = np.where(image.seen, image.noise + TINY, np.inf)
        with np.errstate(invalid="ignore"):
            fade = np.where(image.seen, noise.min(axis=1, keepdims=True) / noise, np.nan)
        azimuth_deg = float(np.degrees(spread.azimuth_rad) % 360)
        baseline, change, noise = (
            fade * u for u in (image.baseline.real, image.change.real, self.noise)
        )
        return MigratedSection(
            spread.source_m,
            azimuth_deg,
            operator.x_m,
            operator.z_m,
            baseline,
            change,
            noise,
            fade**2,
        )


def migrate(operator: Kirchhoff, rows: Integers, matched: Matched) -> TimeLapse | None:
    """Image a well's matched baseline, and the monitor's difference from it.

    The traces are deconvolved and their upgoing P waves kept (`wavefields.upgoing_waves`), and
    then summed along each cell's diffraction (`kirchhoff.Kirchhoff`).

    One matching filter cannot suit every angle in the soil, so weather leaves a trace of the
    baseline's own reflections in the difference. That is allowed for as σ = 0.08 B √c, where B is
    the baseline image's RMS envelope nearby, and c is `Matched.change`.

    Parameters
    ----------
    operator
        From `operator_for`.
    rows, matched
        From `differential.match_well`, with the `length_s` that `operator.length_s` gives.

    Returns
    -------
    TimeLapse or None
        None if none of the levels that give the wavelet is sound.
    """
    spread, sections = operator.spread, matched.sections
    if (waves := upgoing_waves(spread, rows, sections, operator.span)) is None:
        return None
    image = operator.migrate(waves)
    above, below = map(operator.rows_in, _ECHO_WAVELENGTHS)
    power, seen = (
        ndimage.uniform_filter1d(each, above + below + 1, 0, origin=(above - below) // 2)
        for each in (power_of(image.baseline), image.seen.astype(float))
    )
    nearby = np.sqrt(np.maximum(power, 0) / np.maximum(seen, 1e-9))
    return TimeLapse(operator, image, _WEATHER_ERROR * np.sqrt(matched.change) * nearby)
