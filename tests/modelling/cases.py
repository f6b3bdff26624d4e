"""Models with known answers, for the tests and the benchmark."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from sweepwatch.modelling.acquisition import DOWN, LineSource, Receiver
from sweepwatch.modelling.earth import Anomaly, Beds, CrossSection
from sweepwatch.modelling.experiment import Experiment
from tests.modelling.exact import RATE_HZ, Rock

_FINER = 200


class Agreement(NamedTuple):
    """The worst of the receivers."""

    delay_s: float
    misfit: float  # RMS of the difference over RMS of the exact trace, with nothing scaled


def uniform(rock):
    values = 0, rock.vp, rock.vs, rock.density, rock.qp, rock.qs
    return Beds(*(np.array([float(each)]) for each in values))


def gathers(earths, source, receivers, top_hz, length_s, **options):
    experiment = Experiment(
        dict(enumerate(earths)), [source], receivers, top_hz, RATE_HZ, length_s, **options
    )
    return [experiment.record(experiment.run(n), slice(None))[1] for n in range(len(earths))]


def delay_s(trace, reference):
    size = 2 * len(trace)
    fine = fft.irfft(fft.rfft(trace, size) * fft.rfft(reference, size).conj(), size * _FINER)
    return (fft.fftshift(fine).argmax() - size * _FINER // 2) / (RATE_HZ * _FINER)


def gate(count, centre_s, half_s):
    away = np.abs(np.arange(count) / RATE_HZ - np.asarray(centre_s)[..., None]) / half_s
    return np.sin(np.pi / 2 * np.clip(4 * (1 - away), 0, 1)) ** 2


def agreement(found, exact, window):
    found, exact = found * window, exact[:, : found.shape[1]] * window
    delays = [abs(delay_s(*pair)) for pair in zip(found, exact, strict=True)]
    misfits = np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)
    return Agreement(max(delays), misfits.max())


def direct_p(rock, acoustic=False, point=False, gauge_m=0.0, reach_m=200.0):
    """An explosion so deep that the surface's echo comes after the direct wave."""
    x_m, z_m = reach_m * np.array([[0.013, 0.41, 0.8, 0.95], [1, 0.3, 0.6, 0.26]])
    period_s, depth_m = 2.5 / rock.top_hz, 4 * rock.vp / rock.top_hz + reach_m / 2
    receivers = [Receiver(x, depth_m + z, DOWN, gauge_m) for x, z in zip(x_m, z_m, strict=True)]
    earth, length_s = CrossSection(uniform(rock), (), acoustic), reach_m / rock.vp + 2 * period_s
    source = LineSource(0, depth_m, None)
    [found] = gathers([earth], source, receivers, rock.top_hz, length_s, point=point)
    exact = rock.explosion(x_m, z_m + gauge_m / 2, point)
    if gauge_m:
        exact = (exact - rock.explosion(x_m, z_m - gauge_m / 2, point)) / gauge_m
    return agreement(
        found, exact, gate(found.shape[1], np.hypot(x_m, z_m) / rock.vp, 1.5 * period_s)
    )


class HalfSpace(NamedTuple):
    direct_p: Agreement
    buried: Agreement  # whole traces, with their S waves
    surface: Agreement
    rayleigh_m_s: float


def half_space(rock, reach_m=120.0):
    x_m, z_m = reach_m * np.array([[0.2, 0.7, 0.5, 1], [1, 0.7, 0, 0]])
    receivers = [Receiver(x, z) for x, z in zip(x_m, z_m, strict=True)]
    period_s = 2.5 / rock.top_hz
    length_s = 1.25 * reach_m / rock.vs + 2 * period_s
    earths = [CrossSection(uniform(rock))]
    [found] = gathers(earths, LineSource(0, 0), receivers, rock.top_hz, length_s, point=False)
    exact, count = rock.lamb(x_m, z_m), found.shape[1]
    whole = gate(count, 0, 0.95 * length_s)
    first = gate(count, np.hypot(x_m, z_m)[:2] / rock.vp, period_s)
    return HalfSpace(
        agreement(found[:2], exact[:2], first),
        agreement(found[:2], exact[:2], whole),
        agreement(found[2:], exact[2:], whole),
        reach_m / 2 / delay_s(found[3], found[2]),
    )


