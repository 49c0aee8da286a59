"""Earthquakes under a flat patch of ground of one speed, and what a station records of them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from tremord.core.times import NS_PER_S

CENTRE = (38.5, -112.9)
NETWORK_RADIUS_M = 6000.0
P_VELOCITY_M_S, S_VELOCITY_M_S = 5500.0, 3200.0
_METRES_PER_DEGREE = 111_195.0
_CODA_S = 10.0


def place(distance_m: float, azimuth_rad: float) -> tuple[float, float]:
    """Latitude and longitude, from the centre."""
    north_m, east_m = distance_m * math.cos(azimuth_rad), distance_m * math.sin(azimuth_rad)
    longitude = CENTRE[1] + east_m / _METRES_PER_DEGREE / math.cos(math.radians(CENTRE[0]))
    return CENTRE[0] + north_m / _METRES_PER_DEGREE, longitude


@dataclass(frozen=True, slots=True)
class Source(ABC):
    time_ns: int
    latitude: float
    longitude: float
    depth_m: float
    size: float
    """Of the P wave or the tremor at 5 km, as a multiple of the noise in its band."""

    def distance_m(self, latitude: float, longitude: float) -> float:
        north_m = (latitude - self.latitude) * _METRES_PER_DEGREE
        east_m = (longitude - self.longitude) * _METRES_PER_DEGREE * math.cos(math.radians(CENTRE[0]))
        return math.hypot(north_m, east_m, self.depth_m)

    @abstractmethod
    def waveform(self, distance_m: float, rate_hz: float, random: np.random.Generator) -> NDArray[np.float64]:
        """What a station at that distance records, from `time_ns` on."""


@dataclass(frozen=True, slots=True)
class Earthquake(Source):
    repeats: int | None = None
    """Earthquakes at one place with the same number here have the same waveforms."""
    lowest_hz: float | None = None
    """Cuts its spectrum off steeply below this."""

    def waveform(self, distance_m: float, rate_hz: float, random: np.random.Generator) -> NDArray[np.float64]:
        """From the origin time on. Stations share the envelope and not the wiggles, as real ones do."""
        if self.repeats is not None:
            random = np.random.default_rng([self.repeats, round(distance_m)])
        times_s = np.arange(round((distance_m / S_VELOCITY_M_S + _CODA_S) * rate_hz)) / rate_hz
        envelope = np.zeros_like(times_s)
        for velocity_m_s, height, decay_s in ((P_VELOCITY_M_S, 1.0, 0.6), (S_VELOCITY_M_S, 1.3, 1.0)):
            since_s = np.maximum(times_s - distance_m / velocity_m_s, 0)
            envelope += height * -np.expm1(-since_s / 0.02) * np.exp(-since_s / decay_s)
        band = butter(2, [0.04 * rate_hz, 0.3 * rate_hz], "bandpass", fs=rate_hz, output="sos")
        wiggles = sosfilt(band, random.standard_normal(len(times_s)))
        waveform: NDArray[np.float64] = self.size * 5000 / distance_m * envelope * wiggles / wiggles.std()
        if self.lowest_hz:
            waveform = sosfilt(butter(6, self.lowest_hz, "highpass", fs=rate_hz, output="sos"), waveform)
        return waveform


def earthquakes(first_ns: int, every_s: float, seed: int = 0) -> Iterator[Earthquake]:
    """An endless series of clear ones inside the network."""
    random = np.random.default_rng(seed)
    for number in itertools.count():
        distance_m = 0.6 * NETWORK_RADIUS_M * math.sqrt(random.random())
        yield Earthquake(
            first_ns + round(number * every_s * NS_PER_S),
            *place(distance_m, random.uniform(0, 2 * math.pi)),
            depth_m=random.uniform(1500, 4000),
            size=random.uniform(6, 20),
        )
