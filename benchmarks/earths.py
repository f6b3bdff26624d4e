"""Random layered earths and their full-wave responses, made once and kept in a cache.

    python -m benchmarks.earths 101 102 ...

The cache is $SWEEPWATCH_EARTHS, or sweepwatch/earths in the user's cache folder. An earth takes
about a minute. `earthSEED.npz` holds, for WELL `near` (60 m from the source) or `far` (260 m):

WELL/STATE          (vertical, horizontal force) × (a geophone 3 m under the pad, then 99 depths of
                    fibre) × 520 ms at 1 kHz. The force is a Gaussian pulse, 40 ms late. The
                    amplitudes are a point source's, and the phase a line source's: multiply the
                    spectra by √(if).
WELL/STATE/shift_s  What the state's leak or plume adds to each direct ray's time.
WELL/direct_s       The direct ray's time in the dry earth.
depth_m, model      The fibre's depths; and rows of depth, Vp, Vs, density and Q.
soil_m, rain_m      The base of the weathered layer, and of the wet ground.
leak_m, reservoir_m Top and base.
offwell_m           The x and z of the centre of a plume 50 m wide, x from the source.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweepwatch.modelling import grid, weathering
from sweepwatch.modelling.acquisition import ALONG, DOWN, LineSource, Receiver
from sweepwatch.modelling.earth import Anomaly, Beds, CrossSection
from sweepwatch.modelling.solver import Solver

WELLS_M = {"near": 60.0, "far": 260.0}
DEPTHS_M = np.arange(8.0, 401, 4)
RATE_HZ, SAMPLES, PULSE_S, LEAD_S = 1000, 520, 0.0015, 0.04
GAUGE_M, PAD_M, DEEPEST_ZONE_M, OFFWELL_WIDTH_M = 10.0, 3.0, 380.0, 50.0
# Enough for every wave in the rock. The slowest soil's S waves have fewer than five points a
# wavelength above 45 Hz, and so run a little slow.
TOP_HZ, SPACING_M, BOTTOM_M = 130.0, 0.8, 450.0
# Only to bring the numbers near 1.
_FIBRE_GAIN, _PAD_GAIN = 2.15e9, 1.86e9


@dataclass(frozen=True)
class Drawn:
    states: dict[str, CrossSection]
    places: dict[str, float | tuple[float, float]]


def draw(seed):
    rng = np.random.default_rng(seed)
    tops = np.append(0, np.cumsum(0.8 + rng.exponential(rng.uniform(3, 7), 400)))
    trend = rng.uniform(1700, 1950) + rng.uniform(1.1, 1.9) * np.minimum(tops, 650)
    vp = trend * (1 + rng.uniform(0.025, 0.05) * np.clip(rng.normal(size=len(tops)), -2.2, 2.2))
    vs = vp / np.interp(tops, (0, 600), (rng.uniform(2.05, 2.3), rng.uniform(1.8, 1.95)))
    q = np.full(len(tops), rng.uniform(55, 110))
    rock = Beds(tops, vp, vs, 310 * vp**0.25, q, q)
    top = rng.uniform(292, 300)
    base = top + rng.uniform(9, 14)
    sand = np.interp(top, tops, trend) * rng.uniform(0.92, 1.0)
    rock = rock.filled(top, base, vp_m_s=sand, vs_m_s=sand / 2, density_kg_m3=310 * sand**0.25)
    gain, thickness_m, surface = rng.uniform((0.2, 8, 450), (0.5, 30, 1050))
    soil = weathering.WeatheredLayer(
        thickness_m=thickness_m,
        vp_m_s=surface,
        q=rng.uniform(10, 30),
        vp_over_vs=rng.uniform(1.8, 2.2),
        gain=min(gain, 1300 / surface - 1),
    )
    dry, rain_m = soil.on(rock), rng.uniform(2, 5)
    wet = weathering.rained_on(dry, rain_m, rng.uniform(0.10, 0.14))
    flooded = weathering.flooded(wet, soil.thickness_m, rng.uniform(0.7, 1.4))
    frozen = weathering.frozen(dry, rng.uniform(0.3, 0.7), rng.uniform(1.8, 2.8))
    leak_m = rng.uniform(252, 255.5)
    # As far out as it can be with no direct ray to a zone of the far well crossing it.
    clear_m = _run_m(dry, _slowness(dry, WELLS_M["far"], DEEPEST_ZONE_M), top)
    centre = rng.uniform(135, min(190, clear_m - OFFWELL_WIDTH_M / 2))
    sides = centre - OFFWELL_WIDTH_M / 2, centre + OFFWELL_WIDTH_M / 2
    states = {
        "dry": CrossSection(dry),
        "rain": CrossSection(wet),
        "rain+table": CrossSection(flooded),
        "frost": CrossSection(frozen),
        "leak+rain": CrossSection(wet, (Anomaly(leak_m, leak_m + 2.5, -0.06),)),
        "plume": CrossSection(dry, (Anomaly(top, base, -0.1, density_change=-0.02),)),
        "offwell+rain": CrossSection(
            wet, (Anomaly(top, base, -0.1, *sides, density_change=-0.02),)
        ),
    }
    places = {
        "soil_m": soil.thickness_m,
        "rain_m": rain_m,
        "leak_m": (leak_m, leak_m + 2.5),
        "reservoir_m": (top, base),
        "offwell_m": (centre, (top + base) / 2),
    }
    return Drawn(states, places)


def _legs(layers, depth_m):
    """The thickness and Vp of each layer above a depth."""
    above = layers.tops_m < depth_m
    return np.diff(np.append(layers.tops_m[above], depth_m)), layers.vp_m_s[above]


def _run_m(layers, slowness, depth_m):
    thickness, vp = _legs(layers, depth_m)
    return thickness @ np.tan(np.arcsin(slowness * vp))


def _slowness(layers, offset_m, depth_m):
    """Horizontal, of the ray that goes down all the way."""
    low, high = 0, 1 / _legs(layers, depth_m)[1].max()
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if _run_m(layers, middle, depth_m) < offset_m else (low, middle)
    return low


def ray_time_s(layers, offset_m, depth_m):
    slowness, (thickness, vp) = _slowness(layers, offset_m, depth_m), _legs(layers, depth_m)
    return slowness * offset_m + thickness @ np.sqrt(vp**-2 - slowness**2)


def _shift_s(dry, plume, offset_m, depth_m):
    """That of an endless bed, times the share of the ray's way through it that is in the plume."""
    if depth_m <= plume.top_m:
        return 0.0
    slowness = _slowness(dry, offset_m, depth_m)
    way = [_run_m(dry, slowness, each) for each in (plume.top_m, min(plume.base_m, depth_m))]
    share = np.ptp(np.clip(way, plume.from_m, plume.to_m)) / np.ptp(way)
    return share * (
        ray_time_s(plume.within(dry), offset_m, depth_m) - ray_time_s(dry, offset_m, depth_m)
    )


