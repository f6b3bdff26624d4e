"""The figures for VSP, tomography, anisotropy and sweep design in docs/validation.md."""

import sys
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sweepwatch.monitor.geophysics.imaging import anisotropy, tomography
from sweepwatch.monitor.geophysics.imaging.inverse_sweep import inverse_sweeps
from sweepwatch.monitor.store import products
from tests.imaging import emulated
from tests.imaging.crosswell import SLOWED, VP_M_S, layer_errors, radar, svelvik
from tests.imaging.otway import A_2007, A_2010, observe
from tests.support import DATA


def crosswell(_: Path) -> None:
    def unweighted(picks):
        return replace(picks, snr=np.full(len(picks.snr), np.inf))

    for noise_s in (3e-5, 1e-4):
        for name, weigh, robust in (
            ("default", replace, True),
            ("quality alone", replace, False),
            ("no snr", unweighted, True),
            ("plain", unweighted, False),
        ):
            results, started = [], time.process_time()
            for seed in (1, 3):
                after, before = svelvik(SLOWED, seed, noise_s), svelvik(VP_M_S, seed + 1, noise_s)
                found = tomography.invert(weigh(after), weigh(before), robust=robust)
                z_m, change = found.grid.z_m, found.change_percent
                error = np.sqrt(np.nanmean((change + 5 * (np.abs(z_m - 41) < 3)[:, None]) ** 2))
                results.append((*layer_errors(z_m, change), error))
            means, each_s = np.mean(results, axis=0).round(2), (time.process_time() - started) / 2
            print(f"{noise_s:g} s, {name}: layer, elsewhere, all cells {means} %; {each_s:.1f} s")
    for path in sorted(DATA.glob("crosswell/*.eas")):
        found = tomography.invert(radar(path))
        speeds = np.nanpercentile(found.velocity_m_s, (5, 95)) / 1e9
        print(f"{path.name}: {1e9 * np.std(found.residuals_s):.2f} ns, {speeds.round(3)} m/ns")


def stiffness(_: Path) -> None:
    errors, scaled = [], []
    for seed in range(40):
        voigt = (A_2007, A_2010)[seed % 2]
        found = anisotropy.invert(observe(voigt, seed))
        errors.append(np.abs(found.voigt - voigt).max())
        scaled.append(np.abs(found.voigt - voigt) / found.sigma)
    print(f"worst stiffness: median {np.median(errors):.3f}, largest {np.max(errors):.3f} km²/s²")
    print(f"95% intervals cover {np.mean(np.array(scaled) < 1.96):.1%}")


def vsp(folder: Path) -> None:
    for offset_m in (5, 20, 60, 90):
        source = {"sov1": {"x_m": offset_m, "fallback_pilot": None}}
        offline = emulated.vsp_site(folder / str(offset_m), baseline_shots=8, sources=source)
        for number in range(8):
            offline.shoot(0.01 * number, (-1) ** number)
        made, true_s = emulated.run_jobs(offline, "vsp"), emulated.true_reflectors(offline)[0]
        arrays = [products.arrays_of(offline.store, each.id) for each in made]
        print(f"offset {offset_m} m: correlation {emulated.correlation(*arrays):.2f}")
        for each in made:
            apart_ms = 1e3 * (np.array(each.facts["reflectors_s"])[:, None] - true_s)
            nearest = apart_ms[np.arange(len(apart_ms)), np.abs(apart_ms).argmin(axis=1)]
            print(f"  {each.tags['sensor']}: ms from the nearest true one {nearest.round(1)}")


def sweeps(folder: Path) -> None:
    for loss_s in (0.002, 0.005, 0.008, 0.012):
        wavelet = emulated.attenuated_wavelet(loss_s)
        flatness = emulated.flatness_db(inverse_sweeps(wavelet, 1000, (3, 120), 16, 1000), wavelet)
        print(f"{8.686 * np.pi * loss_s * 117:.0f} dB of loss: ±{flatness:.1f} dB")
    long_sweep = ((0, 0), (25, 120), (50, 0))
    for points, limits in (
        (emulated.SWEEP, {"max_ramp_hz_s": 40}),
        (long_sweep, {"max_ramp_hz_s": 10, "no_dwell_hz": [[80, 86]]}),
        (emulated.SWEEP, {"max_ramp_hz_s": 20, "no_dwell_hz": [[80, 86]]}),
    ):
        offline = emulated.sweep_site(folder / str(limits["max_ramp_hz_s"]), 4, points, limits)
        linear = emulated.shifts_with(offline, points, 1, 16)
        [proposal] = emulated.run_jobs(offline, "sweep_proposal")
        designed = emulated.shifts_with(offline, proposal.facts["sweep"]["points"], 2, 16)
        before, after = (1e6 * emulated.scatter_s(s) for s in (linear, designed))
        print(
            f"{points[-1][0]} s, {limits}: {before:.1f} to {after:.1f} µs, × {after / before:.2f} "
            f"(predicted {proposal.facts['scatter_ratio']:.2f}); "
            f"step {1e6 * (designed.mean() - linear.mean()):+.1f} µs"
        )


def scale(folder: Path) -> None:
    run = {"channels": "0:10000", "sensor": "fibre", "well": "w1"}
    run |= {"from_m": [0, 0, 4], "to_m": [0, 0, 440]}
    offline = emulated.OfflineSite(
        folder,
        {"fibre_rate_hz": 500},
        streams={"das": {"runs": [run]}},
        processing={"baseline_shots": 1},
    )
    for day in (0, 1):
        offline.shoot(day, 1, ((0, 0), (3, 100), (6, 0)))
    for kind in ("vsp", "sweep_proposal"):
        tracemalloc.start()
        [product] = emulated.run_jobs(offline, kind)
        assert product.has_figure
        print(f"{kind} on 10,000 channels: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    for part in (crosswell, stiffness, vsp, sweeps, scale):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with TemporaryDirectory() as scratch:
                part(Path(scratch))
