"""The one loop that turns increments into the starts and ends of alarms, for every preset."""

from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Trace, Transition


class Explainer(Protocol):
    """What the alarm logic asks of the code that made the increments. Steps count from 1970."""

    def scored_ns(self, step: int) -> int:
        """The time of the data that a step scores."""

    def read_ns(self, step: int) -> int:
        """The time of the newest data that it read to do so."""

    def stations(self, step: int, lane: int) -> tuple[Contribution, ...]:
        """The delays and weights behind an increment that has just been handed over."""

    def onset_ns(self, step: int, cusum: Cusum) -> int:
        """When the signal began, for an alarm that starts at this step."""

    def rate_per_day(self, level: float) -> float:
        """How often noise alone takes the statistic to this level."""


@dataclass(frozen=True, slots=True)
class EndRule:
    fall: float
    """How far the statistic must sink below its peak, as a part of the threshold."""
    hold_steps: int
    """How long it must have made no new peak."""


class AlarmLogic(Stateful):
    stored = {
        "cusum": "cusum",
        "onset_ns": "_onset_ns",
        "end_ns": "_end_ns",
        "start_threshold": "_start_threshold",
        "strongest_increment": "_strongest_increment",
    }

    def __init__(self, cusum: Cusum, end_rule: EndRule, explainer: Explainer) -> None:
        self.cusum = cusum
        self._end_rule = end_rule
        self._explainer = explainer
        self._onset_ns = 0
        self._end_ns = 0
        self._start_threshold = 0.0
        self._strongest_increment = 0.0
        self._strongest_stations: tuple[Contribution, ...] = ()
        """Delays and weights are at their best where the open alarm's signal was strongest."""

    def follow(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        threshold: float,
        trace: Trace,
    ) -> list[tuple[int, Transition]]:
        """Takes `increments[lane, step]` and fills `trace`. Returns each transition with its step."""
        trace.increment[:] = increments.max(axis=0)
        trace.threshold[:] = threshold
        transitions = []
        done = 0
        while done < increments.shape[1]:
            was_in_alarm = self.cusum.in_alarm
            consumed, flipped = self.cusum.run(
                increments[:, done:],
                first_step + done,
                trace.statistic[done:],
                threshold=threshold,
                fall=self._end_rule.fall * threshold,
                hold_steps=self._end_rule.hold_steps,
            )
            last = done + consumed - 1
            step = first_step + last
            if was_in_alarm:
                strongest = done + int(trace.increment[done : last + 1].argmax())
                if trace.increment[strongest] > self._strongest_increment:
                    lane = int(increments[:, strongest].argmax())
                    self._strongest_increment = float(trace.increment[strongest])
                    self._strongest_stations = self._explainer.stations(first_step + strongest, lane)
                if flipped:
                    transitions.append((step, self._end(step, float(trace.statistic[last]))))
            elif flipped:
                self._strongest_increment = float(trace.increment[last])
                transitions.append((step, self._start(step, float(trace.statistic[last]), threshold)))
            done = last + 1
        return transitions

    def interrupt(self, step: int) -> list[Transition]:
        """Ends any alarm, since evidence does not carry over a stretch that cannot be watched."""
        transitions = [self._end(step, float(self.cusum.sums.max()))] if self.cusum.in_alarm else []
        self.cusum.reset()
        return transitions

    def _start(self, step: int, statistic: float, threshold: float) -> Transition:
        self._strongest_stations = self._explainer.stations(step, self.cusum.lane)
        self._onset_ns = max(self._explainer.onset_ns(step, self.cusum), self._end_ns)
        self._start_threshold = threshold
        return Transition(
            state="start",
            time_ns=self._explainer.read_ns(step),
            onset_ns=self._onset_ns,
            statistic=statistic,
            threshold=threshold,
            stations=self._strongest_stations,
            noise_rate_per_day=self._explainer.rate_per_day(statistic),
        )

    def _end(self, step: int, statistic: float) -> Transition:
        self._end_ns = max(self._explainer.scored_ns(self.cusum.rise_step + 1), self._onset_ns)
        return Transition(
            state="end",
            time_ns=self._explainer.read_ns(step),
            onset_ns=self._onset_ns,
            statistic=statistic,
            threshold=self._start_threshold,
            stations=self._strongest_stations,
            noise_rate_per_day=self._explainer.rate_per_day(self.cusum.peak),
            end_ns=self._end_ns,
            peak=self.cusum.peak,
        )

    def snapshot(self) -> State:
        return super().snapshot() | {"stations": [list(astuple(each)) for each in self._strongest_stations]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._strongest_stations = tuple(Contribution(*station) for station in state["stations"])
