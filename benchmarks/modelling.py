"""The finite-difference solver against exact answers in random rocks, and its speed."""

import time

import numpy as np

from sweepwatch.modelling.acquisition import LineSource, Receiver
from sweepwatch.modelling.earth import CrossSection
from sweepwatch.modelling.experiment import Experiment
from tests.modelling import cases
from tests.modelling.exact import Rock

TRIALS = 10


def _rock(rng, lossy):
    vp, qs = rng.uniform(1500, 5000), rng.uniform(10, 100)
    losses = (qs * rng.uniform(1, 2), qs) if lossy else ()
    return Rock(vp, vp / rng.uniform(1.6, 2.6), rng.uniform(80, 200), *losses)


def _report(name, found):
    delay_s, misfit = np.max(found, axis=0)
    print(f"{name:44} {1e3 * delay_s:.3f} ms, misfit {misfit:.1%}", flush=True)


def accuracy(rng):
    """Paths are up to 15 P wavelengths at the top frequency, and 6 in the half space."""
    for name, lossy, options in (
        ("explosion, elastic", False, {}),
        ("explosion, acoustic", False, {"acoustic": True}),
        ("explosion, Q, on 10 m of fibre", True, {"gauge_m": 10.0}),
        ("explosion, as a point source", False, {"point": True}),
    ):
        rocks = [_rock(rng, lossy) for _ in range(TRIALS)]
        _report(name, [cases.direct_p(r, reach_m=15 * r.vp / r.top_hz, **options) for r in rocks])
    rocks = [_rock(rng, n % 2) for n in range(TRIALS)]
    found = [cases.half_space(rock, 6 * rock.vp / rock.top_hz) for rock in rocks]
    for name in ("direct_p", "buried", "surface"):
        _report(f"force on a half space: {name}", [getattr(each, name) for each in found])
    speed = cases.half_space(Rock(1000 * 3**0.5, 1000, 120)).rayleigh_m_s
    print(f"Rayleigh speed of a Poisson solid: {speed:.1f} m/s for 919.4")
    rocks = [_rock(rng, True) for _ in range(TRIALS)]
    errors = [cases.measured_q(rock) / rock.qp - 1 for rock in rocks]
    print(f"Q from spectral ratios: {min(errors):+.1%} to {max(errors):+.1%}")


def thin_beds(rng):
    echoes, notches, leaks = [], [], []
    for thickness_m, vp in rng.uniform((12, 2200), (25, 3200), (TRIALS, 2)):
        echo_s, notches_hz = cases.thin_bed(thickness_m, vp)
        orders = notches_hz * 2 * thickness_m / vp
        echoes.append(abs(echo_s - 2 * thickness_m / vp))
        notches.append(np.abs(orders / orders.round() - 1).max())
        rock, leak_m = _rock(rng, False), rng.uniform(0.3, 3)
        found_s = cases.leak_delay_s(rock, rng.uniform(4, 6) * rock.vp / rock.top_hz, leak_m, -0.06)
        leaks.append(found_s / (leak_m / rock.vp * (1 / 0.94 - 1)) - 1)
    print(f"thin bed: echo within {1e3 * max(echoes):.3f} ms, notches within {max(notches):.1%}")
    print(f"a leak's delay: {min(leaks):+.1%} to {max(leaks):+.1%}")


def speed():
    layers = cases.uniform(Rock(2500, 1300, 120, 50, 50))
    for acoustic in (False, True):
        earths = {"only": CrossSection(layers, (), acoustic)}
        experiment = Experiment(
            earths, [LineSource(0, 0)], [Receiver(350, 350)], 120, 1000, 0.4, spacing_m=1
        )
        began = time.process_time()
        experiment.run("only")
        rate = np.prod(experiment.mesh.shape) * experiment.steps / (time.process_time() - began)
        print(f"acoustic={acoustic}, {experiment.mesh.shape}: {rate / 1e6:.0f} million cells/s")


if __name__ == "__main__":
    random = np.random.default_rng(2)
    accuracy(random)
    thin_beds(random)
    speed()
