"""How each kind of measurement is named and scaled for people."""

from collections.abc import Mapping
from typing import NamedTuple

DIFFERENTIAL, WEATHER, MATCHED_NRMS = "dt_differential_s", "dt_weather_s", "nrms_matched"
DIFFERENTIAL_SIGMA = "dt_differential_sigma_s"


class Kind(NamedTuple):
    label: str
    unit: str = ""
    scale: float = 1.0  # from SI to `unit`
    least_span: float = 0.0  # of an axis, in `unit`, so that noise is not blown up into news
    lowest: float | None = None  # where an uncertainty band ends
    highest: float | None = None  # where an axis ends, in `unit`

    def text(self, value: float, digits: int = 4, signed: bool = False) -> str:
        return f"{value * self.scale:{'+' * signed}.{digits}g} {self.unit}".strip()


KINDS = {
    "dt_differential_s": Kind("Differential time shift", "ms", 1e3, 0.04),
    "dt_weather_s": Kind("What weather may leave in the differential", "ms", 1e3, 0.04),
    "nrms_matched": Kind("NRMS after matching", "%", 100),
    "reflection_change": Kind("Change in reflection", "σ", 1, 6, lowest=0),
    "reflection_amplitude": Kind("Change in a reflection coefficient", "%", 100, 2, lowest=0),
    "dt_s": Kind("Raw time shift", "ms", 1e3, 0.04),
    "dt_shear_s": Kind("Raw S-wave time shift", "ms", 1e3, 0.04),
    "dt_shear_differential_s": Kind("Differential S-wave time shift", "ms", 1e3, 0.04),
    "dt_shear_weather_s": Kind("What weather may leave in the S-wave differential", "ms", 1e3),
    "dvv": Kind("Velocity change", "%", 100),
    "nrms": Kind("NRMS", "%", 100),
    "predictability": Kind("Predictability", "%", 100),
    "amplitude_ratio": Kind("Amplitude over the baseline's", "ratio"),
    "snr": Kind("Signal to noise", "ratio"),
    "rain_mm_h": Kind("Rain", "mm/h"),
    "pressure_pa": Kind("Gauge pressure", "MPa", 1e-6),
    "injection_kg_s": Kind("Injection rate", "t/d", 86.4),
    "injected_kg": Kind("Injected mass", "t", 1e-3),
    "temperature_c": Kind("Temperature", "°C", 1, 1),
    "comb_f0_hz": Kind("Comb frequency f₀", "Hz"),
    "pressure_proxy": Kind("Pressure proxy", "%", 100),
    "comb_pressure_pa": Kind("Pressure from the comb", "MPa", 1e-6),
    "casing_velocity_m_s": Kind("Casing-wave velocity", "m/s"),
    "casing_interval_velocity_m_s": Kind("Casing-wave velocity by depth interval", "m/s"),
    "casing_attenuation_db_m": Kind("Casing-wave attenuation", "dB/m"),
    "casing_peak_fall_hz": Kind("Fall in the casing wave's peak frequency", "Hz"),
    "casing_echo_depth_m": Kind("Depth of a casing-wave echo", "m"),
    "comb_channels": Kind("Channels that carry the comb", "count"),
    "comb_tooth_amplitude": Kind("Amplitude of the comb's teeth"),
    "comb_half_teeth": Kind("Windows with half-spaced teeth", "%", 100),
    "cement_proxy_m_s": Kind("Cement proxy", "m/s", 1, 40),
    "cement_interval_proxy_m_s": Kind("Cement proxy by depth interval", "m/s", 1, 40),
    "event_rate_per_h": Kind("Event rate", "/h", lowest=0),
    "event_magnitude": Kind("Moment magnitude of an event", "Mw"),
    "event_pgv_m_s": Kind("Peak ground velocity of an event", "mm/s", 1e3),
    "event_x_m": Kind("An event's x, east", "m"),
    "event_y_m": Kind("An event's y, north", "m"),
    "event_z_m": Kind("An event's depth", "m"),
    "traffic_light": Kind("Traffic light: green (0), amber (1) or red (2)", "", 1, 2, highest=2),
    "pilot_ok": Kind("Pilot heard (1) or lost (0)", "", 1, 1, highest=1),
    "rotor_speed_ratio": Kind("Rotor speed over the speed asked for", "%", 100, 10),
    "pilot_fit_r2": Kind("Fit of force to ω²", "R²", 1, 0.05, highest=1),
    "pilot_harmonic_ratio": Kind("Harmonics over fundamental", "%", 100, 5),
    "pilot_resonance_db": Kind("Largest new peak or notch", "dB", 1, 3),
    "pilot_resonance_hz": Kind("Frequency of that peak or notch", "Hz"),
    "interval_velocity_m_s": Kind("VSP velocity by depth interval", "m/s"),
    "interval_dvv": Kind("VSP velocity change by depth interval", "%", 100),
    "corridor_nrms": Kind("NRMS of the VSP corridor stack", "%", 100),
    "crosswell_dvv": Kind("Cross-well velocity change", "%", 100),
    "crosswell_least_dvv": Kind("Cross-well velocity change, lowest cell", "%", 100),
    "crosswell_residual_s": Kind("Cross-well residual", "ms", 1e3),
    "fast_azimuth_deg": Kind("Fast shear azimuth", "°"),
    "vertical_vp_m_s": Kind("Vertical P velocity", "m/s"),
    "vertical_vs1_m_s": Kind("Vertical fast shear velocity", "m/s"),
    "vertical_vs2_m_s": Kind("Vertical slow shear velocity", "m/s"),
    "proposed_scatter_ratio": Kind("Proposed sweep's scatter over the present one's", "ratio"),
}
# What a gauge can measure: the kind for each quantity of `drivers.tables.units`.
GAUGE_KINDS = {
    "pressure": "pressure_pa",
    "mass rate": "injection_kg_s",
    "mass": "injected_kg",
    "temperature": "temperature_c",
    "rain rate": "rain_mm_h",
}
_SI_UNITS = {
    "_kg_s": "kg/s", "_kg": "kg", "_c": "degC",
    "_m_s": "m/s", "_db_m": "dB/m", "_mm_h": "mm/h", "_per_h": "1/h", "_s": "s", "_m": "m",
    "_hz": "Hz", "_pa": "Pa", "_db": "dB", "_deg": "degree",
}  # fmt: skip


def kind_of(name: str) -> Kind:
    return KINDS.get(name, Kind(name))


def si_unit(name: str) -> str:
    """Of a stored value, from the end of its kind's name; "1" for a ratio or a count."""
    return next((unit for end, unit in _SI_UNITS.items() if name.endswith(end)), "1")


def describe(tags: Mapping[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in sorted(tags.items(), reverse=True))
