"""The steps from a line's shots to its migrated section, and to its change."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.surface import conditioning, moveout, section, statics
from sweepwatch.monitor.geophysics.imaging.surface.moveout import StackingVelocities, VelocityScan
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread, summed
from sweepwatch.monitor.geophysics.imaging.surface.statics import Refractor, Statics
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, envelope, refine_peaks, smooth

# Chosen, and tried on synthetic lines only.
_REFRACTION_REACH_S = 0.02  # the largest delay that is sought in one round
_RESIDUAL_REACH_PERIODS = 0.5
_LOUD_TRACE = 3.0  # times the usual power; a louder trace counts for less
_MIN_BAND_HZ = 5.0
_REFLECTOR_SHARE = 0.2  # of the strongest
# Attenuation and deconvolution bring a pulse's energy forward, into the lobe before its peak. So a
# lobe counts for this much more for each period that it is later.
_LATER_LOBE = 0.35


@dataclass(frozen=True)
class LineRecord:
    """Survey × shot × station × time: the baseline, then any monitor. A dead trace is zeros."""

    shots: Floats
    rate_hz: float
    spread: Spread
    is_fibre: bool

    @property
    def live(self) -> Mask:
        """Shot × station. A trace lost to one survey is left out of both."""
        return np.asarray(self.shots.any(axis=-1).all(axis=0))

    @property
    def times_s(self) -> Floats:
        return np.arange(self.shots.shape[-1]) / self.rate_hz

    def response(self, velocity_m_s: float) -> Floats:
        """Offset bin × time: how well P is heard. On fibre, as the squared sine of incidence."""
        offsets_m = (np.arange(self.spread.offset_bins.max() + 1) + 0.5) * self.spread.spacing_m
        sines = np.minimum(offsets_m[:, None] / (velocity_m_s * self.times_s + TINY), 1)
        return np.asarray(sines**2 if self.is_fibre else np.ones_like(sines), np.float32)


@dataclass(frozen=True)
class LineOptions:
    """What is None is found from the baseline."""

    band_hz: tuple[float, float] | None = None
    ground_roll_m_s: float | None = None  # waves slower than this along the line are removed
    velocities: StackingVelocities | None = None
    minimum_phase: bool = False
    phase_deg: float | None = None
    statics: bool = True  # beyond those of elevation
    matching_s: tuple[float, float] | None = None  # where the repeat is matched; None is everywhere


@dataclass(frozen=True)
class LineChange:
    """The monitor less the baseline, in the baseline's units."""

    statics: Statics  # how much later the monitor's ground is
    stack: Floats
    migrated: Floats
    nrms: float

    def strongest(self) -> tuple[int, int, float, float]:
        """Its midpoint, its sample, its size, and that over the RMS along the line at its time."""
        size = envelope(self.migrated)
        midpoint, sample = np.unravel_index(size.argmax(), size.shape)
        peak = float(size[midpoint, sample])
        return int(midpoint), int(sample), peak, peak / float(robust_rms(size[:, sample]) + TINY)


@dataclass(frozen=True)
class LineImage:
    """Sections are midpoint × two-way time from the datum, with a largest value of about 1."""

    record: LineRecord
    refractor: Refractor
    statics: Statics
    band_hz: tuple[float, float]
    phase_deg: float
    conditioned: Floats  # the middle shot, filtered and balanced
    scan: VelocityScan
    velocities: StackingVelocities
    fold: Floats
    stack: Floats
    migrated: Floats
    change: LineChange | None

    def reflectors(self) -> tuple[Floats, Floats]:
        """The two-way times and amplitudes of the flat reflectors in the stack."""
        rate_hz, times_s = self.record.rate_hz, self.record.times_s
        mean = np.median(self.stack[_well_covered(self.fold)], axis=0)
        size, period = envelope(mean[None])[0], max(rate_hz / float(np.mean(self.band_hz)), 1)
        pulses = signal.find_peaks(size, _REFLECTOR_SHARE * size.max(), distance=period)[0]
        pulses = pulses[self.scan.along(self.velocities.rms_at(times_s))[pulses] > 0]
        after = (np.arange(len(mean)) - pulses[:, None]) / period
        peaks = ((np.abs(after) < 1) * np.abs(mean) * (1 + _LATER_LOBE * after)).argmax(axis=1)
        return refine_peaks(np.tile(mean, (len(peaks), 1)), peaks) / rate_hz, mean[peaks]


