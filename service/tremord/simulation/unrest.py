"""A restless volcano for the demo: a swarm from one spot, and tremor that grows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from tremord.core.times import NS_PER_S
from tremord.simulation.earthquakes import S_VELOCITY_M_S, Earthquake, Source, place

TREMOR_S = 200
_TREMOR_BAND_HZ = (1.5, 4.0)
_FADE_S = 8
_EPISODES_IN_A_CYCLE = 6
"""Then it begins weakly again, so that a demo that is left running stays within a digitiser's range."""
_SWARM_SEED = 1


@dataclass(frozen=True, slots=True)
class Tremor(Source):
    """It swells for `TREMOR_S`, from a third of its size to all of it."""

    seed: int = 0

    def waveform(self, distance_m: float, rate_hz: float, random: np.random.Generator) -> NDArray[np.float64]:
        """From its start on. All stations record one source, each after its travel time."""
        times_s = np.arange(round(TREMOR_S * rate_hz)) / rate_hz
        band = butter(4, _TREMOR_BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        wiggles = sosfilt(band, np.random.default_rng(self.seed).standard_normal(len(times_s)))
        envelope = np.interp(times_s, [0, _FADE_S, TREMOR_S - _FADE_S, TREMOR_S], [0, 1 / 3, 1, 0])
        waveform = self.size * math.sqrt(5000 / distance_m) * envelope * wiggles / wiggles.std()
        return np.append(np.zeros(round(distance_m / S_VELOCITY_M_S * rate_hz)), waveform)


def swarm(first_ns: int, every_s: float) -> Iterator[Earthquake]:
    """An endless series with one place and one waveform, at uneven intervals: many small, few large."""
    random = np.random.default_rng(_SWARM_SEED)
    for number in itertools.count():
        yield Earthquake(
            first_ns + round((number + random.uniform(0, 0.4)) * every_s * NS_PER_S),
            *place(1800, 0.8),
            depth_m=2500,
            size=min(8 * (1 + random.pareto(1.0)), 300),
            repeats=_SWARM_SEED,
        )


def tremor_episodes(first_ns: int, every_s: float) -> Iterator[Tremor]:
    """An endless series, each stronger than the one before."""
    for number in itertools.count():
        yield Tremor(
            first_ns + round(number * every_s * NS_PER_S),
            *place(800, 4.0),
            depth_m=1000,
            size=2 * 1.4 ** (number % _EPISODES_IN_A_CYCLE),
            seed=number,
        )
