"""Draws comb.png, casing.png and events.png. From the checkout: python -m docs.figures.passive

The records are synthetic, and every mark on them is what the library returned.
"""

from pathlib import Path

import numpy as np

import sweepwatch as sw
from sweepwatch.monitor.figures.base import figure
from tests.passive.records import Record, drifting_comb

HERE = Path(__file__).parent


def wrapped(record):
    return sw.record(record.data, rate_hz=record.rate_hz)


def draw_traces(axes, record, start_s, stop_s):
    """Gives each level's depth below the top one."""
    shown = (record.t >= start_s) & (record.t < stop_s)
    depths_m = record.height_m.max() - record.height_m
    traces = record.data[:, shown] * 0.9 * record.spacing_m / np.abs(record.data[:, shown]).max()
    axes.plot(record.t[shown], (depths_m[:, None] - traces).T, "k", linewidth=0.5)
    axes.set(xlabel="Time (s)", ylabel="Depth below the top level (m)")
    axes.invert_yaxis()
    return depths_m


def comb():
    record, truth = drifting_comb(40, seed=11)
    track = sw.comb(wrapped(record), spacing_m=15, mains_hz=60)
    first, size = track.iloc[0], 2 * record.rate_hz
    used = np.delete(record.data[:, :size], first.channels_left_out, axis=0)
    power = (np.abs(np.fft.rfft(used * np.hanning(size))) ** 2).mean(axis=0)
    hertz, decibels = np.arange(len(power)) / 2, 10 * np.log10(power / np.median(power))
    teeth_hz = np.array(list(first.tooth_amplitudes)) / 4 * first.f0_hz
    with figure(HERE / "comb.png", 7.5, 3) as drawing:
        left, right = drawing.subplots(1, 2, width_ratios=(3, 2))
        left.plot(hertz, decibels, "k", linewidth=0.5)
        left.plot(teeth_hz, np.full(len(teeth_hz), 16), "C1v", label="teeth used")
        left.set(xlim=(0, 1200), xlabel="Frequency (Hz)", ylabel="Power over the noise (dB)")
        left.legend()
        right.axhline(360, color="0.5", linestyle=":", label="mains")
        right.plot(track.offset_s, truth(track.offset_s), "k", linewidth=0.8, label="true")
        right.plot(track.offset_s, track.f0_hz, "C1.", label="tracked")
        right.set(xlabel="Time (s)", ylabel="f₀ (Hz)")
        right.legend()


def casing():
    record = Record(71, 8, 1000, 30, seed=11)
    for number in range(35):
        record.casing(1 + 2 * number, 5100 if number < 25 else 5000, snr=40)
    waves = sw.casing_waves(wrapped(record), spacing_m=30)
    first, numbers = waves.iloc[0], np.arange(len(waves)) + 1
    with figure(HERE / "casing.png", 7.5, 3.4) as drawing:
        left, right = drawing.subplots(1, 2)
        depths_m = draw_traces(left, record, 0.96, 1.18)
        up_m, down_m = depths_m[-1] - depths_m, depths_m[-1] + depths_m - 2 * first.echo_depth_m
        speed = f"{first.velocity_m_s:,.0f} ± {first.velocity_sigma_m_s:.0f} m/s"
        left.plot(first.offset_s + up_m / first.velocity_m_s, depths_m, "C1", label=speed)
        left.plot(first.offset_s + down_m / first.velocity_m_s, depths_m, "C0--", label="echo")
        left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        right.plot(numbers, waves.velocity_m_s - 5100, "k.", label="each wave, less 5,100 m/s")
        right.step(numbers, waves.cement_proxy_m_s, "C1", where="post", label="cement proxy")
        right.set(xlabel="Wave", ylabel="Change in velocity (m/s)")
        right.legend(loc="center left", fontsize="small")


def events():
    record = Record(3, 12, 2000, seed=11)
    record.ringing(1.5, snr=20, decay_s=0.008)
    [event] = sw.events(wrapped(record), velocities_m_s=(4000, 2286)).itertuples()
    with figure(HERE / "events.png", 6.5, 3.6) as drawing:
        axes = drawing.subplots()
        depths_m = draw_traces(axes, record, 1.47, 1.65)
        for phase, picks_s in (("P", event.p_picks_s), ("S", event.s_picks_s)):
            times_s = event.offset_s + np.array(picks_s, float)
            axes.plot(times_s, depths_m, "|", markersize=12, markeredgewidth=2, label=phase)
        axes.set_title(f"S − P is {1000 * event.s_minus_p_s:.0f} ms: {event.distance_m:.0f} m away")
        axes.legend(loc="lower right")


if __name__ == "__main__":
    comb()
    casing()
    events()
