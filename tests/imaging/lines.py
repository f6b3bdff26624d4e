"""Shots on a surface line in uniform rock, by straight rays: beds, a point, and what hides them."""

import numpy as np

from sweepwatch.monitor.geophysics.imaging.surface.flow import LineRecord
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread
from tests.imaging.tables import write_table
from tests.support import write_segy

SPEED_M_S, PEAK_HZ = 2200, 50
BEDS = {0.2: 0.1, 0.31: -0.08}  # two-way time: reflection coefficient
STATIONS_M, SHOTS_M = np.arange(0, 480, 8.0), np.arange(4, 480, 24.0)


def line(seed, delays_s=0.0, point_m=None, is_fibre=False, is_blow=False, rate_hz=500):
    """Ground roll is 30 times a reflection, dispersed and aliased. `delays_s` is for each trace."""
    rng, size = np.random.default_rng(seed), round(1.6 * rate_hz)
    hz, x = np.fft.rfftfreq(size, 1 / rate_hz), np.abs(STATIONS_M - SHOTS_M[:, None])[..., None]

    def arrival(at_s):
        return np.exp(-2j * np.pi * hz * (at_s + np.asarray(delays_s)[..., None]))

    def echo(at_s, coefficient, sines):
        sensed = -1j * hz / PEAK_HZ * sines**2 * 3 if is_fibre else -np.sqrt(1 - sines**2)
        return coefficient * sensed / at_s * arrival(at_s)

    waves = 0.02 / (0.05 + x / SPEED_M_S) * arrival(x / SPEED_M_S)
    for two_way_s, coefficient in BEDS.items():
        at_s = np.hypot(two_way_s, x / SPEED_M_S)
        waves = waves + echo(at_s, coefficient, x / SPEED_M_S / at_s)
    if point_m:
        down_m, up_m = (np.hypot(each - point_m[0], point_m[1]) for each in (SHOTS_M, STATIONS_M))
        sines = np.abs(STATIONS_M - point_m[0])[:, None] / up_m[:, None]
        waves += echo((down_m[:, None] + up_m)[..., None] / SPEED_M_S, 0.03, sines)
    roll = arrival(x / (350 + 200 * np.exp(-hz / 20))) * np.exp(-((hz / 35) ** 2))
    waves += 150 / np.sqrt(1 + x) * roll
    if is_blow:  # a damped ring, which is minimum-phase
        force = 1j * hz / PEAK_HZ / (1 + 1.2j * hz / PEAK_HZ - (hz / PEAK_HZ) ** 2) ** 2
    else:
        force = (hz / PEAK_HZ) ** 2 * np.exp(-((hz / PEAK_HZ) ** 2))
    wavelet = 1j * hz / PEAK_HZ * force
    traces = np.fft.irfft(waves * wavelet)[..., : round(0.5 * rate_hz)]
    traces /= np.abs(np.fft.irfft(wavelet)).max()
    return (traces + rng.normal(0, 0.02, traces.shape)).astype(np.float32)


def write_survey(folder, name, shots, rate_hz, shots_m=SHOTS_M):
    """The shots as SEG-Y, along a line that runs north, and the table that lists them."""
    files = [f"{name}-{number}.sgy" for number in range(len(shots))]
    for file, traces in zip(files, shots, strict=True):
        write_segy(folder / file, traces, rate_hz, second=int(name == "repeat"))
    zero = 0 * shots_m
    return write_table(folder / f"{name}.csv", file=files, x_m=zero, y_m=shots_m, z_m=zero)


def write_stations(path, along_m, sensor):
    count, zero = len(along_m), 0 * along_m
    places = {"x_m": zero, "y_m": along_m, "z_m": zero}
    return write_table(path, channel=range(count), **places, sensor=[sensor] * count)


def ground_delays_s(seed, sigma_s):
    """The delay under each shot point and station, and their sum for each trace."""
    rng = np.random.default_rng(seed)
    shots_s, stations_s = (rng.normal(0, sigma_s, len(each)) for each in (SHOTS_M, STATIONS_M))
    return np.add.outer(shots_s - shots_s.mean(), stations_s - stations_s.mean())


def record(*surveys, is_fibre=False):
    places_m = (np.outer(each, (1, 0, 0)) for each in (SHOTS_M, STATIONS_M))
    return LineRecord(np.array(surveys), 500, Spread(*places_m), is_fibre)
