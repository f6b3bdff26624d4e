"""Draw the figures of the active-source methods' pages: `python -m docs.figures.active`."""

from pathlib import Path

import numpy as np

import sweepwatch as sw
from sweepwatch.monitor.figures.base import figure
from sweepwatch.monitor.geophysics.source_health import Spectrogram, follow_line
from tests.synthetic import Survey

HERE = Path(__file__).parent
SIZE = {"width": 8.5, "height": 3.4}


def time_shifts() -> None:
    survey, rng = Survey(channels=24), np.random.default_rng(1)
    truth_s = 1e-4 * np.clip((np.arange(24) - 12) / 3, 0, 1)
    shots = [sw.record(survey.shot(rng, dt_s)[0], rate_hz=1000) for dt_s in (0, truth_s)]
    baseline = sw.deconvolve(shots[0], pilot=0)
    shifts = sw.time_shifts(baseline, sw.deconvolve(shots[1], pilot=0, like=baseline))
    with figure(HERE / "time-shifts.png", **SIZE) as drawing:
        left, middle, right = drawing.subplots(1, 3)
        left.plot(shots[0][1], shots[0].time, "k", linewidth=0.2)
        left.set(title="One channel's record", ylabel="Time (s)", xticks=[], ylim=(23, 0))
        baseline.sel(channel=slice(1, None), lag=slice(None, 0.8)).plot(middle).set_title("Gather")
        shifts.sel(channel=slice(1, None)).plot(right).set_title("Shifts, and the truth")
        right.plot(np.arange(1, 25), 1e3 * truth_s, "k--", linewidth=1)


def change_detection() -> None:
    values_us = np.random.default_rng(4).normal(0, 5, 200) + 25 * (np.arange(200) >= 150)
    values_us[[70, 101, 102]] += 60
    found = sw.detect_changes(values_us, min_change=10)
    with figure(HERE / "change-detection.png", **SIZE) as drawing:
        axis = drawing.subplots()
        level, sigma = found.reference_level, found.robust_sigma
        axis.fill_between(found.index, level - sigma, level + sigma, alpha=0.2, label="level ± σ")
        for state, colour in zip(
            ("learning", "quiet", "pending", "firing"), ("0.6", "C0", "C1", "C3"), strict=True
        ):
            axis.plot(found.value[found.state == state], ".", color=colour, label=state)
        axis.set(xlabel="Shot", ylabel="Differential shift (µs)")
        drawing.legend(loc="outside right upper")


def source_health() -> None:
    rng = np.random.default_rng(2)
    spectrogram = Spectrogram.of(Survey().pilot(rng) + rng.normal(0, 0.003, 23_000), 1000)
    line, power = follow_line(spectrogram), spectrogram.power / spectrogram.power.max()
    amplitude = np.sqrt(line.power / line.power.max())
    with figure(HERE / "source-health.png", **SIZE) as drawing:
        left, right = drawing.subplots(1, 2)
        axes = spectrogram.times_s, spectrogram.frequencies_hz
        left.pcolormesh(*axes, 10 * np.log10(power.T), vmin=-60, cmap="Greys")
        left.plot(line.times_s, line.speeds_hz, "C3", linewidth=1)
        left.set(
            xlabel="Time (s)", ylabel="Frequency (Hz)", title="The pilot, and the rotor's line"
        )
        right.plot(line.speeds_hz, amplitude, ".")
        right.set(xlabel="Rotor speed (Hz)", ylabel="Amplitude", title="Force against speed")


if __name__ == "__main__":
    for draw in (time_shifts, change_detection, source_health):
        draw()
