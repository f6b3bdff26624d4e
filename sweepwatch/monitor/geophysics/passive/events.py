"""An event as the catalogue keeps it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats

KINDS = ("microseismic", "lpld", "regional", "unknown")

# What a row of the catalogue holds beside its time.
EVENT_FIELDS = (
    "kind", "duration_s", "snr", "peak_hz", "s_minus_p_s", "distance_m", "azimuth_deg",
    "incidence_deg", "family", "channels", "p_picks_s", "s_picks_s", "pick_channels",
    "ratio_300_hz", "ratio_490_hz", "p_sigmas_s", "s_sigmas_s", "level_ratios_300_hz",
    "level_ratios_490_hz", "apparent_velocity_m_s", "arrivals_s", "arrival_velocities_m_s", "cause",
)  # fmt: skip


@dataclass(frozen=True)
class HomogeneousMedium:
    """The defaults stand for no measured site. They are the emulator's."""

    vp_m_s: float = 3600.0
    vs_m_s: float = 2000.0

    @property
    def is_physical(self) -> bool:
        return 0 < self.vs_m_s < self.vp_m_s < np.inf

    def distance_m(self, s_minus_p_s: float) -> float:
        return s_minus_p_s / (1 / self.vs_m_s - 1 / self.vp_m_s)


@dataclass(frozen=True)
class DetectedEvent:
    """`kind` is one of KINDS or a look-alike: casing, tube, sweep, coda or noise."""

    kind: str
    time_s: float
    duration_s: float
    snr: float
    peak_hz: float
    attributes: dict[str, Any] = field(default_factory=dict)  # its times are after `time_s`
    waveforms: Floats | None = None  # in units of each channel's noise
    rate_hz: float = 0.0
    lead_s: float = 0.0  # of the waveforms before `time_s`
    noise_rms: Floats | None = None  # times `waveforms` gives the stream's own unit
    in_sweep: bool = (
        False  # then `waveforms` may lack what the event had at the sweep's frequencies
    )

    @property
    def end_s(self) -> float:
        return self.time_s + self.duration_s

    def summary(self) -> dict[str, Any]:
        """By the names that are stored and printed."""
        measured = {"duration_s": self.duration_s, "snr": self.snr, "peak_hz": self.peak_hz}
        return {"kind": self.kind, **measured, **self.attributes}

    def set_aside(self, kind: str, cause: str | None = None) -> "DetectedEvent":
        """As a look-alike, which keeps no measurements."""
        return replace(
            self, kind=kind, attributes={"cause": cause} if cause else {}, waveforms=None
        )


def event_rate_per_h(count: int, analysed_s: float) -> tuple[float, float]:
    """N / T and its Poisson standard error √N / T. A count of 0 has the error of a count of 1."""
    hours = analysed_s / 3600
    return count / hours, max(count, 1) ** 0.5 / hours


def listed(values: Floats, digits: int = 5) -> list[float | None]:
    return [None if np.isnan(each) else round(each, digits) for each in values.tolist()]
