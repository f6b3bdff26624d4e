"""Figures for the comb, casing waves and events."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.passive.casing import GuidedWave
from sweepwatch.monitor.geophysics.passive.comb import STEEL_M_S, CombWindow
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.pressure import PressureCalibration, pressure_at
from sweepwatch.monitor.geophysics.passive.transfer import CLAMPS, transmission


def draw_comb(
    path: Path, windows: Sequence[CombWindow], example: CombWindow, spacing_m: float
) -> None:
    with figure(path, height=9) as drawing:
        track, spectrum, model = drawing.subplots(3)
        found = np.array([(w.time_s, w.f0_hz, w.sigma_hz) for w in windows], float)
        track.errorbar(found[:, 0], found[:, 1], found[:, 2], fmt=".")
        track.set(xlabel="Seconds into the file", ylabel="f₀ (Hz)")
        if example.spectrum is None:
            return
        spectrum.plot(*example.spectrum.overview(2000), linewidth=0.6)
        for order in example.teeth:
            for axes in (spectrum, model):
                axes.axvline(order / 4 * (example.f0_hz or 0), color="C1", alpha=0.3)
        spectrum.set(title=f"The window at {example.time_s:g} s", ylabel="dB over the noise")
        steel_m_s = example.f0_hz * spacing_m if example.f0_hz else float(np.mean(STEEL_M_S))
        model.sharex(spectrum)
        model.plot(
            example.spectrum.hertz, transmission(example.spectrum.hertz, spacing_m, steel_m_s)
        )
        model.set(
            title=f"Transfer matrix: {CLAMPS} clamps {spacing_m:g} m apart, "
            f"steel at {steel_m_s:.0f} m/s",
            xlabel="Frequency (Hz)",
            ylabel="Power passed",
        )


def draw_casing(path: Path, waves: Sequence[GuidedWave]) -> None:
    with figure(path, height=8) as drawing:
        speed, loss, fall = drawing.subplots(3, sharex=True)
        times_s = [wave.time_s for wave in waves]
        speed.errorbar(
            times_s, [w.velocity_m_s for w in waves], [w.sigma_m_s for w in waves], fmt="."
        )
        loss.plot(times_s, [wave.attenuation_db_m for wave in waves], ".")
        fall.plot(times_s, [wave.fall_hz for wave in waves], ".")
        speed.set(ylabel="Velocity (m/s)")
        loss.set(ylabel="Attenuation (dB/m)")
        fall.set(ylabel="Fall in peak frequency (Hz)", xlabel="Seconds into the file")


def draw_event(path: Path, event: DetectedEvent, title: str) -> None:
    if event.waveforms is None:
        return
    with figure(path, height=8) as drawing:
        axes, traces = drawing.subplots(), event.waveforms
        times_s = np.arange(traces.shape[1]) / event.rate_hz - event.lead_s
        scaled = traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30)
        axes.plot(times_s, (np.arange(len(traces))[:, None] - 0.7 * scaled).T, "k", linewidth=0.5)
        for phase in "ps":
            if picks := event.attributes.get(f"{phase}_picks_s"):
                rows = np.arange(len(picks)) * len(traces) // len(picks)
                axes.plot(np.array(picks, float), rows, "|", markersize=10, label=phase.upper())
                axes.legend(loc="upper right")
        axes.invert_yaxis()
        axes.set(title=title, xlabel="Seconds after the onset", ylabel="Trace")


def draw_calibration(path: Path, line: PressureCalibration, f0: Floats, pressure: Floats) -> None:
    with figure(path, height=5) as drawing:
        series, cross = drawing.subplots(1, 2, width_ratios=(2, 1))
        fitted = line.line_pa(f0[1]) / 1e6
        gauge_h = (pressure[0] - line.clock_offset_s - f0[0, 0]) / 3600
        series.plot(gauge_h, pressure[1] / 1e6, label="gauge, clock corrected")
        series.plot((f0[0] - f0[0, 0]) / 3600, fitted, ".", markersize=3, label="from the comb")
        series.set(xlabel="Hours", ylabel="Pressure (MPa)")
        series.legend()
        matched = pressure_at(f0[0] + line.clock_offset_s, pressure[0], pressure[1])
        cross.plot(f0[1], matched / 1e6, ".", f0[1], fitted, markersize=3)
        cross.set(xlabel="f₀ (Hz)", title=f"R² = {line.r2:.3f}")


def draw_dispersion(path: Path, hertz: Floats, curves: Mapping[str, Floats]) -> None:
    with figure(path) as drawing:
        axes = drawing.subplots()
        for name, speeds in curves.items():
            axes.plot(hertz, speeds, label=name)
        axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)", ylim=(0, None))
        axes.legend()
