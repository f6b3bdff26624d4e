"""What one array records: each rotor's force through the earth, then noise and faults."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.earth import Earth, State, tapered
from sweepwatch.drivers.emulator.earthquakes import Earthquakes
from sweepwatch.drivers.emulator.noise import Background, seeded
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.tones import Tones
from sweepwatch.drivers.emulator.transients import Transients
from sweepwatch.drivers.emulator.vfd import Firmware

LOOK_AHEAD_S = 0.06  # a band-limited pulse begins before its arrival time
_SHORTEST_RESPONSE_S = 1.0
_HIGHEST_HZ = 700.0
_ACCELEROMETER_COUNTS_PER_N = 50.0
_DEAD_LEVEL = 0.05
_LOUD_LEVEL = 30.0


@dataclass
class _Filter:
    """Force (vertical, horizontal) × channel × tap, and its spectra for overlap-save."""

    started_s: float
    state: State
    taps: Floats
    size: int = 0
    spectra: Complexes | None = None

    def spectra_for(self, size: int) -> Complexes:
        if self.spectra is None or size != self.size:
            self.size, self.spectra = size, fft.rfft(self.taps, size)
        return self.spectra


class Instrument:
    """Sample n is at `offset_s` + n / `rate_hz` after day 0: each clock has a grid of its own."""

    def __init__(self, scenario: Scenario, array: Array, drives: list[Firmware]) -> None:
        array = _twisted(scenario, array) if scenario.twisted_sondes else array
        self.array, self._scenario, self._drives = array, scenario, drives
        usual_hz = scenario.fibre_rate_hz if array.is_fibre else scenario.seedlink_rate_hz
        self.rate_hz = scenario.rates_hz.get(array.name, usual_hz)
        self.offset_s = int(seeded(scenario, array.name).integers(10**6 // self.rate_hz)) * 1e-6
        self.earths = {
            each.name: Earth(scenario, each.name, (each.x_m, each.y_m, 0), array)
            for each in (drive.vibrator for drive in drives)
        }
        self._background = Background(scenario, array, self.rate_hz)
        self.tones = Tones(scenario, array, self.rate_hz)
        self.transients = Transients(scenario, array)
        self._earthquakes = Earthquakes(scenario, array, self.rate_hz, self.offset_s)
        self._ahead = round(LOOK_AHEAD_S * self.rate_hz)
        self._filters: dict[str, _Filter] = {}

    def render(self, first: int, count: int) -> Floats:
        data = self._background.render(first, count)
        noise = data.copy() if self._scenario.channel_faults else data
        for drive in self._drives:
            self._add_shaking(data, drive, first)
        times_s = self.offset_s + np.arange(first, first + count) / self.rate_hz
        if self._scenario.combs or self._scenario.hums:
            data += self._background.level * self.tones.render(times_s)
        self.transients.add_to(data, times_s, self._background.level)
        self._earthquakes.add_to(data, first)
        day = first / self.rate_hz / 86400
        for fault in self._scenario.channel_faults:
            if fault.stream == self.array.name and fault.covers(day):
                row = fault.channel
                if fault.kind == "loud":
                    data[row] += _LOUD_LEVEL * noise[row]
                else:
                    data[row] = -data[row] if fault.kind == "flipped" else _DEAD_LEVEL * noise[row]
        return data

    def _add_shaking(self, data: Floats, drive: Firmware, first: int) -> None:
        name, still_s = drive.vibrator.name, first / self.rate_hz - drive.rotor.turned_s
        if np.isinf(still_s):  # no rays are traced for a source that has not swept
            return
        count, taps = data.shape[1], self._tap_count(name)
        if still_s * self.rate_hz > taps:
            return
        index = np.arange(first + self._ahead - taps, first + self._ahead + count)
        force = self._force(drive, self.offset_s + index / self.rate_hz)
        if not force.any():
            return
        for channel, source in self.array.accelerometers.items():
            if source == name:
                felt = force[int(channel in self.array.horizontal), taps - self._ahead :]
                data[channel] += _ACCELEROMETER_COUNTS_PER_N * felt[:count]
        size = fft.next_fast_len(taps + min(count, 3 * taps), real=True)
        response = self._filter(name, drive.rotor.started_s).spectra_for(size)
        for start in range(0, count, size - taps):  # overlap-save
            spectra = fft.rfft(force[:, start : start + size], size)
            shaking = fft.irfft(response[0] * spectra[0] + response[1] * spectra[1], size)
            part = data[:, start : start + size - taps]
            part += shaking[:, taps : taps + part.shape[1]]

    def _tap_count(self, source: str) -> int:
        length_s = max(self.earths[source].duration_s + LOOK_AHEAD_S, _SHORTEST_RESPONSE_S)
        return int(fft.next_fast_len(round(length_s * self.rate_hz), real=True))

    def _force(self, drive: Firmware, times_s: Floats) -> Floats:
        """Downward and horizontal force in newtons: m·r·ω², with harmonics."""
        machine = self._scenario.machine
        angle, speed_hz = drive.rotor.motion(times_s)
        force = np.zeros((2, len(times_s)))
        if speed_hz.any():
            for order, share in enumerate((1.0, *machine.harmonics), 1):
                recorded = np.clip((0.45 - order * np.abs(speed_hz) / self.rate_hz) / 0.03, 0, 1)
                force += share * recorded * np.stack([np.cos(order * angle), np.sin(order * angle)])
            force *= drive.vibrator.eccentric_moment_kg_m * (2 * np.pi * speed_hz) ** 2
            force[1] *= machine.horizontal_force
        return force.astype(np.float32)

    def _filter(self, source: str, started_s: float) -> _Filter:
        """The earth is held as it was when the sweep began."""
        earth, last = self.earths[source], self._filters.get(source)
        if last and last.started_s == started_s:
            return last
        state = earth.state(started_s / 86400)
        if last and last.state == state:
            last.started_s = started_s
            return last
        taps, top_hz = self._tap_count(source), min(0.45 * self.rate_hz, _HIGHEST_HZ)
        frequencies_hz = fft.rfftfreq(taps, 1 / self.rate_hz)
        frequencies_hz = frequencies_hz[frequencies_hz < top_hz]
        response = earth.response(frequencies_hz, state)
        response *= tapered(frequencies_hz, top_hz, self._ahead / self.rate_hz)
        response[:, list(self.array.accelerometers)] = 0
        self._filters[source] = _Filter(started_s, state, fft.irfft(response, taps))
        return self._filters[source]


def _twisted(scenario: Scenario, array: Array) -> Array:
    if array.is_fibre:
        return array
    _, level = np.unique(array.positions_m, axis=0, return_inverse=True)
    turn = np.exp(2j * np.pi * seeded(scenario, f"{array.name} twist").random(len(level)))
    flat = (array.axes[:, 0] + 1j * array.axes[:, 1]) * turn[level]
    return replace(array, axes=np.column_stack([flat.real, flat.imag, array.axes[:, 2]]))
