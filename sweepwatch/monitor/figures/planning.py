"""What each offset sees, and how shift and reflection follow saturation."""

from pathlib import Path

import numpy as np

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging import planning
from sweepwatch.monitor.geophysics.imaging.layered import thickness_above
from sweepwatch.monitor.geophysics.imaging.planning import SATURATIONS, ReservoirModel
from sweepwatch.monitor.geophysics.imaging.rock_physics import MIXINGS


def draw_plan(
    model: ReservoirModel,
    offsets_m: list[float],
    saturation: float,
    measured_s: tuple[float, float] | None,
    target: Path,
) -> None:
    with figure(target, 12, 8) as drawing:
        (rays, response), (shifts, reflection) = drawing.subplots(2, 2)
        paths, bottom_m = model.direct(np.array(offsets_m, float)), model.receivers_m[1]
        depths_m = np.append(0, thickness_above(model.tops_m, np.array(bottom_m)).cumsum())
        for offset_m, runs_m in zip(offsets_m, paths.lengths_m * paths.sines, strict=True):
            rays.plot(offset_m - np.append(0, runs_m.cumsum()), depths_m, "k", linewidth=0.8)
        rays.axhspan(*model.tops_m[model.reservoir :][:2], color="tab:orange", alpha=0.5)
        rays.plot((0, 0), model.receivers_m, linewidth=4)
        rays.set(title="Direct rays", xlabel="From the well (m)", ylabel="Depth (m)")
        rays.invert_yaxis()

        span_m = np.linspace(0, max(*offsets_m, bottom_m), 100)
        along = planning.illumination(model, span_m)["fibre_response"]
        response.plot(span_m, along, label="Straight fibre")
        response.plot(span_m, planning.sensor_response(along, False), label="Vertical geophone")
        response.set(title="Response to direct P", xlabel="Source offset (m)", ylim=(0, 1.05))

        angles_deg = np.linspace(0, 45, 46)
        reflection.plot(
            angles_deg, planning.top_reflectivity(model, angles_deg, 0, "reuss"), "k", label="Brine"
        )
        for mixing, colour in zip(MIXINGS, ("tab:blue", "tab:red"), strict=True):
            style = {"color": colour, "label": mixing.title()}
            shifts.plot(
                SATURATIONS,
                1e3 * planning.shift_s(model, offsets_m[0], SATURATIONS, mixing),
                **style,
            )
            reflection.plot(
                angles_deg,
                planning.top_reflectivity(model, angles_deg, saturation, mixing),
                **style,
            )
            if measured_s:
                for low, high in planning.saturation_ranges(
                    model, offsets_m[0], *measured_s, mixing
                ):
                    shifts.axvspan(low, high, color=colour, alpha=0.15)
        if measured_s:
            shift_ms, sigma_ms = 1e3 * np.array(measured_s)
            margin_ms = planning.FIT_SIGMAS * sigma_ms
            shifts.axhspan(shift_ms - margin_ms, shift_ms + margin_ms, color="0.7", alpha=0.5)
        shifts.set(title=f"Shift at {offsets_m[0]:g} m (ms)", xlabel="CO₂ saturation")
        reflection.set(title=f"Reflection at {saturation:.0%} CO₂", xlabel="Incidence (°)")
        for axes in (response, shifts, reflection):
            axes.legend()
