"""The engine of the self-calibrating presets: score, accumulate, and learn once an epoch."""

import math
import zlib
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.status import Mode
from tremord.detection.background.calibration import Calibration
from tremord.detection.cusum import Cusum
from tremord.detection.engine import Contribution, Plan, Reading, Trace, Transition
from tremord.detection.plan import site_of
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Roster, Scorer, grown
from tremord.timeline.frames import Frames

_SHORTEST_EPOCH_STEPS = 16
_AWAY_STEPS = 128
"""A site that is silent for this long leaves the calibration, and the threshold comes down to match."""


class CalibratedEngine(Stateful):
    """Whatever is learned changes only between epochs, which are counted in steps of data. So the result
    does not depend on how the data was cut.
    """

    saved = (
        *("_scorer", "_roster", "_calibration", "_cusum", "_ages", "_away", "_ready", "_members", "_usable"),
        *("_epoch_steps", "_filled", "_scores", "_in_alarm", "_warm_steps", "_warmed_up", "_newest_step"),
        *("_onset_ns", "_end_ns", "_best", "_best_stations", "_start_threshold"),
    )

    def __init__(self, plan: Plan, recipe: Recipe, scorer: Scorer) -> None:
        self._plan, self._recipe, self._scorer = plan, recipe, scorer
        self._warmup_steps = plan.warmup // plan.step
        self._hold_steps = math.ceil(recipe.hold_windows * (plan.window // plan.step))
        self._roster = Roster(site_of(plan.config))
        self._calibration = Calibration(plan, recipe, scorer, self._hold_steps)
        self._cusum = Cusum(
            len(scorer.bank.windows), ranks=scorer.bank.windows if recipe.splits_events else None
        )
        self._ages, self._away = np.zeros(0, np.int64), np.zeros(0, np.int64)
        """For each site, its steps with data, and its steps since the last of them."""
        self._ready, self._members, self._usable = (np.zeros(0, np.bool_) for _ in range(3))
        """Sites that have warmed up; those that the threshold is for; those scored at the newest step."""
        self._epoch_steps, self._filled = _SHORTEST_EPOCH_STEPS, 0
        self._scores = np.zeros((len(scorer.bank.windows), recipe.epoch_steps), np.float32)
        self._in_alarm = np.zeros(recipe.epoch_steps, np.bool_)
        self._warm_steps, self._warmed_up, self._newest_step = 0, False, 0
        self._onset_ns = self._end_ns = 0
        self._start_threshold = self._best = 0.0
        self._best_stations: list[list[str | float]] = []
        """The open alarm's strongest increment, and the stations at that step."""
        self._last_scored: int | None = None

    def process(self, frames: Frames) -> tuple[list[Transition], Trace]:
        self._roster.update(frames.streams)
        sites, step = len(self._roster.labels), self._plan.step
        self._ages, self._away = grown(self._ages, sites), grown(self._away, sites)
        self._ready, self._members = grown(self._ready, sites), grown(self._members, sites)
        first_step, steps = frames.start // step, frames.samples.shape[1] // step
        course = np.full((3, steps), np.nan, np.float32)
        transitions: list[Transition] = []
        done = 0
        while done < steps:
            stop = min(steps, done + self._epoch_steps - self._filled)
            piece = np.ascontiguousarray(frames.samples[:, done * step : stop * step])
            present = self._scorer.condition(piece, self._roster)
            transitions += self._scan(first_step + done, present, course[:, done:stop])
            self._count(present)
            done = stop
        times_ns = self._scored_ns(first_step) + np.arange(steps) * (step * self._plan.period_ns)
        return transitions, Trace(times_ns, *course)

    def _scored_ns(self, step: int) -> int:
        return (step * self._plan.step - self._scorer.lag_samples) * self._plan.period_ns

    def _scan(
        self, first_step: int, present: NDArray[np.bool_], course: NDArray[np.float32]
    ) -> list[Transition]:
        usable = present & self._ready[:, None] if self._warmed_up else present
        enough = usable.sum(axis=0) >= self._plan.min_stations
        cuts = {0, len(enough)}
        if not enough.all():
            cuts.update((1 + np.flatnonzero(np.diff(enough))).tolist())
        if self._warmed_up and not self._members.all():
            cuts.update((usable[~self._members] & enough).argmax(axis=1).tolist())
        transitions = []
        for first, stop in pairwise(sorted(cuts)):
            self._usable, place = usable[:, stop - 1], slice(self._filled + first, self._filled + stop)
            if self._warmed_up and enough[first] and (usable[:, first] > self._members).any():
                self._members = self._members | usable[:, first]
                self._calibration.restart(self._members)
            scores = self._scorer.score(first, stop, self._members if self._warmed_up else self._ages >= 0)
            self._scores[:, place], self._in_alarm[place] = scores if enough[first] else np.nan, False
            self._last_scored = stop - 1
            if not enough[first]:
                self._newest_step = first_step + first
                transitions += self.interrupt()
            elif self._warmed_up:
                increments = self._calibration.increments(scores)
                course[0, first:stop], course[2, first:stop] = (
                    increments.max(axis=0),
                    self._calibration.threshold,
                )
                transitions += self._accumulate(increments, first_step, first, usable, course)
            else:
                self._warm_steps += stop - first
            self._newest_step = first_step + stop - 1
        return transitions

    def _accumulate(
        self,
        increments: NDArray[np.float32],
        first_step: int,
        first: int,
        usable: NDArray[np.bool_],
        course: NDArray[np.float32],
    ) -> list[Transition]:
        """`first` is where the increments start within the piece, and `first_step` is the piece's start."""
        cusum, transitions, at, end = self._cusum, [], first, first + increments.shape[1]
        threshold = self._calibration.threshold
        while at < end:
            was_in_alarm = cusum.in_alarm
            consumed, flipped = cusum.run(
                increments[:, at - first :],
                first_step + at,
                course[1, at:],
                threshold=threshold,
                fall=(0.2 if self._recipe.splits_events else 0.5) * threshold,
                hold_steps=self._hold_steps,
            )
            stop = at + consumed
            self._newest_step = first_step + stop - 1
            if was_in_alarm:
                self._in_alarm[self._filled + at : self._filled + stop] = True
                best = at + int(course[0, at:stop].argmax())
                if course[0, best] > self._best:
                    lane = int(increments[:, best - first].argmax())
                    self._note_best(float(course[0, best]), self._stations(best, lane, usable[:, best])[0])
                if flipped:
                    transitions.append(self._ending(float(course[1, stop - 1])))
            elif flipped:
                rise_steps = self._newest_step - cusum.onset_step + self._hold_steps
                self._in_alarm[max(self._filled + stop - 1 - rise_steps, 0) : self._filled + stop] = True
                transitions.append(self._starting(stop - 1, usable[:, stop - 1], course[:, stop - 1]))
            at = stop
        return transitions

    def _stations(
        self, step: int, lane: int, usable: NDArray[np.bool_]
    ) -> tuple[tuple[Contribution, ...], int]:
        """Also returns how many samples before the step the signal reached the first of the strong sites."""
        earlier_samples, unit = self._scorer.explain(step, lane)
        sites = np.flatnonzero(usable[: len(unit)])
        if not len(sites):
            return (), 0
        weights = unit[sites] / (np.linalg.norm(unit[sites]) or 1)
        earliest = earlier_samples[sites][weights >= 0.6 * weights.max()].max()
        delays_s = np.maximum(earliest - earlier_samples[sites], 0) / self._plan.rate_hz
        labels = (self._roster.labels[site] for site in sites)
        return tuple(map(Contribution, labels, delays_s.tolist(), weights.tolist())), int(earliest)

    def _note_best(self, increment: float, stations: tuple[Contribution, ...]) -> None:
        self._best = increment
        self._best_stations = [[station.stream, station.delay_s, station.weight] for station in stations]

    def _starting(self, step: int, usable: NDArray[np.bool_], course: NDArray[np.float32]) -> Transition:
        cusum, plan = self._cusum, self._plan
        increment, statistic, _ = course.tolist()
        stations, earliest_samples = self._stations(step, cusum.lane, usable)
        self._note_best(increment, stations)
        onset_ns = min(
            self._scored_ns(cusum.onset_step),
            self._scored_ns(self._newest_step) - earliest_samples * plan.period_ns,
        )
        onset_ns -= (
            int(self._scorer.bank.windows[cusum.sums > 0.2 * statistic].min() - 1)
            * plan.step
            // 2
            * plan.period_ns
        )
        self._onset_ns, self._start_threshold = max(onset_ns, self._end_ns), self._calibration.threshold
        rate_per_day = self._calibration.rate_per_day(statistic)
        return Transition(
            "start", self._read_ns(), self._onset_ns, statistic, self._start_threshold, stations, rate_per_day
        )

    def _ending(self, statistic: float) -> Transition:
        self._end_ns = max(self._scored_ns(self._cusum.rise_step + 1), self._onset_ns)
        return Transition(
            "end",
            self._read_ns(),
            self._onset_ns,
            statistic,
            self._start_threshold,
            tuple(
                Contribution(str(stream), float(delay_s), float(weight))
                for stream, delay_s, weight in self._best_stations
            ),
            self._calibration.rate_per_day(self._cusum.peak),
            self._end_ns,
            self._cusum.peak,
        )

    def _read_ns(self) -> int:
        return ((self._newest_step + 1) * self._plan.step - 1) * self._plan.period_ns

    def interrupt(self) -> list[Transition]:
        transitions = [self._ending(float(self._cusum.sums.max()))] if self._cusum.in_alarm else []
        self._cusum.reset()
        return transitions

    def _count(self, present: NDArray[np.bool_]) -> None:
        steps, seen = present.shape[1], present.sum(axis=1)
        self._ages += seen
        self._away = np.where(seen > 0, present[:, ::-1].argmax(axis=1), self._away + steps)
        self._filled += steps
        if self._filled == self._epoch_steps:
            self._learn()

    def _learn(self) -> None:
        steps, self._filled = self._filled, 0
        in_alarm, scores = self._in_alarm[:steps], self._scores[:, :steps]
        self._scorer.learn(in_alarm)
        # A little of each alarm counts too, so that shared noise that has grown for good cannot hold it on.
        is_background = ~np.isnan(scores[0]) & (~in_alarm | (np.arange(steps) % 16 == 0))
        self._calibration.observe(scores[:, is_background])
        self._ready = self._ages >= 0.75 * self._warmup_steps
        members = self._ready & (self._away < _AWAY_STEPS)
        if members.sum() >= self._plan.min_stations and self._warm_steps >= self._warmup_steps:
            self._warmed_up = True
            if np.array_equal(members, self._members):
                self._calibration.update(members, steps)
            else:
                self._members = members
                self._calibration.restart(members)
        youngest = int(self._ages[self._away < steps].min(initial=self._ages.max()))
        # Detectors that start together must not all learn in the same second.
        stagger = 1 - zlib.crc32(self._roster.labels[0].encode()) % 256 / 1024
        longest = round(stagger * min(youngest // 4, self._recipe.epoch_steps))
        self._epoch_steps = max(longest, _SHORTEST_EPOCH_STEPS)
        if self._warm_steps < self._warmup_steps:
            self._epoch_steps = min(self._epoch_steps, self._warmup_steps - self._warm_steps)

    def reading(self) -> Reading:
        mode: Mode = "alarm" if self._cusum.in_alarm else "watching" if self._warmed_up else "warming_up"
        if self._usable.sum() < self._plan.min_stations and (
            self._warm_steps or self._away.max(initial=0) > _AWAY_STEPS
        ):
            mode = "blind"
        lane = int(self._cusum.sums.argmax())
        return Reading(
            mode=mode,
            warmup_fraction=min(self._warm_steps / self._warmup_steps, 1.0),
            statistic=float(self._cusum.sums[lane]),
            threshold=self._calibration.threshold if self._warmed_up else None,
            stations=()
            if self._last_scored is None
            else self._stations(self._last_scored, lane, self._usable)[0],
        )