def responses(states, wells_m=WELLS_M):
    """By `WELL/STATE`."""
    span = 0, max(wells_m.values())
    mesh = grid.design(list(states.values()), span, BOTTOM_M, TOP_HZ, SPACING_M, surface_share=0.5)
    fibres = [Receiver(x, z, gauge_m=GAUGE_M) for x in wells_m.values() for z in DEPTHS_M]
    # Frost needs a much shorter time step, which the other states are spared.
    sharing = [earth for state, earth in states.items() if state != "frost"]
    solver = Solver(mesh, sharing, [Receiver(0, PAD_M), *fibres], RATE_HZ)
    times = np.arange(SAMPLES) / RATE_HZ - LEAD_S
    pulse = np.exp(-((times / PULSE_S) ** 2))
    fade = np.sin(np.pi / 2 * np.minimum((times[-1] - times) / 0.08, 1)) ** 2
    found = {}
    for state, earth in states.items():
        both = np.array(
            [solver.run(earth, LineSource(0, 0, way), pulse).traces for way in (DOWN, ALONG)]
        )
        pad = both[:, :1] * _PAD_GAIN
        fibre = both[:, 1:] * _FIBRE_GAIN / np.sqrt(np.maximum(times, 0.01))
        for well, traces in zip(wells_m, np.split(fibre, len(wells_m), axis=1), strict=True):
            found[f"{well}/{state}"] = (np.hstack([pad, traces]) * fade).astype(np.float32)
    return found


def _make(seed):
    drawn = draw(seed)
    dry = drawn.states["dry"].layers
    depths = np.arange(0.025, 640, 0.5)
    rows = (dry.vp_m_s, dry.vs_m_s, dry.density_kg_m3, dry.qp)
    model = np.array([depths, *(row[dry.index(depths)] for row in rows)], np.float32)
    arrays = {"depth_m": DEPTHS_M, "model": model, **drawn.places, **responses(drawn.states)}
    for well, x in WELLS_M.items():
        arrays[f"{well}/direct_s"] = [ray_time_s(dry, x, z) for z in DEPTHS_M]
        for state, earth in drawn.states.items():
            arrays[f"{well}/{state}/shift_s"] = [
                sum((_shift_s(dry, plume, x, z) for plume in earth.plumes), 0.0) for z in DEPTHS_M
            ]
    return arrays


def cached(seed):
    """The earth's file, which is made if it is not there."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("SWEEPWATCH_EARTHS") or home / "sweepwatch" / "earths")
    path = folder / f"earth{seed}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        arrays, partial = _make(seed), folder / f".{path.name}.{os.getpid()}"
        with partial.open("wb") as file:
            np.savez(file, **arrays)
        partial.replace(path)
    return path


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(cached(int(argument)), flush=True)
