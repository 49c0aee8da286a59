"""Allows for the noise that sensors share, which slides take apart."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful

_KEPT_STEPS = 2048
_LEAST_STEPS = 32
_CHANCE_SHIFT = 0.5
"""In spreads. A median that lies no further above the slides' does so by chance."""
_LEAST_SPREAD = 0.25
"""Of the distance from the median to the drift, for scores that are mostly zero."""
_TAIL_SHIFTS = (0.5, 0.3)
"""Shared noise has a longer tail than its lower half shows. The drift is raised further by these parts of
the slid and of the real spread. Tuned on the infrasound of BRP and Adak, and the WGHS array."""


def quantiles(scores: NDArray[np.float32], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of `scores[lane, step]`, at `levels[lane, any]`."""
    places = (levels * scores.shape[1]).astype(int)
    return np.take_along_axis(np.sort(scores, axis=1), places, axis=1).astype(np.float64)


class SharedNoise(Stateful):
    """Compares recent real scores with the slides', in their lower halves, so that signals do not count."""

    stored = {"scores": "_scores"}

    def __init__(self, lanes: int, low_quantile: float) -> None:
        self._levels = np.tile([low_quantile, 0.5], (lanes, 1))
        self._scores = np.zeros((lanes, 0), np.float32)

    def observe(self, scores: NDArray[np.float32]) -> None:
        self._scores = np.concatenate([self._scores, scores], axis=1)[:, -_KEPT_STEPS:]

    def allowance(self, slid: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The median from which to measure each lane's drift, and how many times wider its noise is.

        `slid[lane]` holds the slides' low quantile, median and drift.
        """
        slid_low, slid_median, slid_drift = slid.T
        if self._scores.shape[1] < _LEAST_STEPS:
            return slid_median, np.ones(len(slid))
        real_low, real_median = quantiles(self._scores[:, ::2], self._levels).T
        spread = np.maximum(slid_median - slid_low, _LEAST_SPREAD * (slid_drift - slid_median)) + 1e-6
        shift = np.maximum((real_median - slid_median) / spread - _CHANCE_SHIFT, 0)
        sharing = np.minimum(shift, 1)
        widening = 1 + sharing * np.maximum((real_median - real_low) / spread - 1, 0)
        shift += sharing * (_TAIL_SHIFTS[0] + _TAIL_SHIFTS[1] * widening)
        return slid_median + shift * spread, widening
