"""The look-ahead: the latest conditioned samples of each channel, in fixed memory."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.history import grown
from tremord.detection.simd import Floats


class LookAhead(Stateful):
    stored = {"samples": "_samples", "end": "end"}

    def __init__(self, capacity: int) -> None:
        self._samples = np.zeros((0, capacity), np.float32)
        self.end = 0
        """The number of the next sample."""

    def grow(self, channels: int) -> None:
        self._samples = grown(self._samples, channels, np.nan)

    def restart(self, end: int) -> None:
        self._samples[:] = np.nan
        self.end = end

    def append(self, samples: Floats) -> None:
        columns = np.arange(self.end, self.end + samples.shape[1])
        self._samples[:, columns % self._samples.shape[1]] = samples
        self.end += samples.shape[1]

    def read(self, rows: NDArray[np.int64], starts: NDArray[np.int64], length: int) -> Floats:
        """Each row from its own start."""
        capacity = self._samples.shape[1]
        out = np.empty((len(rows), length), np.float32)
        for into, row, start in zip(out, rows, starts % capacity, strict=True):
            head = min(length, capacity - start)
            into[:head] = self._samples[row, start : start + head]
            into[head:] = self._samples[row, : length - head]
        return out
