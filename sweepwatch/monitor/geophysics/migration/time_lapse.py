"""The image of what has changed between a baseline and a monitor, and its section."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.matching import Matched
from sweepwatch.monitor.geophysics.migration.images import MigratedSection
from sweepwatch.monitor.geophysics.migration.kirchhoff import Image, Kirchhoff
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.migration.wavefields import Upgoing, upgoing_waves
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, ramp

# Of the baseline's reflections, for the root of the wavelet's change. Weather then stays under
# 4.5 σ in the reservoir of twelve nearly noiseless full-wave earths, at 260 m.
_WEATHER_ERROR = 0.11
_ECHO_WAVELENGTHS = 3.0, 1.0  # above and below a cell: the soil's multiples follow a reflection
_LATE_PERIODS = 1.0  # the taper of a mute: it passes a bed's first Fresnel zone, at half weight
ROWS_A_WAVELENGTH = 10  # five to each cycle of the image, at the least
_COLUMNS_A_WAVELENGTH = 6  # a Fresnel zone is several wavelengths wide
_MOST_ROWS, _MOST_COLUMNS = 800, 100  # chosen to bound time and the store
_ROUND_STEPS = np.array([1, 2, 2.5, 4, 5, 8, 10])


def operator_for(
    spread: WellSpread, top_m: float, bottom_m: float, rows_a_wavelength: float = ROWS_A_WAVELENGTH
) -> Kirchhoff:
    """For the cells between two depths, from the source to the well."""
    wavelength_m = spread.usual_wavelength_m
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
    waves: Upgoing
    image: Image
    weather: Floats  # one σ of what the matching may have left of the baseline's reflections

    @property
    def noise(self) -> Floats:
        return np.asarray(np.hypot(self.image.noise, self.weather))

    @property
    def illumination(self) -> Floats:
        """A cell's signal-to-noise power over the best at its depth. NaN where it is not seen."""
        noise = np.where(self.image.seen, self.image.noise + TINY, np.inf)
        with np.errstate(invalid="ignore"):
            return np.where(self.image.seen, noise.min(axis=1, keepdims=True) / noise, np.nan) ** 2

    def change_above(self, depth_m: float) -> Floats:
        """The change's envelope, from only the waves that come too early to be from deeper down.

        Nothing under a flat bed can be heard before that bed's reflection, wherever it lies.
        """
        operator, spread = self.operator, self.operator.spread
        bed_s = operator.times.reflection_s(spread.offsets_m, spread.depths_m, depth_m)
        late_s = (
            np.arange(operator.span.start, operator.span.stop) / spread.rate_hz - bed_s[:, None]
        )
        mute = ramp(1 - late_s / (_LATE_PERIODS * spread.period_s)).astype(np.float32)
        return np.abs(operator.migrate(replace(self.waves, change=self.waves.change * mute)).change)

    def section(self) -> MigratedSection:
        """Each image is damped by 2I / (1 + I), for the illumination I."""
        operator, image, spread = self.operator, self.image, self.operator.spread
        lit = self.illumination
        fade = 2 * lit / (1 + lit)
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
            lit,
        )


def migrate(operator: Kirchhoff, rows: Integers, matched: Matched) -> TimeLapse | None:
    """Image a well's matched baseline, and the monitor's difference from it.

    The traces are deconvolved and their upgoing P waves kept (`wavefields.upgoing_waves`), and
    then summed along each cell's diffraction (`kirchhoff.Kirchhoff`).

    One matching filter cannot suit every angle in the soil, so weather leaves a trace of the
    baseline's own reflections in the difference. That is allowed for as σ = 0.11 B √c, where B is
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
    return TimeLapse(operator, waves, image, _WEATHER_ERROR * np.sqrt(matched.change) * nearby)
