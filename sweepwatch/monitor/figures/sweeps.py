"""Designed sweeps beside the ones they would replace."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.imaging.dwell import (
    EarthResponse,
    Points,
    dwell_s_hz,
    scatter_ratio,
)
from sweepwatch.monitor.geophysics.imaging.inverse_sweep import PredictedSpectra, SweepPair


def draw_dwell(
    response: EarthResponse, current: Points, proposed: Points, target: Path | BinaryIO
) -> None:
    top_hz = max(speed for _, speed in current)
    edges_hz = np.linspace(0.1 * top_hz, top_hz, 109)
    middles_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
    shown = response.at(middles_hz)
    signal, information = shown.signal + 1e-30, shown.timing_information + 1e-30
    loudest = (signal * dwell_s_hz(current, edges_hz)).max()
    with figure(target, 13, 4.5) as drawing:
        speed, received, timing = drawing.subplots(1, 3)
        for label, points in (("In force", current), ("Proposed", proposed)):
            speed.plot(*np.array(points).T, label=label)
            received.plot(
                middles_hz, 10 * np.log10(signal * dwell_s_hz(points, edges_hz) / loudest)
            )
        ratio = scatter_ratio(response, current, proposed)
        speed.set(title=f"Predicted scatter × {ratio:.2f}", xlabel="Time (s)", ylabel="Speed (Hz)")
        speed.legend()
        received.set(title="Received power (dB)", xlabel="Frequency (Hz)", ylim=(-50, None))
        timing.plot(middles_hz, information / information.max(), "k")
        timing.set(title="Timing information in a second", xlabel="Frequency (Hz)")


def draw_pair(pair: SweepPair, predicted: PredictedSpectra, target: Path | BinaryIO) -> None:
    with figure(target, 13, 4.5) as drawing:
        wave, law, spectrum = drawing.subplots(1, 3)
        wave.plot(pair.times_s, pair.emitted, linewidth=0.2)
        wave.set(title="Emitted sweep", xlabel="Time (s)")
        law.plot(pair.times_s, pair.frequency_hz)
        law.set(title="Frequency (Hz)", xlabel="Time (s)")
        spectrum.plot(predicted.frequencies_hz, predicted.linear_db, label="Linear sweep")
        spectrum.plot(predicted.frequencies_hz, predicted.designed_db, label="Inverse-filter pair")
        spectrum.set(title="Correlated record (dB)", xlabel="Frequency (Hz)")
        spectrum.legend()
