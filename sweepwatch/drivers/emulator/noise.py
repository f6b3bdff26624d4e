"""What an instrument records when nothing happens. Any cut into blocks gives the same samples."""

import zlib
from collections.abc import Callable

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Scenario

_BLOCK = 512
_BURST_S = 1.0
_DEEPEST_FADE = 20.0  # times the median channel's noise
_FAN_HZ, _FAN_DECAY_S = (25, 115), 0.05


def seeded(scenario: Scenario, name: str, *numbers: int) -> np.random.Generator:
    keys = [scenario.seed, zlib.crc32(name.encode()), *(number % 2**63 for number in numbers)]
    return np.random.default_rng(keys)


def in_blocks(first: int, count: int, block: Callable[[int], Floats], size: int = _BLOCK) -> Floats:
    """Samples first:first+count of a signal that is made one numbered block at a time."""
    numbers = range(first // size, (first + count - 1) // size + 1)
    return np.hstack([block(number) for number in numbers])[:, first % size :][:, :count]


class Background:
    def __init__(self, scenario: Scenario, array: Array, rate_hz: int) -> None:
        self._scenario, self._name, self._rate_hz = scenario, array.name, rate_hz
        noise, channels = scenario.noise, len(array.positions_m)
        self.level = np.full(
            (channels, 1), noise.fibre if array.is_fibre else noise.geophone, np.float32
        )
        self.level[list(array.accelerometers)] = noise.accelerometer
        rng = seeded(scenario, f"{array.name} hum")
        pickup = rng.normal(size=(channels, 2, 3)) * (0.7, 0.2, 0.3) * noise.hum
        self._pickup = pickup.reshape(channels, 6).astype(np.float32)
        self._fading = noise.fading * array.is_fibre
        self._common = noise.common_mode * _room(scenario, array.name, rate_hz) * array.is_fibre

    def render(self, first: int, count: int) -> Floats:
        return self.level * in_blocks(first, count, self._block)

    def _block(self, number: int) -> Floats:
        noise = self._scenario.noise
        rng = seeded(self._scenario, self._name, number)
        samples = rng.standard_normal((len(self.level), _BLOCK), np.float32)
        time_s = (number * _BLOCK + np.arange(_BLOCK)) / self._rate_hz
        if self._fading:
            samples *= self._fade(time_s[0])
        if self._common.any():
            samples += self._common_mode(number)
        second = int(time_s[0] // _BURST_S)
        if seeded(self._scenario, "bursts", second).random() < _BURST_S / noise.burst_every_s:
            samples *= noise.burst_gain
        # The mains wanders by ±0.02 Hz.
        turns = noise.mains_hz * time_s + 0.3 * np.sin(2 * np.pi * time_s / 97)
        angles = 2 * np.pi * np.outer((1, 2, 3), turns % 1)
        samples += self._pickup @ np.vstack([np.cos(angles), np.sin(angles)]).astype(np.float32)
        return samples

    def _fade(self, time_s: float) -> Floats:
        """Phase noise goes as one over the backscatter's amplitude, which is a drifting speckle."""
        number, part = divmod(time_s / self._scenario.noise.fading_s, 1)
        before, after = (
            seeded(self._scenario, f"{self._name} speckle", each).normal(size=(len(self.level), 2))
            for each in (int(number), int(number) + 1)
        )
        field = np.cos(np.pi / 2 * part) * before + np.sin(np.pi / 2 * part) * after
        power = (field**2).sum(axis=1, keepdims=True) / np.log(4)  # its median is 1
        return np.asarray(np.minimum(power ** (-self._fading / 2), _DEEPEST_FADE), np.float32)

    def _common_mode(self, number: int) -> Floats:
        def white(number: int) -> Floats:
            return seeded(self._scenario, f"{self._name} room", number).normal(size=(1, _BLOCK))

        lead = len(self._common) - 1
        shaking = in_blocks(number * _BLOCK - lead, _BLOCK + lead, white)[0]
        return np.convolve(shaking, self._common, "valid").astype(np.float32)


def _room(scenario: Scenario, name: str, rate_hz: int) -> Floats:
    """A filter of unit power for what shakes an interrogator: half is hiss, and half three fans."""
    fans_hz = seeded(scenario, f"{name} fans").uniform(*_FAN_HZ, (3, 1))
    times_s = np.arange(0, 4 * _FAN_DECAY_S, 1 / rate_hz)
    taps = (np.sin(2 * np.pi * fans_hz * times_s) * np.exp(-times_s / _FAN_DECAY_S)).sum(axis=0)
    taps[0] = np.linalg.norm(taps) or 1
    return np.asarray(taps / np.linalg.norm(taps))
