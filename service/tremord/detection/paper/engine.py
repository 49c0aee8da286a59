"""Condition, align and project, learn from the warm-up, accumulate."""

import logging
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful, UnfitStateError
from tremord.core.status import Mode
from tremord.detection.alarm_logic import AlarmLogic
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Plan, Reading, Trace, Transition
from tremord.detection.families.library import Library
from tremord.detection.paper.calibration import NoiseModel, learn
from tremord.detection.paper.conditioning import Conditioner
from tremord.detection.paper.projector import MAX_APPEND, Projector, Stretch
from tremord.detection.presets import preset_of
from tremord.detection.recipe import Excursions
from tremord.detection.rules.excursions import ExcursionRule
from tremord.detection.simd import Floats
from tremord.timeline.frames import Frames

_log = logging.getLogger(__name__)

_MAX_WARMUP_STEPS = 1 << 20
"""Of a longer warm-up, only this many of the last steps are learned from."""
_STATE_VERSION = 1
"""The published detector is never retuned, and the pipeline checks the settings that the config gives it."""


class PaperEngine(Stateful):
    stored = {
        "conditioner": "_conditioner",
        "scanner": "_projector",
        "alarms": "_alarms",
        "started": "_started",
        "delivering": "_delivering",
        "warmup_energy": "_warmup_energy",
        "warmed_steps": "_warmed_steps",
    }

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.library: Library | None = None
        self._conditioner = Conditioner(plan.band_hz, plan.rate_hz)
        self._projector = Projector(plan)
        settings = preset_of(plan.config).rule
        assert isinstance(settings, Excursions)
        rule = ExcursionRule(settings, plan.window // plan.step, np.zeros(1), self)
        self._alarms = AlarmLogic(rule, self)
        self._started = False
        self._delivering = True
        """Enough sensors had a sample at the end of the last frames."""
        self._warmup_steps = max(plan.warmup // plan.step, 1)
        self._warmup_energy: Floats = np.zeros(min(self._warmup_steps, _MAX_WARMUP_STEPS), np.float32)
        self._warmed_steps = 0
        self._noise: NoiseModel | None = None
        self._stretch: Stretch | None = None
        """The one being followed."""
        self._stations: tuple[Contribution, ...] = ()

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]:
        projector = self._projector
        if added := frames.streams[len(projector.streams) :]:
            projector.add_channels(added)
            self._conditioner.grow(len(frames.streams))
        transitions: list[Transition] = []
        traces: list[Trace] = []
        if self._started and frames.start > projector.end:
            # Enough of the gap to settle the steps that were waiting for their look-ahead.
            length = min(frames.start - projector.end, projector.ahead)
            self._feed(np.full((len(frames.streams), length), np.nan, np.float32), transitions, traces)
        if not self._started or frames.start > projector.end:
            projector.restart(frames.start)
            self._started = True
        self._feed(frames.samples, transitions, traces)
        return transitions, Trace.joined(traces)

    def interrupt(self) -> list[Transition]:
        return self._alarms.interrupt(self._projector.next_step - 1)

    def reading(self) -> Reading:
        rule = self._alarms.rule
        mode: Mode
        if self._noise is None:
            mode = "warming_up" if self._delivering else "blind"
        else:
            mode = "alarm" if rule.in_alarm else "watching" if self._stations else "blind"
        return Reading(
            mode=mode,
            warmup_fraction=self._warmed_steps / self._warmup_steps,
            statistic=rule.statistic,
            threshold=self._threshold(self._noise) if self._noise else None,
            stations=self._stations,
        )

    def snapshot(self) -> State:
        return super().snapshot() | {
            "version": _STATE_VERSION,
            "noise": list(self._noise) if self._noise else None,
            "stations": [list(astuple(station)) for station in self._stations],
        }

    def restore(self, state: State) -> None:
        if state.get("version") != _STATE_VERSION:
            raise UnfitStateError("the paper preset stores what it learns in another way")
        self._projector = Projector(self._plan)
        self._noise = NoiseModel(*state["noise"]) if state["noise"] else None
        if self._noise:
            self._warmup_energy = np.zeros(0, np.float32)
        super().restore(state)
        self._stations = tuple(Contribution(*station) for station in state["stations"])

    def scored_ns(self, step: int) -> int:
        return step * self._plan.step * self._plan.period_ns

    def read_ns(self, step: int) -> int:
        return self.scored_ns(step) + (self._projector.ahead - 1) * self._plan.period_ns

    def stations(self, step: int, lane: int) -> tuple[Contribution, ...]:
        assert self._stretch is not None
        return self._stretch.contributions(step - self._stretch.first_step, self._plan.rate_hz)

    def onset_ns(self, step: int, cusum: Cusum) -> int:
        return self.scored_ns(cusum.onset_step)

    def common_source(self, reached: NDArray[np.bool_]) -> None:
        return None

    def amplitudes(self, first_step: int, stop_step: int) -> Floats:
        """The published detector does not measure size, so no alarm of its is outgrown."""
        return np.zeros(stop_step - first_step, np.float32)

    def rate_per_day(self, level: float) -> float:
        assert self._noise is not None
        return self._noise.noise_rate_per_day(level)

    def _threshold(self, noise: NoiseModel) -> float:
        config = self._plan.config
        return config.threshold or noise.threshold(config.false_alarms_per_day)

    def _feed(self, samples: Floats, transitions: list[Transition], traces: list[Trace]) -> None:
        projector = self._projector
        for first in range(0, samples.shape[1], MAX_APPEND):
            conditioned = self._conditioner.run(projector.end, samples[:, first : first + MAX_APPEND])
            for stretch in projector.scan(conditioned):
                steps = stretch.first_step + np.arange(stretch.steps)
                traces.append(Trace.blank(steps * self.scored_ns(1)))
                transitions += self._follow(stretch, traces[-1])
        if samples.shape[1]:
            delivering = np.flatnonzero(np.isfinite(samples[:, -1]))
            self._delivering = projector.is_enough([projector.streams[row] for row in delivering])

    def _follow(self, stretch: Stretch, trace: Trace) -> list[Transition]:
        """The increment is (û·x)² − d, summed over a step's samples. Fills `trace`."""
        self._stretch = stretch
        self._stations = stretch.contributions(-1, self._plan.rate_hz)
        if stretch.projection is None:
            return self._alarms.interrupt(stretch.first_step)
        energy = stretch.projection.energy
        first = 0 if self._noise else self._warm_up(energy)
        if self._noise is None:
            return []
        increments = energy[None, first:] - np.float32(self._noise.drift * self._plan.step)
        threshold = self._threshold(self._noise)
        decided = self._alarms.follow(increments, stretch.first_step + first, threshold, trace[first:])
        return [transition for _, transition in decided]

    def _warm_up(self, energy: Floats) -> int:
        """Returns how many of the steps it took."""
        taken = min(len(energy), self._warmup_steps - self._warmed_steps)
        remaining = self._warmup_steps - self._warmed_steps
        # Counted from the end, so that the steps that are kept stand in order.
        self._warmup_energy[(np.arange(taken) - remaining) % len(self._warmup_energy)] = energy[:taken]
        self._warmed_steps += taken
        if taken == remaining:
            self._noise = learn(self._warmup_energy, self._plan, self._conditioner.independent_share)
            self._warmup_energy = np.zeros(0, np.float32)
            self._report_doubts(self._noise)
        return taken

    def _report_doubts(self, noise: NoiseModel) -> None:
        name = self._plan.config.name
        if noise.drift <= noise.mean:
            _log.warning(
                "%s: drift = %g is not above the noise's mean of %.3g, so noise alone will hold the alarm "
                "on; raise it or remove it",
                name,
                noise.drift,
                noise.mean,
            )
        if unmatched := self._projector.unmatched_delays():
            _log.warning("%s: known_delays_s names %s, which sent no data", name, ", ".join(unmatched))
