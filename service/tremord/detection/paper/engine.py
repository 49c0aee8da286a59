"""Condition, align and project, learn from the warm-up, accumulate."""

import logging
from dataclasses import astuple

import numpy as np

from tremord.core.state import State, Stateful
from tremord.core.status import Mode
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Plan, Reading, Trace, Transition
from tremord.detection.paper.calibration import NoiseModel, learn
from tremord.detection.paper.conditioning import Conditioner
from tremord.detection.paper.scanner import MAX_APPEND, Scanner, Stretch
from tremord.detection.simd import Floats
from tremord.timeline.frames import Frames

_log = logging.getLogger(__name__)

_MAX_WARMUP_STEPS = 1 << 20
"""Of a longer warm-up, only this many of the last steps are learned from."""


class PaperEngine(Stateful):
    saved = (
        "_conditioner",
        "_scanner",
        "_cusum",
        "_started",
        "_delivering",
        "_warmup_energy",
        "_warmed_steps",
        "_statistic",
        "_strongest_energy",
    )

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._conditioner = Conditioner(plan.band_hz, plan.rate_hz)
        self._scanner = Scanner(plan)
        self._cusum = Cusum(1)
        self._started = False
        self._delivering = True
        """Enough sensors had a sample at the end of the last frames."""
        self._warmup_steps = max(plan.warmup // plan.step, 1)
        self._warmup_energy: Floats = np.zeros(min(self._warmup_steps, _MAX_WARMUP_STEPS), np.float32)
        self._warmed_steps = 0
        self._noise: NoiseModel | None = None
        self._statistic = 0.0
        self._stations: tuple[Contribution, ...] = ()
        self._strongest_energy = 0.0
        self._strongest_stations: tuple[Contribution, ...] = ()
        """Delays and weights are at their best where the open alarm's signal was strongest."""

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]:
        scanner = self._scanner
        if added := frames.streams[len(scanner.streams) :]:
            scanner.add_channels(added)
            self._conditioner.grow(len(frames.streams))
        transitions: list[Transition] = []
        traces: list[Trace] = []
        if self._started and frames.start > scanner.end:
            # Enough of the gap to settle the steps that were waiting for their look-ahead.
            length = min(frames.start - scanner.end, scanner.ahead)
            self._feed(np.full((len(frames.streams), length), np.nan, np.float32), transitions, traces)
        if not self._started or frames.start > scanner.end:
            scanner.restart(frames.start)
            self._started = True
        self._feed(frames.samples, transitions, traces)
        return transitions, Trace.joined(traces)

    def interrupt(self) -> list[Transition]:
        return self._abandon(self._scanner.next_step - 1)

    def reading(self) -> Reading:
        mode: Mode
        if self._noise is None:
            mode = "warming_up" if self._delivering else "blind"
        else:
            mode = "alarm" if self._cusum.in_alarm else "watching" if self._stations else "blind"
        threshold = self._threshold(self._noise) if self._noise else None
        return Reading(
            mode, self._warmed_steps / self._warmup_steps, self._statistic, threshold, self._stations
        )

    def snapshot(self) -> State:
        return super().snapshot() | {
            "noise": list(self._noise) if self._noise else None,
            "stations": [list(astuple(station)) for station in self._stations],
            "strongest_stations": [list(astuple(station)) for station in self._strongest_stations],
        }

    def restore(self, state: State) -> None:
        self._scanner = Scanner(self._plan)
        super().restore(state)
        self._noise = NoiseModel(*state["noise"]) if state["noise"] else None
        self._stations = tuple(Contribution(*station) for station in state["stations"])
        self._strongest_stations = tuple(Contribution(*station) for station in state["strongest_stations"])

    def _threshold(self, noise: NoiseModel) -> float:
        config = self._plan.config
        return config.threshold or noise.threshold(config.false_alarms_per_day)

    def _feed(self, samples: Floats, transitions: list[Transition], traces: list[Trace]) -> None:
        scanner, step_ns = self._scanner, self._plan.step * self._plan.period_ns
        for first in range(0, samples.shape[1], MAX_APPEND):
            conditioned = self._conditioner.run(scanner.end, samples[:, first : first + MAX_APPEND])
            for stretch in scanner.scan(conditioned):
                course = np.full((3, stretch.steps), np.nan, np.float32)
                transitions += self._follow(stretch, course)
                traces.append(Trace((stretch.first_step + np.arange(stretch.steps)) * step_ns, *course))
        if samples.shape[1]:
            delivering = np.flatnonzero(np.isfinite(samples[:, -1]))
            self._delivering = scanner.is_enough([scanner.streams[row] for row in delivering])

    def _follow(self, stretch: Stretch, course: Floats) -> list[Transition]:
        """Fills the rows of `course` with the increment, the statistic and the threshold."""
        plan, cusum = self._plan, self._cusum
        self._stations = stretch.contributions(-1, plan.rate_hz)
        if stretch.projection is None:
            return self._abandon(stretch.first_step)
        energy = stretch.projection.energy
        done = 0 if self._noise else self._warm_up(energy)
        if self._noise is None:
            return []
        threshold = self._threshold(self._noise)
        course[0, done:] = energy[done:] - np.float32(self._noise.drift * plan.step)
        course[2, done:] = threshold
        transitions = []
        while done < stretch.steps:
            was_in_alarm = cusum.in_alarm
            consumed, flipped = cusum.run(
                course[:1, done:],
                stretch.first_step + done,
                course[1, done:],
                threshold=threshold,
                fall=threshold,
                hold_steps=plan.window // plan.step,
            )
            last = done + consumed - 1
            self._statistic = float(course[1, last])
            if was_in_alarm or flipped:
                strongest = done + int(energy[done : last + 1].argmax()) if was_in_alarm else last
                if not was_in_alarm or energy[strongest] > self._strongest_energy:
                    self._strongest_energy = float(energy[strongest])
                    self._strongest_stations = stretch.contributions(strongest, plan.rate_hz)
            if flipped:
                transitions.append(self._transition(stretch.first_step + last, self._noise))
            done = last + 1
        return transitions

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
        if unmatched := self._scanner.unmatched_delays():
            _log.warning("%s: known_delays_s names %s, which sent no data", name, ", ".join(unmatched))

    def _abandon(self, step: int) -> list[Transition]:
        """Evidence does not carry over a stretch that could not be watched."""
        was_in_alarm = self._cusum.in_alarm
        self._cusum.reset()
        ended = [self._transition(step, self._noise)] if was_in_alarm and self._noise else []
        self._statistic = 0.0
        return ended

    def _transition(self, step: int, noise: NoiseModel) -> Transition:
        """Into the state that the CUSUM is in now."""
        plan, cusum = self._plan, self._cusum
        step_ns = plan.step * plan.period_ns
        return Transition(
            state="start" if cusum.in_alarm else "end",
            time_ns=step * step_ns + (self._scanner.ahead - 1) * plan.period_ns,
            onset_ns=cusum.onset_step * step_ns,
            statistic=self._statistic,
            threshold=self._threshold(noise),
            stations=self._strongest_stations,
            noise_rate_per_day=noise.noise_rate_per_day(cusum.peak),
            end_ns=None if cusum.in_alarm else (cusum.rise_step + 1) * step_ns,
            peak=None if cusum.in_alarm else cusum.peak,
        )