def measured_q(rock, acoustic=False):
    """From the spectral ratio of the direct P wave at two distances, over 0.15-0.8 of the top."""
    wavelength_m = rock.vp / rock.top_hz
    depth_m, away_m = 5 * wavelength_m, wavelength_m * np.array([6, 14])
    receivers = [Receiver(0, depth_m + each) for each in away_m]
    earth, source = CrossSection(uniform(rock), (), acoustic), LineSource(0, depth_m, None)
    [found] = gathers([earth], source, receivers, rock.top_hz, 21 / rock.top_hz, point=False)
    near, far = np.abs(
        fft.rfft(found * gate(found.shape[1], away_m / rock.vp, 5 / rock.top_hz), 4096)
    )
    hz = fft.rfftfreq(4096, 1 / RATE_HZ)
    band = (hz > 0.15 * rock.top_hz) & (hz < 0.8 * rock.top_hz)
    slope = np.polyfit(hz[band], np.log(far / near)[band], 1)[0]
    return -np.pi * np.ptp(away_m) / rock.vp / slope


def thin_bed(thickness_m, vp_m_s, acoustic=False):
    """The echo's delay, and the notches up to 280 Hz, in the reflection from a slow bed.

    As in St-Onge (2013), §4.5.2, the bed's top is at 140 m in rock of 3,800 m/s. The explosion and
    the geophone are above it, where the delay is simply 2h / v. Below 100 Hz they are so near that
    converted S waves move the notches, which are left out unless the earth is acoustic.
    """
    rock = uniform(Rock(3800, 2200, 300))
    bed = rock.filled(140, 140 + thickness_m, vp_m_s=vp_m_s, vs_m_s=vp_m_s / 1.73)
    earths, source = (
        [CrossSection(each, (), acoustic) for each in (rock, bed)],
        LineSource(0, 120, None),
    )
    without, within = gathers(earths, source, [Receiver(0, 100)], 300, 0.065, bottom_m=170)
    reflection = (within - without)[0]
    top = reflection * gate(len(reflection), 60 / 3800, thickness_m / vp_m_s)
    spectrum, hz = np.abs(fft.rfft(reflection, 2**15)), fft.rfftfreq(2**15, 1 / RATE_HZ)
    flattened = np.log(spectrum / np.abs(fft.rfft(top, 2**15)))
    notches_hz = hz[signal.find_peaks(-flattened, prominence=0.5)[0]]
    counted = (notches_hz > (40 if acoustic else 100)) & (notches_hz < 280)
    return delay_s(top - reflection, top), notches_hz[counted]


def leak_delay_s(rock, top_m, thickness_m, change, **sides):
    """Of the P wave that goes straight down from the surface to twice the leak's depth."""
    layers, leak = uniform(rock), Anomaly(top_m, top_m + thickness_m, change, **sides)
    earths, arrival_s = [CrossSection(layers), CrossSection(layers, (leak,))], 2 * top_m / rock.vp
    length_s = arrival_s + 5 / rock.top_hz
    before, after = gathers(
        earths, LineSource(0, 0), [Receiver(0, 2 * top_m)], rock.top_hz, length_s
    )
    # From the phase, since the delay is a small part of a sample.
    window = gate(before.shape[1], arrival_s, 3.5 / rock.top_hz)
    cross = fft.rfft(before[0] * window) * fft.rfft(after[0] * window).conj()
    omega = 2 * np.pi * fft.rfftfreq(before.shape[1], 1 / RATE_HZ)
    return (np.abs(cross) * omega) @ np.angle(cross) / (np.abs(cross) @ omega**2)
