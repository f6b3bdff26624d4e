"""Emulated sites for the imaging jobs, and the truth to hold their results to."""

import numpy as np

from sweepwatch.monitor.store import products
from sweepwatch.monitor.store.measurements import LAST_NS
from sweepwatch.monitor.workers.imaging.jobs import jobs_of
from sweepwatch.monitor.workers.imaging.scheduling import ImagingScheduler
from tests.sites import PLAIN_SOIL, OfflineSite

SWEEP = ((0, 0), (8, 120), (16, 0))
PLUME = {"depth_m": 298, "day": 1, "days": 1, "velocity_drop": 0.08, "radius_m": 5000}
PLUME |= {"reflects": False}


def run_jobs(offline, *kinds):
    """What is due, done in this process. Returns the new products."""
    scheduler, made = ImagingScheduler(offline.site, offline.store), []
    for job in jobs_of(offline.site, offline.store):
        if job.kind in kinds and (run := scheduler.due(job, LAST_NS)):
            scheduler.keep(run, run.task())
            made += products.find(offline.store, job.kind, job.tags, most=1)
    return made


def vsp_site(folder, scenario=None, baseline_shots=2, **changes):
    """A fibre every 4 m and geophones every 10 m, to 400 m in one well."""
    well = {"well": "w1", "to_m": [0, 0, 400]}
    geophones = {
        "driver": "seedlink",
        "host": "127.0.0.1",
        "port": 1,
        "channels": [f"SW.G{level}..GPZ" for level in range(39)],
        "runs": [{"channels": "0:39", "sensor": "vertical", "from_m": [0, 0, 20], **well}],
    }
    fibre = {"runs": [{"channels": "0:100", "sensor": "fibre", "from_m": [0, 0, 4], **well}]}
    return OfflineSite(
        folder,
        {"seedlink_rate_hz": 1000, **PLAIN_SOIL, **(scenario or {})},
        streams={"das": fibre, "geophones": geophones},
        processing={"baseline_shots": baseline_shots, "stack_shots": 2},
        **changes,
    )


def true_reflectors(offline):
    """Two-way times and coefficients, but for the base of the weathering."""
    layers = offline.world.scenario.layers
    tops, speeds = np.array([(each.top_m, each.vp_m_s) for each in layers]).T
    earth = offline.world.instruments["das"].earths["sov1"]
    return 2 * np.cumsum(np.diff(tops) / speeds[:-1])[1:], np.array(earth.reflectors)[1:, 1]


def correlation(first, second):
    """Of two corridor stacks, where both have times."""
    times = first["two_way_s"]
    shared = (times >= second["two_way_s"][0]) & (times <= second["two_way_s"][-1])
    other = np.interp(times[shared], second["two_way_s"], second["corridor"])
    return np.corrcoef(first["corridor"][shared], other)[0, 1]


def sweep_site(folder, baseline_shots=4, points=SWEEP, limits=None, scenario=None):
    """With its baseline shot. Noise bursts are left out: they would swamp a scatter."""
    offline = OfflineSite(
        folder,
        {"noise": {"burst_every_s": 1e9}, **PLAIN_SOIL, **(scenario or {})},
        sources={"sov1": {"sweep": {"points": points}, "limits": limits or {}}},
        processing={"baseline_shots": baseline_shots},
    )
    for number in range(baseline_shots):
        offline.shoot(0.01 * number, (-1) ** number, points)
    return offline


def shifts_with(offline, points, day, count):
    """Shot × channel."""
    for number in range(count):
        offline.shoot(day + 0.01 * number, (-1) ** number, tuple(map(tuple, points)))
    return np.array([each.values for each in offline.profiles("dt_s")[-count:]])


def attenuated_wavelet(loss_s):
    """A spike at 1 kHz after a travel time of `loss_s` times Q, dispersed as constant Q has it."""
    frequencies = np.fft.rfftfreq(1000, 1e-3)
    delay_s = 0.2 - loss_s / np.pi * np.log(np.maximum(frequencies, 0.1) / 100)
    return np.fft.irfft(np.exp(-np.pi * frequencies * (loss_s + 2j * delay_s)))


def flatness_db(pair, wavelet):
    """Half the range of the correlated record's spectrum in the band."""
    size = 4 * len(pair.emitted)
    record = np.fft.rfft(np.convolve(pair.emitted, wavelet), size) * np.fft.rfft(
        pair.reference, size
    )
    frequencies = np.fft.rfftfreq(size, 1 / pair.rate_hz)
    inside = (frequencies >= pair.band_hz[0]) & (frequencies <= pair.band_hz[1])
    return np.ptp(20 * np.log10(np.abs(record[inside]))) / 2


def scatter_s(shifts_s):
    """From shot to shot of one sense: each sense has a baseline, and so an offset, of its own."""
    return np.sqrt(np.mean([shifts_s[sense::2].var(axis=0, ddof=1) for sense in (0, 1)]))
