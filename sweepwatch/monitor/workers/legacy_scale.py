"""Shots and baselines from either side of an upgrade from release 0.1.0, made comparable.

That release stored an OptoDAS spacing multiplied by roiDec, and samples without the header's
dataScale. Nothing stored is rewritten. A baseline of a later release has `data_scale` in its
layout: a number, or null if it was made from that release's raw shots.
"""

from typing import Any

from sweepwatch.monitor.acquisition.raw_record import RawRecord, corrected_spacing_m
from sweepwatch.monitor.workers.pilots import PilotChannel

_ROUNDING_M = 0.001  # of a baseline's spacing


def corrected_layout(layout: dict[str, Any], shape: dict[str, Any]) -> dict[str, Any]:
    """A baseline's layout with its true spacing, for comparison with a shot's `shape`."""
    spacing_m = corrected_spacing_m(layout.get("spacing_m"), layout.get("channel_map"))
    if "data_scale" in layout or not spacing_m:
        return layout
    same = abs(spacing_m - shape.get("spacing_m", 0)) < _ROUNDING_M
    return layout | {"spacing_m": shape["spacing_m"] if same else spacing_m}


def data_scale_of(raw: RawRecord, pilot: PilotChannel | None) -> float | None:
    """How many times larger the shot's gather is than release 0.1.0 would have made it."""
    if raw.data_scale is None or pilot is None or not isinstance(pilot.recording, RawRecord):
        return raw.data_scale
    # A gather is a ratio to its pilot, which may be on a fibre too. A fallback's own scale cancels.
    return raw.data_scale / (1 if pilot.transfer else pilot.recording.data_scale or 1)


def gain_to_match(layout: dict[str, Any], data_scale: float | None) -> float:
    """What brings a shot to the units of its baseline."""
    stored: float | None = layout.get("data_scale")
    if data_scale is None:
        return stored or 1.0
    return 1 / data_scale if stored is None else 1.0
