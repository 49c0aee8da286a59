"""The running correlations of one set of sensors in one band."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.detection.coherence.beams import correlate, follow, partners_of
from tremord.state import Stateful

_BATCH_PRODUCTS = 1 << 17


class Correlations(Stateful):
    """One lane for each window. The windows fade exponentially, and cover the scored step."""

    saved = ("_past", "_tables", "_powers", "_last_delays", "_steps")

    def __init__(
        self, shape: tuple[int, ...], windows: NDArray[np.int64], max_delay: int, shrinkage: float
    ) -> None:
        """`shape` is that of a step's samples: (sensors, components, samples)."""
        sensors, _, step = shape
        self._max_delay, self._shrinkage = max_delay, shrinkage
        self._partners = partners_of(sensors)
        self._retentions = (1 - 2 / (windows + 1)).astype(np.float32)
        self._past = np.zeros((*shape, math.ceil(max_delay / step)), np.int8)
        self._tables = np.zeros((len(windows), *self._partners.shape, 2 * max_delay + 1), np.float32)
        self._powers = np.zeros((len(windows), sensors), np.float32)
        self._last_delays = np.zeros((len(windows), sensors), np.int64)
        self._steps = 0
        self.delays, self.units = self._last_delays[None], self._powers[None]
        """As [step, lane, sensor], for the latest call."""

    def coherences(self, values: NDArray[np.int8]) -> NDArray[np.float32]:
        """[lane, step], from `values[sensor, component, sample, step]`."""
        sensors, _, step, steps = values.shape
        lanes, past = len(self._powers), self._past.shape[3]
        values = np.concatenate([self._past, values], axis=3)
        delays = np.concatenate([self._last_delays[None], np.empty((steps, lanes, sensors), np.int64)])
        self.units = np.empty((steps, lanes, sensors), np.float32)
        scratch = (np.empty(sensors, np.int64), np.empty(2 * self._max_delay + 1, np.float32))
        batch = max(_BATCH_PRODUCTS // (self._partners.size * (self._max_delay + 1)) // 32, 1) * 32
        parts = []
        for first in range(0, steps, batch):
            stop = min(first + batch, steps)
            waves = values[..., first : stop + past].astype(np.float32, order="C")
            parts.append(np.empty((lanes, stop - first), np.float32))
            follow(
                *correlate(waves, self._partners, step, self._max_delay),
                *(self._partners, self._retentions, self._tables, self._powers),
                *(self._steps + first, self._shrinkage, scratch),
                *(delays[first:], self.units[first:], parts[-1]),
            )
        self._past, self._steps = values[..., steps:], self._steps + steps
        self.delays, self._last_delays = delays[1:], delays[-1]
        return np.concatenate(parts, axis=1)