def process(record: LineRecord, options: LineOptions) -> LineImage:
    """Stack and migrate a surface line over nearly flat beds, and find a repeat's change.

    The steps are elevation and refraction statics, an f-k filter against ground roll,
    deconvolution, semblance velocities, normal moveout t = √(t₀² + x² / V²), residual statics, the
    midpoint stack, a five-point spatial median and phase-shift migration.

    A monitor is first moved onto the baseline by the delays of its first arrivals. It then gets the
    baseline's own filters, velocities and weights, so that none of those can show as a change. Its
    stack is matched to the baseline's with one short filter, and the difference is migrated.

    References
    ----------
    Spackman (2019), Novel orbital seismic sources at a CO₂ storage monitoring site, §4.2.
    Yilmaz (2001), Seismic Data Analysis, for each step.
    """
    spread, rate_hz, times_s = record.spread, record.rate_hz, record.times_s
    _check(record, options)
    live = record.live
    surveys = [each * live[..., None] for each in record.shots]
    refractor, near_surface, repeat = _first_arrival_statics(record, surveys, options.statics)
    delays = [near_surface, near_surface + repeat]
    surveys = [own.removed(each, rate_hz) for each, own in zip(surveys, delays, strict=False)]
    surveys, band_hz = _conditioned(record, surveys, refractor, options)
    period_s = 1 / float(np.mean(band_hz))

    power = conditioning.usual_power(surveys[0], spread, rate_hz)
    after_first_arrivals = refractor.mute(spread.offsets_m, times_s)
    surveys = [each * after_first_arrivals for each in surveys]
    even = _without_loud_traces(conditioning.balanced(surveys[0], spread, power))
    response = record.response(refractor.velocity_m_s)
    scan = moveout.scan_velocities(
        even, response / np.sqrt(power), spread, rate_hz, refractor.velocity_m_s, period_s
    )
    slowest_m_s = refractor.slowest_rms_m_s(times_s)
    if record.is_fibre:  # the soil's slowness is not allowed for: its guided waves would be picked
        slowest_m_s = refractor.slowest_rms_m_s(np.full_like(times_s, np.inf))
    velocities = options.velocities or moveout.pick_velocities(scan, slowest_m_s, rate_hz, period_s)
    rms_m_s = velocities.rms_at(times_s)
    kept = moveout.mute(spread.offsets_m, times_s, rms_m_s) * live[..., None]
    weights = kept * _stack_weights(record, surveys, power, response, rms_m_s)
    if options.statics:
        # Noise is as much a shot's or a station's own as a delay is: only reflections may count.
        windows = smooth(scan.along(rms_m_s), period_s * rate_hz).astype(np.float32)
        flat = moveout.flattened(even, spread, rate_hz, rms_m_s) * windows
        flat *= np.sqrt(weights / (weights.max(axis=(0, 1)) + TINY))
        reach_s = _RESIDUAL_REACH_PERIODS * period_s
        residual = statics.align(flat, spread.midpoint_bins, rate_hz, reach_s)
        surveys = [residual.removed(each, rate_hz) for each in surveys]
        near_surface += residual

    surveys = [moveout.flattened(each, spread, rate_hz, rms_m_s) for each in surveys]
    gain = moveout.noise_gain(surveys[0], weights, spread, period_s * rate_hz)
    stacks: list[Floats] = [gain * moveout.stack(each, weights, spread) for each in surveys]
    phase_deg = options.phase_deg
    if phase_deg is None:
        phase_deg = section.zero_phase_deg(record.is_fibre, options.minimum_phase)
    fold = summed(live.astype(np.float32), spread.midpoint_bins)[:, 0]
    scale = np.abs(section.spatial_median(stacks[0])[_well_covered(fold)]).max() + TINY
    stacks = [section.rotated(each / scale, phase_deg) for each in stacks]

    def imaged(stack: Floats) -> tuple[Floats, Floats]:
        smoothed, speeds = section.spatial_median(stack), velocities.interval_at(times_s)
        return smoothed, section.migrate(smoothed, spread.step_m, rate_hz, speeds, band_hz[1])

    change = None
    if stacks[1:]:
        start_s, stop_s = options.matching_s or (0, np.inf)
        window = ((times_s >= start_s) & (times_s <= stop_s)).astype(float)
        monitor = section.matched(stacks[1], stacks[0], window, period_s * rate_hz)
        difference = monitor - stacks[0]
        size = np.linalg.norm(monitor) + np.linalg.norm(stacks[0]) + TINY
        change = LineChange(repeat, *imaged(difference), 2 * np.linalg.norm(difference) / size)
    return LineImage(
        *(record, refractor, near_surface, band_hz, phase_deg, even[len(even) // 2]),
        *(scan, velocities, fold, *imaged(stacks[0]), change),
    )


def _well_covered(fold: Floats) -> Mask:
    return np.asarray(fold >= fold.max() / 2)


def _check(record: LineRecord, options: LineOptions) -> None:
    band_hz, top_hz = options.band_hz, record.rate_hz / 2
    if band_hz and not 0 <= band_hz[0] <= band_hz[1] - _MIN_BAND_HZ <= top_hz - _MIN_BAND_HZ:
        raise InputError(
            f"the band must rise by {_MIN_BAND_HZ:g} Hz or more, within 0–{top_hz:g} Hz"
        )
    if (window_s := options.matching_s) and not 0 <= window_s[0] < min(
        window_s[1], record.times_s[-1]
    ):
        raise InputError(f"the matching times must rise, from within 0–{record.times_s[-1]:g} s")
    if not record.live.any():
        raise InputError("no trace of the line is usable")


def _first_arrival_statics(
    record: LineRecord, surveys: list[Floats], wanted: bool
) -> tuple[Refractor, Statics, Statics]:
    """The refractor, the baseline's statics, and what the monitor's are later by."""
    spread, rate_hz = record.spread, record.rate_hz
    refractor = statics.find_refractor(surveys[0], spread, rate_hz)
    found = statics.elevation_statics(spread, refractor.velocity_m_s)
    repeat = Statics(0 * found.shots_s, 0 * found.stations_s)
    if wanted:
        level = found.removed(surveys[0], rate_hz)
        found += statics.refraction_statics(level, spread, refractor, rate_hz, _REFRACTION_REACH_S)
    if wanted and surveys[1:]:
        window = refractor.window(spread.offsets_m, record.times_s - found.traces_s[..., None])
        baseline, monitor = (each * window for each in surveys)
        repeat = statics.repeat_statics(baseline, monitor, rate_hz, _REFRACTION_REACH_S)
    return refractor, found, repeat


def _conditioned(
    record: LineRecord, surveys: list[Floats], refractor: Refractor, options: LineOptions
) -> tuple[list[Floats], tuple[float, float]]:
    """After the gain for spreading, the ground-roll filter and deconvolution; and the band."""
    spread, rate_hz, times_s = record.spread, record.rate_hz, record.times_s
    surveys = [each * times_s.astype(np.float32) for each in surveys]
    power = conditioning.usual_power(surveys[0], spread, rate_hz)
    slowest_m_s = options.ground_roll_m_s or refractor.velocity_m_s
    surveys = [
        conditioning.without_ground_roll(each, spread, power, rate_hz, slowest_m_s)
        for each in surveys
    ]
    even = _without_loud_traces(conditioning.balanced(surveys[0], spread, power))
    even *= refractor.mute(spread.offsets_m, times_s)
    even *= moveout.mute(spread.offsets_m, times_s, refractor.velocity_m_s)
    # The wavelet is that of the reflections, so of the offsets where the ground roll is least.
    quiet = np.where(even != 0, 1 / power[spread.offset_bins], 0)
    even *= np.sqrt(quiet / (quiet.max(axis=(0, 1)) + TINY))
    spectrum = conditioning.signal_spectrum(even, spread)
    band_hz = options.band_hz or conditioning.signal_band_hz(spectrum, rate_hz)
    gain = conditioning.deconvolution(spectrum, rate_hz, band_hz, options.minimum_phase)
    return [conditioning.filtered(each, gain) for each in surveys], band_hz


def _loudness(even: Floats) -> Floats:
    """Shot × station × 1: a balanced trace's power over the most that is usual, or 1."""
    power = np.mean(even**2, axis=-1, keepdims=True)
    return np.asarray(np.maximum(power / (_LOUD_TRACE * np.median(power[power > 0])), 1))


def _without_loud_traces(even: Floats) -> Floats:
    return np.asarray(even / _loudness(even))


def _stack_weights(
    record: LineRecord, surveys: list[Floats], power: Floats, response: Floats, rms_m_s: Floats
) -> Floats:
    """The inverse of each sample's usual power, which all but mutes what is left of ground roll."""
    spread, rate_hz = record.spread, record.rate_hz
    loudness = [_loudness(conditioning.balanced(each, spread, power)) for each in surveys]
    weights = moveout.flattened((response / power)[spread.offset_bins], spread, rate_hz, rms_m_s)
    return np.asarray(weights / np.max(loudness, axis=0))
