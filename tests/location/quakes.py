"""Seismograms of double couples in flat layers, by ray theory. It shares no code with the locator.

Rays are found by bisection on the take-off angle, and spreading from the area of a ray tube. Each
interface passes what a plane wave would. The source is Brune's, and Q is constant and causal.
"""

from dataclasses import dataclass

import numpy as np

SENSITIVITY = 2e9


@dataclass(frozen=True)
class Rock:
    tops: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray
    q: np.ndarray

    def table(self, vp=1.0, vs=1.0):
        rows = zip(self.tops, self.vp * vp, self.vs * vs, self.density, strict=True)
        return "top_m,vp_m_s,vs_m_s,density_kg_m3\n" + "\n".join(
            ",".join(map(str, r)) for r in rows
        )


@dataclass(frozen=True)
class Slip:
    place: np.ndarray
    time_s: float
    magnitude: float
    tensor: np.ndarray
    corner_hz: float


def random_rock(rng, bottom_m=900):
    count = rng.integers(4, 9)
    tops = np.append(0, np.sort(rng.uniform(30, bottom_m, count - 1)))
    vp = (2200 + 1800 * tops / bottom_m) * rng.uniform(0.88, 1.12, count)
    q = rng.uniform(40, 200) * rng.uniform(0.7, 1.3, count)
    return Rock(tops, vp, vp / rng.uniform(1.6, 2.1, count), rng.uniform(2100, 2600, count), q)


def random_slip(rng, place, time_s, magnitude=None):
    normal, way = np.linalg.qr(rng.normal(size=(3, 3)))[0].T[:2]
    magnitude = rng.uniform(-2.5, 0.5) if magnitude is None else magnitude
    moment, stress_drop = 10 ** (1.5 * magnitude + 9.1), 10 ** rng.uniform(4.5, 6.5)
    corner_hz = 0.49 * 1800 * (stress_drop / moment) ** (1 / 3)
    tensor = moment * (np.outer(normal, way) + np.outer(way, normal))
    return Slip(np.array(place, float), time_s, magnitude, tensor, corner_hz)


def strings(heads, depths, sensor="three-component"):
    """Each channel's place, axis and well."""
    axes = np.eye(3)[::-1] if sensor == "three-component" else np.eye(3)[2:]
    rows = [
        ((x, y, z + 3.0 * well), axis, f"w{well + 1}")
        for well, (x, y) in enumerate(heads)
        for z in depths
        for axis in axes
    ]
    return tuple(np.array(each) for each in zip(*rows, strict=True))


def geometry_table(places, axes, wells, sensor="three-component"):
    lines = ["channel,x_m,y_m,z_m,sensor,well,azimuth_deg,dip_deg"]
    for channel, ((x, y, z), (east, north, down), well) in enumerate(
        zip(places, axes, wells, strict=True)
    ):
        azimuth, dip = np.degrees([np.arctan2(east, north), np.arcsin(down)])
        lines.append(f"{channel},{x},{y},{z},{sensor},{well},{azimuth},{dip}")
    return "\n".join(lines)


def velocity_m_s(rock, slip, places, axes, rate_hz, samples, fibre=False):
    """Along each axis. With `fibre`, the strain rate along it."""
    hertz = np.fft.rfftfreq(2 * samples, 1 / rate_hz)
    apart = places - slip.place
    offset = np.hypot(apart[:, 0], apart[:, 1])
    out = np.column_stack([apart[:, :2] / offset[:, None], 0 * offset])
    side, down = np.cross(out, [0, 0, 1]), np.sign(apart[:, 2:]) * [0, 0, 1]
    spectrum = 0
    for speed, shear in ((rock.vp, False), (rock.vs, True)):
        time_s, t_star, gain, start, end, v_end = ray(rock, speed, slip.place[2], places, offset)
        leaving, arriving = (
            np.sin(a)[:, None] * out + np.cos(a)[:, None] * down for a in (start, end)
        )
        pull = leaving @ slip.tensor
        if shear:
            first, last = np.cross(leaving, side), np.cross(arriving, side)
            motion = _dot(pull, side)[:, None] * side + _dot(pull, first)[:, None] * last
        else:
            motion = _dot(pull, leaving)[:, None] * arriving
        dispersion = np.outer(t_star / np.pi, np.log(np.maximum(hertz, 0.1) / 100))
        delay_s = slip.time_s + time_s[:, None] - dispersion
        wave = np.exp(-np.pi * np.outer(t_star, hertz) - 2j * np.pi * hertz * delay_s)
        if fibre:
            slowness = _dot(arriving, axes) / v_end
            wave *= (
                -2j * np.pi * np.outer(slowness, hertz) * np.sinc(np.outer(10 * slowness, hertz))
            )
        spectrum = spectrum + (gain * _dot(motion, axes))[:, None] * wave
    source = 2j * np.pi * hertz / (1 + 1j * hertz / slip.corner_hz) ** 2
    anti_alias = 1 / (1 + (hertz / (0.38 * rate_hz)) ** 24)
    return np.fft.irfft(spectrum * source * anti_alias * rate_hz)[:, :samples]


def noise_like(rng, shape, rate_hz, top_hz=None):
    """Of unit RMS: white, or falling away above `top_hz`."""
    noise = rng.normal(size=shape)
    if top_hz:
        hertz = np.fft.rfftfreq(shape[1], 1 / rate_hz)
        noise = np.fft.irfft(np.fft.rfft(noise) / (1 + (hertz / top_hz) ** 2) ** 0.5, shape[1])
    return noise / noise.std()


def typical_peak(data, components=3):
    """The median over the levels of the largest sample: the signal of a signal-to-noise ratio."""
    return np.median(np.abs(data).max(axis=1).reshape(-1, components).max(axis=1))


def _dot(a, b):
    return (a * b).sum(axis=1)


def ray(rock, speed, depth, places, offset):
    edges = np.concatenate([[-1e9], rock.tops[1:], [1e9]])
    low, high = np.minimum(depth, places[:, 2:]), np.maximum(depth, places[:, 2:]) + 1e-6
    thick = np.maximum(np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1]), 0)
    first = np.searchsorted(edges, depth, "right") - 1
    last, rows = np.searchsorted(edges, places[:, 2], "right") - 1, np.arange(len(places))

    def angles(take_off):
        sines = np.sin(take_off)[:, None] * speed / speed[first] * (thick > 0)
        return np.arcsin(np.minimum(sines, 1))

    def reach(take_off):
        return _dot(thick, np.tan(angles(take_off)))

    lower, upper = np.zeros(len(places)), np.full(len(places), np.pi / 2)
    for _ in range(52):
        start = (lower + upper) / 2
        short = reach(start) < offset
        lower, upper = np.where(short, start, lower), np.where(short, upper, start)
    angle, nudge = angles(lower), 1e-9
    seconds, end = thick / np.cos(angle) / speed, angle[rows, last]
    tube = offset * (reach(lower) - reach(lower - nudge)) / nudge * np.cos(end) / np.sin(lower)
    z = rock.density * speed * np.cos(angle)
    both = (thick[:, 1:] > 0) & (thick[:, :-1] > 0)
    passed = np.where(both, 2 * np.sqrt(z[:, 1:] * z[:, :-1]) / (z[:, 1:] + z[:, :-1]), 1).prod(1)
    stiffness = rock.density[first] * rock.density[last] * speed[first] ** 5 * speed[last]
    gain = passed / (4 * np.pi * np.sqrt(stiffness * tube))
    return seconds.sum(axis=1), seconds @ (1 / rock.q), gain, lower, end, speed[last]
