"""A sparker, and the seismograph that leaves a SEG-Y file for each of its shots."""

from pathlib import Path

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.earth import Earth, tapered
from sweepwatch.drivers.emulator.noise import Background, seeded
from sweepwatch.drivers.emulator.rig import Sparker
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.formats.writing import Outgoing, write_segy
from sweepwatch.errors import InputError
from sweepwatch.timebase import to_datetime

_PREFIX = "emulated-"
_FORCE_SPREAD = 0.05  # from shot to shot


class ShotFiles:
    def __init__(self, scenario: Scenario, sparker: Sparker) -> None:
        assert scenario.surveys
        self._scenario, self._sparker, self._surveys = scenario, sparker, scenario.surveys
        self.rate_hz = scenario.rates_hz.get(sparker.array.name, self._surveys.rate_hz)
        self.earth = Earth(
            scenario, sparker.name, sparker.position_m, sparker.array, 2 * self._surveys.peak_hz
        )
        self._background = Background(scenario, sparker.array, self.rate_hz)

    def claim_folder(self) -> None:
        """Made-up shots must never be mixed with a real instrument's."""
        folder = self._sparker.folder
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if not path.name.startswith((_PREFIX, ".")):
                raise InputError(
                    f"{folder} holds {path.name}, which the emulator did not write; "
                    "rehearse in an empty folder"
                )

    def shoot(self, time_s: float, time_ns: int) -> Path:
        data, sparker = self.record(time_s), self._sparker
        gather = Outgoing(
            time_ns,
            self.rate_hz,
            data.shape[1],
            data.__getitem__,
            [True] * len(data),
            sparker.position_m,
            sparker.array.positions_m,
            ["EMULATED BY SWEEPWATCH"],
        )
        path = sparker.folder / f"{_PREFIX}{to_datetime(time_ns):%Y%m%dT%H%M%S}.sgy"
        unfinished = path.with_suffix(".part")
        write_segy(unfinished, gather)
        return unfinished.replace(path)

    def record(self, time_s: float) -> Floats:
        """From the trigger on. The force is t² exp(−ω₀t), which begins smoothly at time zero."""
        surveys, count = self._surveys, round(self._sparker.length_s * self.rate_hz) + 1
        size = fft.next_fast_len(count + round(self.earth.duration_s * self.rate_hz), real=True)
        frequencies_hz = fft.rfftfreq(size, 1 / self.rate_hz)
        corner = np.sqrt(2) * np.pi * surveys.peak_hz  # so that strain rate peaks at `peak_hz`
        rng = seeded(self._scenario, self._sparker.name, round(time_s))
        force_n = surveys.force_n * rng.normal(1, _FORCE_SPREAD)
        pulse = force_n * (np.e * corner) ** 2 / 2 / (corner + 2j * np.pi * frequencies_hz) ** 3
        pulse *= self.rate_hz * tapered(frequencies_hz, self.rate_hz / 2)
        response = self.earth.response(frequencies_hz, self.earth.state(time_s / 86400))[0]
        shaking: Floats = fft.irfft(response * pulse, size)[:, :count]
        return shaking + self._background.render(round(time_s * self.rate_hz), count)
