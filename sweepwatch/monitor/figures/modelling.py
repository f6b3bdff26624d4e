"""A modelled earth, its wavefield and its gathers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sweepwatch.arrays import Floats, Mask
from sweepwatch.modelling.experiment import Experiment
from sweepwatch.modelling.grid import ABSORBING
from sweepwatch.modelling.medium import on_grid
from sweepwatch.monitor.figures.base import figure

_CLIP = 98  # the percentile of amplitude at which colours saturate
_SHALLOW = 0.1  # of the model's depth


def draw_model(experiment: Experiment, target: Path) -> None:
    earths = experiment.earths
    with figure(target) as drawing:
        profile, section = drawing.subplots(1, 2, width_ratios=(1, 2), sharey=True)
        for (name, earth), style in zip(earths.items(), ("-", ":"), strict=False):
            # Through the first plume, if there is one.
            inside_m = earth.plumes[0].from_m if earth.plumes else -np.inf
            layers = next(each for left, _, each in earth.columns() if left == inside_m)
            edges_m = np.append(layers.tops_m, layers.tops_m[-1] + experiment.bottom_m)
            for label, values, colour in (("Vp", layers.vp_m_s, "C0"), ("Vs", layers.vs_m_s, "C1")):
                if values.any():
                    profile.plot(
                        np.repeat(values, 2),
                        np.repeat(edges_m, 2)[1:-1],
                        colour + style,
                        label=f"{label}, {name}",
                    )
        profile.set(xlabel="Velocity (m/s)", ylabel="Depth (m)")
        profile.legend()
        name, earth = list(earths.items())[-1]
        vp_m_s = on_grid(earth.lossless(), experiment.mesh).vp_m_s
        _section(section, experiment, vp_m_s, "viridis", (vp_m_s.min(), vp_m_s.max()), "Vp (m/s)")
        section.set_title(name.title())


def draw_snapshots(experiment: Experiment, snapshots: Mapping[str, Floats], target: Path) -> None:
    # The colours are scaled to the body waves, under the much larger surface waves.
    panels = _with_difference(snapshots, experiment.mesh.edges_m > _SHALLOW * experiment.bottom_m)
    with figure(target, 1 + 4.5 * len(panels), 5.5) as drawing:
        drawing.suptitle(f"Vertical velocity from a line source, at {experiment.snapshot_s:g} s")
        row = drawing.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (title, values, clip) in zip(row, panels, strict=True):
            _section(axes, experiment, values, "RdBu_r", (-clip, clip), None)
            axes.set_title(title)
        row[0].set_ylabel("Depth (m)")


def draw_gathers(
    gathers: Mapping[str, Floats],
    rate_hz: float,
    along_m: Sequence[float],
    in_well: bool,
    target: Path,
) -> None:
    """Each channel is divided by its peak in the baseline."""
    peaks = np.abs(next(iter(gathers.values()))).max(axis=1, keepdims=True)
    peaks[peaks == 0] = 1
    panels = _with_difference({name: each / peaks for name, each in gathers.items()})
    half_m = (along_m[1] - along_m[0]) / 2 if len(along_m) > 1 else 0.5
    with figure(target, 1 + 4.5 * len(panels), 5.5) as drawing:
        row = drawing.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (title, values, clip) in zip(row, panels, strict=True):
            times_s = -0.5 / rate_hz, (values.shape[1] - 0.5) / rate_hz
            extent = (*times_s, along_m[-1] + half_m, along_m[0] - half_m)
            axes.imshow(values, "RdBu_r", aspect="auto", vmin=-clip, vmax=clip, extent=extent)
            axes.set(title=title, xlabel="Time (s)")
        row[0].set_ylabel("Depth (m)" if in_well else "x (m)")


def _with_difference(
    earths: Mapping[str, Floats], judged: Mask | slice = slice(None)
) -> list[tuple[str, Floats, float]]:
    """Each panel's title, values and clip. The clip is from the `judged` part of the last axis."""

    def clip_of(values: Floats) -> float:
        return float(np.percentile(np.abs(values[:, judged]), _CLIP) or np.abs(values).max() or 1)

    baseline, *monitors = earths.values()
    clip = clip_of(baseline)
    panels = [(name.title(), values, clip) for name, values in earths.items()]
    for change in (monitor - baseline for monitor in monitors):
        own = clip_of(change) if change.any() else clip
        panels.append((f"Difference × {float(f'{clip / own:.2g}'):,g}", change, own))
    return panels


def _section(
    axes: Axes,
    experiment: Experiment,
    values: Floats,
    colours: str,
    limits: tuple[float, float],
    label: str | None,
) -> None:
    """Without the absorbing cells, and with the source and receivers."""
    mesh, source = experiment.mesh, experiment.sources[0]
    sides_m, edges_m = mesh.halves_m[ABSORBING - 1 : -ABSORBING], mesh.edges_m[: 1 - ABSORBING]
    shown = values[ABSORBING:-ABSORBING, :-ABSORBING].T
    image = axes.pcolorfast(sides_m, edges_m, shown, cmap=colours, vmin=limits[0], vmax=limits[1])
    if label:
        axes.figure.colorbar(image, label=label)
    x_m, z_m = np.transpose([(each.x_m, each.z_m) for each in experiment.receivers])
    axes.plot(x_m, z_m, "k.", markersize=2, clip_on=False)
    axes.plot(source.x_m, source.z_m, "r*", markersize=12, clip_on=False)
    axes.set(xlabel="x (m)", ylim=(edges_m[-1], 0))
