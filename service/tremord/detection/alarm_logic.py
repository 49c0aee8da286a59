"""The one loop that turns increments into the starts and ends of alarms, for every preset."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.engine import Contribution, Trace, Transition


@dataclass(frozen=True, slots=True)
class Start:
    onset_ns: int
    statistic: float
    stations: tuple[Contribution, ...]
    is_handover: bool = False
    family: str | None = None


@dataclass(frozen=True, slots=True)
class End:
    end_ns: int
    statistic: float
    peak: float
    stations: tuple[Contribution, ...]
    is_handover: bool = False
    family: str | None = None
    common_source: bool | None = None


class Rule(Protocol):
    """Runs the CUSUM, and says where one signal ends and the next begins. Steps count from 1970."""

    @property
    def in_alarm(self) -> bool: ...

    @property
    def statistic(self) -> float: ...

    def scan(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        threshold: float,
        statistic: NDArray[np.float32],
    ) -> tuple[int, list[Start | End]]:
        """Consumes some of `increments[lane, step]`, and fills `statistic[step]` for them.

        Returns how many steps it took, and what it decided at the last of them.
        """

    def interrupt(self, step: int) -> End | None:
        """Ends any alarm, and forgets the evidence so far."""

    def stations_now(self, step: int) -> tuple[Contribution, ...]: ...

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Context(Protocol):
    def read_ns(self, step: int) -> int:
        """The time of the newest data that a step has read."""

    def rate_per_day(self, level: float) -> float:
        """How often noise alone takes the statistic to this level."""


class AlarmLogic(Stateful):
    """Whatever the rule decides, alarms come out in order and never overlap."""

    stored = {
        "rule": "rule",
        "onset_ns": "_onset_ns",
        "end_ns": "_end_ns",
        "start_threshold": "_start_threshold",
    }

    def __init__(self, rule: Rule, context: Context) -> None:
        self.rule = rule
        self._context = context
        self._onset_ns = 0
        self._end_ns = 0
        self._start_threshold = 0.0

    def follow(
        self, increments: NDArray[np.float32], first_step: int, threshold: float, trace: Trace
    ) -> list[tuple[int, Transition]]:
        """Takes `increments[lane, step]` and fills `trace`. Returns each transition with its step."""
        trace.increment[:] = increments.max(axis=0)
        trace.threshold[:] = threshold
        transitions = []
        done = 0
        while done < increments.shape[1]:
            steps, decisions = self.rule.scan(
                increments[:, done:], first_step + done, threshold, trace.statistic[done:]
            )
            done += steps
            step = first_step + done - 1
            for decision in decisions:
                if isinstance(decision, Start):
                    transitions.append((step, self._start(step, decision, threshold)))
                else:
                    transitions.append((step, self._end(step, decision)))
        return transitions

    def interrupt(self, step: int) -> list[Transition]:
        """Ends any alarm, since evidence does not carry over a stretch that cannot be watched."""
        end = self.rule.interrupt(step)
        return [self._end(step, end)] if end else []

    def _start(self, step: int, start: Start, threshold: float) -> Transition:
        self._onset_ns = max(start.onset_ns, self._end_ns)
        self._start_threshold = threshold
        return Transition(
            state="start",
            time_ns=self._context.read_ns(step),
            onset_ns=self._onset_ns,
            statistic=start.statistic,
            threshold=threshold,
            stations=start.stations,
            noise_rate_per_day=self._context.rate_per_day(start.statistic),
            is_handover=start.is_handover,
            family=start.family,
        )

    def _end(self, step: int, end: End) -> Transition:
        self._end_ns = max(end.end_ns, self._onset_ns)
        return Transition(
            state="end",
            time_ns=self._context.read_ns(step),
            onset_ns=self._onset_ns,
            statistic=end.statistic,
            threshold=self._start_threshold,
            stations=end.stations,
            noise_rate_per_day=self._context.rate_per_day(end.peak),
            end_ns=self._end_ns,
            peak=end.peak,
            is_handover=end.is_handover,
            family=end.family,
            common_source=end.common_source,
        )
