"""Allows for the noise that sensors share, which slides take apart."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.times import S_PER_DAY

_KEPT_STEPS = 2048
_LEAST_STEPS = 32
_CHANCE_SHIFT = 0.5
"""In spreads. A median that lies no further above the slides' does so by chance."""
_LEAST_SPREAD = 0.25
"""Of the distance from the median to the drift, for scores that are mostly zero."""
_TAIL_SHIFTS = (0.5, 0.3)
"""Shared noise has a longer tail than its lower half shows. The drift is raised further by these parts of
the slid and of the real spread. Tuned on the infrasound of BRP and Adak, and the WGHS array."""

_BRIEF_MEMORY_STEPS = 2048
_LONG_MEMORY_S = 3 * S_PER_DAY
_MOST_LASTING_EXCESS = 1.0
"""The long memory takes no more from an epoch, or an hour of strong tremor would dull the detector for days.
Tuned on simulated surf."""
_PRIOR_STEPS = 256
"""As many steps of agreement with the slides are assumed, so that a short past claims little."""
_CHANCE_EXCESS = (0.05, 0.1)
"""The lanes' mean excess over the slides counts from the first on, and fully from the second. Independent
noise stays under the first."""
_STEADY_SHARE = (0.4, 0.65)
"""The same for the share of steady steps. Among aftershocks, a lone steady epoch is only a long coda."""
_TAIL_EXCESS = 3.0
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

    def observe(self, scores: NDArray[np.float32], slid: NDArray[np.float64]) -> None:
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
    They are remembered twice: briefly, to follow a storm, and for days, since surf that traffic has drowned
    comes back at dusk faster than it can be measured. The larger allowance counts.
    """

    stored = {
        "excess_sums": "_excess_sums",
        "steady_steps": "_steady_steps",
        "all_steps": "_all_steps",
        "widening": "widening",
    }
    compared_quantile = 0.9

    def __init__(self, lanes: int, step_s: float) -> None:
        self.was_steady = False
        """Of the epoch that is observed next."""
        self.widening = np.ones(lanes)
        """The allowance in force."""
        self._memories_steps = np.array([[_BRIEF_MEMORY_STEPS], [_LONG_MEMORY_S / step_s]])
        self._excess_sums = np.zeros((2, lanes))
        """[memory, lane]: of the steady epochs' excess over the slides, each times its steps."""
        self._steady_steps = np.zeros((2, 1))
        self._all_steps = np.zeros((2, 1))

    def observe(self, scores: NDArray[np.float32], slid: NDArray[np.float64]) -> None:
        """`slid` is as for `allowance`, and zero until there have been slides."""
        steps = scores.shape[1]
        if not steps or not slid.any():
            return
        retention = np.exp(-steps / self._memories_steps)
        self._excess_sums *= retention
        self._steady_steps *= retention
        self._all_steps = retention * self._all_steps + steps
        if self.was_steady:
            slid_high = slid[:, 0]
            real_high = np.quantile(scores, self.compared_quantile, axis=1)
            excess = (real_high - slid_high) / np.maximum(slid_high, 1)
            self._excess_sums += steps * np.stack([excess, np.minimum(excess, _MOST_LASTING_EXCESS)])
            self._steady_steps += steps

    def allowance(self, slid: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """As `SharedWaves.allowance`. A lane's scores are taken to be w times the slides', with

        w = 1 + tail excess · (real quantile / slid quantile − 1)
        """
        excess = self._excess_sums / (self._steady_steps + _PRIOR_STEPS)
        # A lane with a short delay sees few stations coincide, which shows only in its far tail.
        mean_excess = excess.mean(axis=1, keepdims=True)
        sharing = np.interp(mean_excess, _CHANCE_EXCESS, (0, 1))
        sharing *= np.interp(self._steady_steps / np.maximum(self._all_steps, 1), _STEADY_SHARE, (0, 1))
        self.widening = 1 + _TAIL_EXCESS * (sharing * np.maximum(excess, mean_excess)).max(axis=0)
        return self.widening * slid[:, 1], self.widening
