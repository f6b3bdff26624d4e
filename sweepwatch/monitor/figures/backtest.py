"""A series, shaded where an alert was firing."""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
from matplotlib.dates import date2num

from sweepwatch.monitor.figures.base import figure


def draw_backtest(
    target: Path, series: Sequence[tuple[int, float]], turns_ns: Sequence[int]
) -> None:
    """`turns_ns` are the times of firing and resolving, by turns."""
    times_ns, values = zip(*series, strict=True)
    days, turns = (date2num(np.array(each, "datetime64[ns]")) for each in (times_ns, turns_ns))  # type: ignore[no-untyped-call]
    with figure(target, height=4) as drawing:
        axes = drawing.subplots()
        axes.plot(days, values, ".", markersize=3)
        for start, stop in zip_longest(turns[::2], turns[1::2], fillvalue=days[-1]):
            axes.axvspan(start, stop, color="tab:red", alpha=0.2)
        axes.xaxis_date()
        axes.set(xlabel="time (UTC)", ylabel="value", title="Shaded while firing")
