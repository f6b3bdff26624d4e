"""The report's map of the field, and its plume and events against injection, as PNG."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from sweepwatch.arrays import Floats
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.figures.report import date_axis
from sweepwatch.monitor.geophysics.field.outlines import Outline
from sweepwatch.monitor.geophysics.field.plume import Front
from sweepwatch.monitor.settings.layout import SiteLayout
from sweepwatch.timebase import format_time, to_ns

# As on the dashboard. The earliest change is the darkest.
_SHADES = {
    "reservoir": ("#43208a", "#5e35a8", "#7b55c2", "#9a79d5", "#b69de4"),
    "above_seal": ("#7a0d0d", "#ad1f17", "#d8452b", "#ef7d52", "#f6a27a"),
}
_WASHES = {"reservoir": "#e2d9f5", "above_seal": "#fbd9cc"}
_INK, _SOURCE, _SENSOR, _SPOT = "#1b2733", "#0b6aa8", "#0d8f9e", "#9a6a00"
_LIGHTS = {"red": "#e0140a", "amber": "#e08a00"}
_SEEN: dict[str, Any] = {"facecolor": "#e6f6ec", "edgecolor": "#6fa98b", "linewidth": 0.8}
_UNSEEN: dict[str, Any] = {"facecolor": "#eef1f4", "edgecolor": "#d3dae1", "hatch": "////"}
_LEAST_SPAN_M = 100


class DrawnLevel(NamedTuple):
    title: str
    seen: Outline
    felt: Outline
    fronts: Sequence[Front]


class DrawnEvent(NamedTuple):
    place_m: Floats | None  # None where the region is only a cloud of places
    region_m: Floats
    light: str | None


@rc_context({"text.parse_math": False, "font.size": 8})
def draw_map(
    layout: SiteLayout, levels: Mapping[str, DrawnLevel], events: Sequence[DrawnEvent]
) -> bytes:
    """A panel for each role."""
    png = io.BytesIO()
    rings = [ring for each in levels.values() for own in each.seen.polygons for ring in own]
    rings += [
        ring for e in levels.values() for f in e.fronts for p in f.outline.polygons for ring in p
    ]
    points_m = np.vstack([layout.corners_m(), *rings, *(each[:, :2] for each in layout.fibres)])
    middle_m = (points_m.min(axis=0) + points_m.max(axis=0)) / 2
    half_m = 0.6 * max(np.ptp(points_m, axis=0).max(), _LEAST_SPAN_M)
    with figure(png, 9, 5.5) as drawing:
        panels, keys = drawing.subplots(2, len(levels), height_ratios=(8, 1), squeeze=False)
        for axes, below, (role, level) in zip(panels, keys, levels.items(), strict=True):
            axes.patch.set(**_UNSEEN)
            _fill(axes, level.seen, **_SEEN)
            _fill(axes, level.felt, facecolor=_WASHES[role], linewidth=0)
            count, arrivals = len(level.fronts), list[Patch]()
            for index, front in reversed(list(enumerate(level.fronts))):
                shade = _SHADES[role][round(4 * index / (count - 1)) if count > 1 else 1]
                when = format_time(to_ns(front.time_s))[:16].replace("T", " ")
                _fill(axes, front.outline, facecolor=shade, linewidth=0)
                arrivals.insert(0, Patch(facecolor=shade, label=f"changed by {when}"))
            _draw_layout(axes, layout, middle_m[0] + half_m / 2)
            _draw_events(axes, events)
            (west_m, south_m), (east_m, north_m) = middle_m - half_m, middle_m + half_m
            axes.set(xlim=(west_m, east_m), ylim=(south_m, north_m), xlabel="east, m", aspect=1)
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.set_title(level.title, loc="left", fontsize=10)
            _scale_and_north(axes, half_m)
            below.set_axis_off()
            if arrivals:
                arrivals.append(Patch(facecolor=_WASHES[role], label="change felt nearby"))
                below.legend(handles=arrivals, loc="upper center", ncols=2, frameon=False)
        panels[0].set_ylabel("north, m")
        key = [
            Patch(**_SEEN, label="seen, no change"),
            Patch(**_UNSEEN, label="cannot see"),
            Line2D([], [], color=_INK, marker="o", markerfacecolor="w", label="well"),
            Line2D([], [], color=_SOURCE, marker="^", linewidth=0, label="source"),
            *[Line2D([], [], color=_SENSOR, label="fibre")] * bool(layout.fibres),
            *[Line2D([], [], color=_SPOT, linestyle="--", label="spot")] * bool(layout.spots),
            *[Line2D([], [], color=_INK, marker=".", linewidth=0, label="event")] * bool(events),
        ]
        drawing.legend(handles=key, loc="outside upper center", ncols=len(key), frameon=False)
    return png.getvalue()


def _fill(axes: Axes, outline: Outline, **style: Any) -> None:
    if rings := [Path(ring, closed=True) for polygon in outline.polygons for ring in polygon]:
        axes.add_patch(PathPatch(Path.make_compound_path(*rings), **style))


def _draw_layout(axes: Axes, layout: SiteLayout, turn_m: float) -> None:
    """Names east of `turn_m` stand to the left of their marks."""

    def name(text: str, place_m: Floats, colour: str) -> None:
        halo = [withStroke(linewidth=2.5, foreground="w")]
        place = float(place_m[0]), float(place_m[1])
        axes.annotate(
            text,
            place,
            (-7 if place[0] > turn_m else 7, -3),
            ha="right" if place[0] > turn_m else "left",
            textcoords="offset points",
            color=colour,
            path_effects=halo,
            clip_on=True,
        )

    for line_m in layout.fibres:
        axes.plot(*line_m.T[:2], color=_SENSOR, linewidth=1.2)
    if layout.geophones:
        axes.plot(*np.transpose(layout.geophones)[:2], ".", color=_SENSOR, markersize=3)
    for text, spot in layout.spots.items():
        points_m = np.array(spot.points_m)
        axes.plot(
            *points_m.T,
            "--" if len(points_m) > 1 else "D",
            color=_SPOT,
            markersize=4,
            markeredgecolor="w",
        )
        name(text, points_m[len(points_m) // 2], _SPOT)
    for text, tracks in layout.wells.items():
        for line_m in tracks:
            axes.plot(*line_m.T[:2], color=_INK, linewidth=1.8)
        axes.plot(*layout.head_m(text)[:2], "o", color=_INK, markerfacecolor="w", markeredgewidth=2)
        name(text, layout.head_m(text), _INK)
    for text, place_m in layout.sources.items():
        axes.plot(*place_m[:2], "^", color=_SOURCE, markersize=8, markeredgecolor="w")
        name(text, place_m, _SOURCE)


def _draw_events(axes: Axes, events: Sequence[DrawnEvent]) -> None:
    for place_m, region_m, light in events:
        colour = _LIGHTS.get(light or "", _INK)
        style = "." if place_m is None else "-"
        axes.plot(*region_m.T, style, color=colour, alpha=0.45, linewidth=0.6, markersize=2)
        if place_m is not None:
            axes.plot(
                *place_m[:2],
                "o",
                color=colour,
                markersize=4.5,
                markeredgecolor="w",
                markeredgewidth=0.5,
            )


def _scale_and_north(axes: Axes, half_m: float) -> None:
    length_m = float(np.diff(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, half_m * 1.2))[0])
    ends = 0.04, 0.04 + length_m / (2 * half_m)
    axes.plot(ends, (0.04, 0.04), color=_INK, solid_capstyle="butt", transform=axes.transAxes)
    axes.text(sum(ends) / 2, 0.055, f"{length_m:g} m", ha="center", transform=axes.transAxes)
    arrow = {"arrowstyle": "-|>", "color": _INK}
    axes.annotate("N", (0.95, 0.14), (0.95, 0.03), "axes fraction", ha="center", arrowprops=arrow)


@rc_context({"text.parse_math": False, "font.size": 9})
def draw_extent(times_s: Floats, areas_m2: Floats, masses_kg: Mapping[str, Floats]) -> bytes:
    """The changed area against time and, for each gauge, against the mass that it had metered."""
    png, colour = io.BytesIO(), _SHADES["reservoir"][1]
    with figure(png, 9, 3.2) as drawing:
        panels = drawing.subplots(1, 1 + bool(masses_kg), sharey=True, squeeze=False)[0]
        panels[0].plot(times_s / 86400, areas_m2, ".-", color=colour)
        panels[0].set_ylabel("area, m²")
        date_axis(panels[0])
        for name, own_kg in masses_kg.items():
            panels[1].plot(own_kg / 1e3, areas_m2, ".-", label=name)
            panels[1].set_xlabel("injected mass, t")
            panels[1].legend(fontsize=8)
        for axes in panels:
            axes.grid(alpha=0.25)
    return png.getvalue()


@rc_context({"text.parse_math": False, "font.size": 9})
def draw_magnitudes(
    sizes: Mapping[str, Sequence[tuple[float, float, str | None]]],
    limits: Mapping[str, float],
    rates_kg_s: Mapping[str, tuple[Floats, Floats]],
    period_s: tuple[float, float],
) -> bytes:
    """`sizes` has each event's time, size and light, by the scale's name. `limits` are in Mw."""
    png, rows = io.BytesIO(), len(sizes) + bool(rates_kg_s)
    with figure(png, 9, 0.5 + 1.8 * rows) as drawing:
        column = drawing.subplots(rows, sharex=True, squeeze=False)[:, 0]
        for axes, (scale, events) in zip(column, sizes.items(), strict=False):
            times_s, values, lights = zip(*events, strict=True)
            colours = [_LIGHTS.get(each or "", _INK) for each in lights]
            axes.scatter(np.array(times_s) / 86400, values, 14, colours)
            axes.set_ylabel(scale)
            for light, magnitude in limits.items() if scale == "Mw" else ():
                axes.axhline(magnitude, color=_LIGHTS[light], linestyle="--", linewidth=0.8)
        for name, (days, own_kg_s) in rates_kg_s.items():
            column[-1].plot(days, 86.4 * own_kg_s, linewidth=1, label=name)
            column[-1].set_ylabel("injection, t/d")
            column[-1].legend(fontsize=8, loc="upper left")
        for axes in column:
            axes.grid(alpha=0.25)
        column[-1].set_xlim(period_s[0] / 86400, period_s[1] / 86400)
        date_axis(column[-1])
    return png.getvalue()
