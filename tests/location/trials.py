"""Made-up sites and their earthquakes, as the files that `events` is given."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import sweepwatch as sw
from sweepwatch.monitor.geophysics.location.model import LayeredEarth
from sweepwatch.monitor.geophysics.location.network import WellDetection
from sweepwatch.monitor.geophysics.location.sensors import RESPONSE_HZ, Seismograms, SensorSet
from sweepwatch.monitor.geophysics.location.sources import measure_source
from tests.location import quakes

RATE_HZ, EVERY_S, LEVELS = 2000, 2.5, 12


@dataclass
class Field:
    rock: quakes.Rock
    places: np.ndarray
    axes: np.ndarray
    wells: np.ndarray
    sensor: str

    @classmethod
    def random(cls, rng, wells=3, sensor="three-component", levels=LEVELS):
        rock = quakes.random_rock(rng)
        turns = rng.uniform(0, 2 * np.pi) + 2.1 * np.arange(3) + rng.normal(0, 0.3, 3)
        heads = rng.uniform(150, 400, (3, 1)) * np.column_stack([np.sin(turns), np.cos(turns)])
        depths = rng.uniform(200, 450) + rng.uniform(130, 330) * np.linspace(0, 1, levels)
        return cls(rock, *quakes.strings(heads[:wells], depths, sensor), sensor)

    def random_slips(self, rng, count):
        return [
            quakes.random_slip(
                rng,
                [*rng.uniform(-350, 350, 2), rng.uniform(250, 900)],
                EVERY_S * (number + 1) + rng.uniform(0, 0.5),
            )
            for number in range(count)
        ]

    def velocity(self, slip, rate_hz=RATE_HZ):
        """Two seconds of it, from the whole second before."""
        soon = quakes.Slip(slip.place, slip.time_s % 0.5 + 0.1, 0, slip.tensor, slip.corner_hz)
        fibre = self.sensor == "fibre"
        return quakes.velocity_m_s(
            self.rock, soon, self.places, self.axes, rate_hz, 2 * rate_hz, fibre
        )

    def record(self, rng, slips, snr=10, noise_top_hz=None, velocity=None):
        """Each slip is scaled to the ratio, in noise of one count. Gives their magnitudes too."""
        samples = round((slips[-1].time_s + EVERY_S) * RATE_HZ)
        data, magnitudes = (
            quakes.noise_like(rng, (len(self.places), samples), RATE_HZ, noise_top_hz),
            [],
        )
        for slip in slips:
            counts = quakes.SENSITIVITY * (velocity or self.velocity)(slip)
            gain = snr / quakes.typical_peak(counts, 3 if self.sensor == "three-component" else 1)
            first = round((slip.time_s // 0.5 * 0.5 - 0.1) * RATE_HZ)
            data[:, first : first + counts.shape[1]] += gain * counts
            magnitudes.append(slip.magnitude + 2 / 3 * np.log10(gain))
        return data.astype(np.float32), magnitudes

    def measured(self, data, time_s, duration_s=0.3, peak_hz=100, **named):
        """The locator alone, as if the first well had detected something then."""
        count, rock = len(data), self.rock
        placed = np.arange(count), self.places, self.axes, self.wells, np.ones(count, bool)
        response = np.full(count, quakes.SENSITIVITY), np.ones((count, len(RESPONSE_HZ)))
        record = Seismograms(SensorSet("", False, *placed, *response), data, RATE_HZ, 0)
        speeds = np.stack([rock.vp, rock.vs])
        earth = LayeredEarth(rock.tops, speeds, rock.density, speeds * np.nan)
        detection = WellDetection("w1", time_s, duration_s, 20, peak_hz, **named)
        return SimpleNamespace(**measure_source(detection, [record], earth).facts)

    def tables(self, folder, vp=1.0, vs=1.0, axes=None):
        axes = self.axes if axes is None else axes
        geometry, layers = folder / "geometry.csv", folder / "layers.csv"
        geometry.write_text(quakes.geometry_table(self.places, axes, self.wells, self.sensor))
        layers.write_text(self.rock.table(vp, vs))
        return {"geometry": geometry, "layers": layers}


def located(data, tables, sensitivity=quakes.SENSITIVITY):
    return sw.events(sw.record(data, rate_hz=RATE_HZ), **tables, sensitivity=sensitivity)


def rows_of(found, slip):
    return found[(found.offset_s > slip.time_s - 0.1) & (found.offset_s < slip.time_s + 1)]


def error_m(row, slip):
    return np.array([row.x_m, row.y_m, row.z_m]) - slip.place


def chi_square(row, slip):
    return error_m(row, slip) @ np.linalg.solve(row.covariance_m2, error_m(row, slip))
