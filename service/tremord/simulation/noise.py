"""Noise as stations have it: coloured, drifting with the hour and the weather, and glitchy."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

_GLITCHES_PER_HOUR = 4
_WEATHER_S = 3600
_MICROSEISM_HZ = 0.2


class Noise:
    """Independent between stations. At a tenth of the rate it is about as strong as unit white noise."""

    def __init__(self, stations: int, rate_hz: float, random: np.random.Generator) -> None:
        self._rate_hz, self._random = rate_hz, random
        # A microseism peak that falls off up to 1 Hz, and a tilt across the band above.
        poles_hz = np.array([0.05 + 1j * _MICROSEISM_HZ, 0.05 - 1j * _MICROSEISM_HZ, 0.05 * rate_hz])
        zeros_hz = np.array([0.8, 0.8, 0.2 * rate_hz])
        self._poles, zeros = (np.poly(np.exp(-2 * np.pi * hz / rate_hz)).real for hz in (poles_hz, zeros_hz))
        tenth = np.exp(0.2j * np.pi)
        self._zeros = zeros * abs(np.polyval(self._poles, tenth) / np.polyval(zeros, tenth))
        self._memory = np.zeros((stations, 3))
        self._weather = random.normal(0, 0.25, stations)
        self._level: NDArray[np.float64] | None = None

    def draw(self, start_s: float, count: int) -> NDArray[np.float64]:
        """[station, sample], following on from the last draw."""
        random, stations, duration_s = self._random, len(self._weather), count / self._rate_hz
        white = random.standard_normal((stations, count), np.float32)
        samples: NDArray[np.float64]
        samples, self._memory = lfilter(self._zeros, self._poles, white, zi=self._memory)

        kept = math.exp(-duration_s / _WEATHER_S)
        self._weather = kept * self._weather + random.normal(0, 0.25 * math.sqrt(1 - kept**2), stations)
        level = np.exp(self._weather + 0.3 * math.sin(2 * math.pi * start_s / 86_400))
        before = level if self._level is None else self._level
        samples *= before[:, None] + (level - before)[:, None] * (np.arange(count) / count)
        self._level = level

        for _ in range(random.poisson(stations * _GLITCHES_PER_HOUR * duration_s / 3600)):
            # A spike of one sample, or a knock that rings for a while.
            length = 1 if random.random() < 0.5 else round(random.uniform(0.5, 4) * self._rate_hz)
            part = samples[random.integers(stations), random.integers(count) :][:length]
            decay = np.exp(-4 * np.arange(len(part)) / length)
            part += 10 ** random.uniform(0.7, 2) * decay * random.standard_normal(len(part))
        return samples
