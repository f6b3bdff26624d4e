"""The report's figures, as PNG."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from sweepwatch.arrays import Floats
from sweepwatch.kinds import Kind
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store.curves import Curve
from sweepwatch.timebase import DAY_NS

_OUTAGE_STEPS = 6


@rc_context({"text.parse_math": False})  # a name with dollar signs is still a name
def draw_curves(
    panels: Mapping[Kind, Mapping[str, Curve]],
    start_ns: int,
    stop_ns: int,
    marks_ns: Sequence[int] = (),
) -> bytes:
    png = io.BytesIO()
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    with figure(png, 9, 0.5 + 1.9 * len(panels)) as drawing:
        column = drawing.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (kind, lines) in zip(column, panels.items(), strict=True):
            for name, curve in sorted(lines.items(), reverse=True):
                rows = kind.scale * np.array([curve.values, curve.lows, curve.highs], float)
                days, (values, lows, highs) = with_gaps(np.array(curve.times_ns) / DAY_NS, rows)
                colour = f"C{names.index(name)}"
                axes.plot(days, values, ".-", color=colour, linewidth=1, markersize=2, label=name)
                axes.fill_between(days, lows, highs, color=colour, alpha=0.2, linewidth=0)
            for time_ns in marks_ns:
                axes.axvline(time_ns / DAY_NS, color="0.2", linestyle="--", linewidth=0.8)
            low, high = axes.get_ylim()
            margin = max(kind.least_span - (high - low), 0) / 2
            axes.set(ylabel=kind.unit, ylim=(low - margin, high + margin))
            axes.set_title(kind.label, loc="left", fontsize=10)
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.legend(fontsize=8, loc="upper left", framealpha=0.6)
            axes.grid(alpha=0.25)
        column[-1].set_xlim(start_ns / DAY_NS, stop_ns / DAY_NS)
        date_axis(column[-1])
    return png.getvalue()


@rc_context({"text.parse_math": False})
def draw_depth_map(
    times_s: Floats, depths_m: Floats, shifts_s: Floats, zones: Mapping[str, Zone]
) -> bytes:
    png, zoned = io.BytesIO(), np.zeros(len(depths_m), bool)
    with figure(png, 9, 3.4) as drawing:
        axes = drawing.subplots()
        for name, zone in zones.items():
            zoned |= (depths_m >= zone.top_m) & (depths_m < zone.bottom_m)
            axes.axhspan(zone.top_m, zone.bottom_m, fill=False, linestyle=":", zorder=3)
            axes.text(0.01, zone.top_m, name, va="top", transform=axes.get_yaxis_transform())
        sizes_ms = np.nan_to_num(np.abs(1e3 * shifts_s[:, zoned]))
        limit_ms = max(float(np.quantile(sizes_ms, 0.98)) if sizes_ms.size else 0, 0.02)
        days, grid = with_gaps(times_s / 86400, 1e3 * shifts_s.T)
        colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
        mesh = axes.pcolormesh(days, depths_m, grid, cmap=colours, vmin=-limit_ms, vmax=limit_ms)
        drawing.colorbar(mesh, label="ms")
        axes.set_ylabel("depth, m")
        axes.invert_yaxis()
        date_axis(axes)
    return png.getvalue()


def with_gaps(days: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """NaN at each end of an outage, so that nothing is drawn across it."""
    steps = np.diff(days)
    if not len(steps):
        return days, rows
    usual = max(np.median(part) for part in (steps, steps[:15], steps[-15:]))
    after = np.flatnonzero(steps > _OUTAGE_STEPS * usual) + 1
    ends = np.column_stack([days[after - 1] + usual, days[after] - usual]).ravel()
    places = np.repeat(after, 2)
    return np.insert(days, places, ends), np.insert(rows, places, np.nan, axis=1)


def date_axis(axes: Axes) -> None:
    """The axis holds days since 1970, which is Matplotlib's own epoch."""
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("UTC")
