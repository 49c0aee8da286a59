"""One alarm for each excursion of the CUSUM, and a new one whenever the signal has grown manyfold."""

from dataclasses import astuple
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.alarm_logic import End, Start
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution
from tremord.detection.recipe import Excursions


class Explainer(Protocol):
    """What this rule asks of the code that made the increments."""

    def scored_ns(self, step: int) -> int:
        """The time of the data that a step scores."""

    def stations(self, step: int, lane: int) -> tuple[Contribution, ...]:
        """The delays and weights behind an increment that has just been handed over."""

    def onset_ns(self, step: int, cusum: Cusum) -> int:
        """When the signal began, for an alarm that starts at this step."""

    def common_source(self, reached: NDArray[np.bool_]) -> bool | None:
        """Whether the lanes that reached the threshold show one source. None if that is not measured."""

    def amplitudes(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        """The signal's size, in multiples of the noise. Asked for only if the settings have a `growth`."""


class ExcursionRule(Stateful):
    stored = {
        "cusum": "_cusum",
        "strongest_increment": "_strongest_increment",
        "start_step": "_start_step",
        "start_amplitude": "_start_amplitude",
        "threshold": "_threshold",
    }

    def __init__(
        self, settings: Excursions, window_steps: int, leaks: NDArray[np.float64], explainer: Explainer
    ) -> None:
        self._settings = settings
        self._hold_steps = settings.hold_steps(window_steps)
        self._explainer = explainer
        self._cusum = Cusum(leaks)
        self._threshold = 0.0
        self._start_step = 0
        self._start_amplitude = 0.0
        """The open alarm's size, once it had settled."""
        self._strongest_increment = 0.0
        self._strongest_stations: tuple[Contribution, ...] = ()
        """Delays and weights are at their best where the open alarm's signal was strongest."""

    @property
    def in_alarm(self) -> bool:
        return self._cusum.in_alarm

    @property
    def statistic(self) -> float:
        return float(self._cusum.sums.max())

    def stations_now(self, step: int) -> tuple[Contribution, ...]:
        return self._explainer.stations(step, int(self._cusum.sums.argmax()))

    def scan(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        threshold: float,
        statistic: NDArray[np.float32],
    ) -> tuple[int, list[Start | End]]:
        was_in_alarm = self.in_alarm
        outgrown = self._outgrown(first_step, first_step + increments.shape[1]) if was_in_alarm else None
        steps, flipped = self._cusum.run(
            increments if outgrown is None else increments[:, : outgrown + 1],
            first_step,
            statistic,
            threshold=threshold,
            fall=self._settings.fall * threshold,
            hold_steps=self._hold_steps,
        )
        step = first_step + steps - 1
        level = float(statistic[steps - 1])
        self._threshold = threshold
        if not was_in_alarm:
            if not flipped:
                return steps, []
            self._begin(step, increments[:, steps - 1], self._cusum.lane)
            return steps, [
                Start(self._explainer.onset_ns(step, self._cusum), level, self._strongest_stations)
            ]
        self._note_strongest(increments[:, : steps - (outgrown is not None and not flipped)], first_step)
        if flipped:
            return steps, [self._end(self._cusum.rise_step + 1, level)]
        if outgrown is None:
            return steps, []
        end = self._end(step, level, is_handover=True)
        self._begin(step, increments[:, steps - 1], int(increments[:, steps - 1].argmax()))
        # A lane may dip under the threshold while its alarm is on, but a start never does.
        return steps, [
            end,
            Start(end.end_ns, max(level, threshold), self._strongest_stations, is_handover=True),
        ]

    def interrupt(self, step: int) -> End | None:
        end = self._end(self._cusum.rise_step + 1, self.statistic) if self.in_alarm else None
        self._cusum.reset()
        return end

    def _outgrown(self, first_step: int, stop_step: int) -> int | None:
        """The first of these steps, counted from 0, at which the signal has outgrown its alarm."""
        growth = self._settings.growth
        if growth is None:
            return None
        amplitudes = self._explainer.amplitudes(first_step, stop_step)
        settling = max(self._start_step + growth.settle_steps - first_step, 0)
        self._start_amplitude = float(amplitudes[:settling].max(initial=self._start_amplitude))
        larger = np.flatnonzero(amplitudes[settling:] >= growth.ratio * self._start_amplitude)
        return settling + int(larger[0]) if len(larger) else None

    def _begin(self, step: int, increments: NDArray[np.float32], lane: int) -> None:
        self._start_step = step
        self._strongest_increment = float(increments.max())
        self._strongest_stations = self._explainer.stations(step, lane)
        if growth := self._settings.growth:
            self._start_amplitude = max(float(self._explainer.amplitudes(step, step + 1)[0]), growth.least)

    def _note_strongest(self, increments: NDArray[np.float32], first_step: int) -> None:
        if increments.max(initial=-np.inf) > self._strongest_increment:
            strongest = int(increments.max(axis=0).argmax())
            lane = int(increments[:, strongest].argmax())
            self._strongest_increment = float(increments[lane, strongest])
            self._strongest_stations = self._explainer.stations(first_step + strongest, lane)

    def _end(self, end_step: int, statistic: float, *, is_handover: bool = False) -> End:
        return End(
            end_ns=self._explainer.scored_ns(end_step),
            statistic=statistic,
            peak=self._cusum.peak,
            stations=self._strongest_stations,
            is_handover=is_handover,
            common_source=self._explainer.common_source(self._cusum.peaks >= self._threshold),
        )

    def snapshot(self) -> State:
        return super().snapshot() | {"stations": [list(astuple(each)) for each in self._strongest_stations]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._strongest_stations = tuple(Contribution(*station) for station in state["stations"])
