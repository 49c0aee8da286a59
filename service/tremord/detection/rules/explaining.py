"""Answers the excursion rule's questions from the scorers behind the lanes."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution
from tremord.detection.network import Network
from tremord.detection.scoring import Bank, StepClock


class Explaining(Protocol):
    """Both methods are asked about a step of the piece that was scored last."""

    bank: Bank

    def arrivals(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each site: when the signal reached it, in seconds from any origin, and its element of û."""

    def onset_step(self, step: int, lane: int, left_zero_step: int, sums: NDArray[np.float64]) -> float:
        """`sums` are this scorer's CUSUMs, and the lane's own has been above zero since `left_zero_step`."""


class SourceScorer(Explaining, Protocol):
    @property
    def is_measuring(self) -> bool: ...


def change_point(series: NDArray[np.float32]) -> int:
    """How many steps ago a series with a mean of zero rose: the k with the largest (Σ of the last k)/√k."""
    sums = np.nan_to_num(series[::-1]).cumsum(dtype=np.float64)
    return int((sums / np.sqrt(np.arange(1, len(sums) + 1))).argmax())


class LaneExplainer:
    def __init__(
        self,
        clock: StepClock,
        network: Network,
        scorers: Sequence[Explaining],
        amplitudes: Callable[[int, int], NDArray[np.float32]],
        source_scorer: SourceScorer | None,
    ) -> None:
        """The lanes of `source_scorer` respond to a common source alone."""
        self._clock = clock
        self._network = network
        self._lanes = [(scorer, lane) for scorer in scorers for lane in range(len(scorer.bank.windows))]
        self._source_scorer = source_scorer
        self._amplitudes = amplitudes

    def _lanes_of(self, scorer: Explaining) -> NDArray[np.bool_]:
        return np.array([owner is scorer for owner, _ in self._lanes])

    def scored_ns(self, step: int) -> int:
        return self._clock.scored_ns(step)

    def stations(self, step: int, lane: int) -> tuple[Contribution, ...]:
        if not len(self._network.usable_at(step)):
            return ()
        scorer, own_lane = self._lanes[lane]
        return self._network.contributions(step, *scorer.arrivals(step, own_lane))

    def onset_ns(self, step: int, cusum: Cusum) -> int:
        scorer, lane = self._lanes[cusum.lane]
        sums = cusum.sums[self._lanes_of(scorer)]
        return self._clock.scored_ns(scorer.onset_step(step, lane, cusum.onset_step, sums))

    def common_source(self, reached: NDArray[np.bool_]) -> bool | None:
        if self._source_scorer is None or not self._source_scorer.is_measuring:
            return None
        return bool(reached[self._lanes_of(self._source_scorer)].any())

    def amplitudes(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        return self._amplitudes(first_step, stop_step)
