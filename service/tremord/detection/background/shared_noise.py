"""Allows for the noise that sensors share, which slides take apart."""

from collections.abc import Callable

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

_STEADY_MEMORY_STEPS = 2048
_PRIOR_STEPS = 256
"""As many steps of agreement with the slides are assumed, so that a short past claims little."""
_CHANCE_EXCESS = (0.05, 0.1)
"""The lanes' mean excess over the slides counts from the first on, and fully from the second. Independent
noise stays under the first."""
_STEADY_SHARE = (0.4, 0.65)
"""The same for the share of steady steps. Among aftershocks, a lone steady epoch is only a long coda."""
_TAIL_EXCESS = 2.5
"""The excess at the threshold over that at the compared quantile, with room for the lag of its measurement.
Tuned on simulated surf and storms."""


def quantiles(scores: NDArray[np.float32], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of `scores[lane, step]`, at `levels[lane, any]`."""
    places = (levels * scores.shape[1]).astype(int)
    return np.take_along_axis(np.sort(scores, axis=1), places, axis=1).astype(np.float64)


class SharedWaves(Stateful):
    """For coherence: compares real scores with the slides' in their lower halves, which hold no signals."""

    stored = {"scores": "_scores"}
    compared_quantile = 0.15

    def __init__(self, lanes: int) -> None:
        self._levels = np.tile([self.compared_quantile, 0.5], (lanes, 1))
        self._scores = np.zeros((lanes, 0), np.float32)

    def observe(self, scores: NDArray[np.float32]) -> None:
        self._scores = np.concatenate([self._scores, scores], axis=1)[:, -_KEPT_STEPS:]

    def allowance(self, slid: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The median from which to measure each lane's drift, and how many times wider its noise is.

        `slid[lane]` holds the slides' compared quantile, median and drift.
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


class SharedEnergy(Stateful):
    """For energy: surf or gusts make the stations' highs coincide, and so does a swarm.

    But a swarm stands out of each station's own noise. So only the epochs in which nothing does are compared.
    """

    stored = {"sums": "_sums", "steps": "_steps", "all_steps": "_all_steps"}
    compared_quantile = 0.9

    def __init__(self, lanes: int, was_steady: Callable[[], bool]) -> None:
        """`was_steady` tells of the epoch that is being observed."""
        self._was_steady = was_steady
        self._sums = np.zeros(lanes)
        """Of the steady epochs' quantiles, each times its steps."""
        self._steps = 0.0
        self._all_steps = 0.0

    def observe(self, scores: NDArray[np.float32]) -> None:
        steps = scores.shape[1]
        retention = float(np.exp(-steps / _STEADY_MEMORY_STEPS))
        self._sums *= retention
        self._steps *= retention
        self._all_steps = retention * self._all_steps + steps
        if steps and self._was_steady():
            self._sums += steps * np.quantile(scores, self.compared_quantile, axis=1)
            self._steps += steps

    def allowance(self, slid: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """As `SharedWaves.allowance`. A lane's scores are taken to be w times the slides', with

        w = 1 + tail excess · (real quantile / slid quantile − 1)
        """
        slid_high, slid_median, _ = slid.T
        excess = (
            (self._sums - self._steps * slid_high) / (self._steps + _PRIOR_STEPS) / np.maximum(slid_high, 1)
        )
        sharing = np.interp(excess.mean(), _CHANCE_EXCESS, (0, 1))
        sharing *= np.interp(self._steps / max(self._all_steps, 1), _STEADY_SHARE, (0, 1))
        widening = 1 + sharing * _TAIL_EXCESS * np.maximum(excess, 0)
        return widening * slid_median, widening
